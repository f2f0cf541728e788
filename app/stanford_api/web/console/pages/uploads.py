"""Reports that a person brings, and the files that were refused."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Form, Request, Response

from stanford_api.common.text import counted
from stanford_api.reports import choices, intake, refusals
from stanford_api.reports.intake import Receipt
from stanford_api.reports.origin import origin_of_upload
from stanford_api.web.console.dependencies import OptionalField, Owner, Paging, Uploads
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.console.wording import sentence
from stanford_api.web.dependencies import State, TheStore

router = console_router()

RefusalId = Annotated[str, Form(alias="id")]

_MAX_EXPLAINED = 50


@router.get("/files/upload")
def upload_page(request: Request, store: TheStore, user: Owner) -> Response:
    return render(request, "upload.html", machine_ids=choices.machine_ids(store, user))


@router.post("/files/upload")
async def upload(
    request: Request, state: State, user: Owner, uploads: Uploads, machine: OptionalField = None
) -> Response:
    def take_in() -> Response:
        origin = origin_of_upload(state.store, user, machine)
        receipts = intake.take_in_all(state.store, uploads, origin)
        page = "/files/upload" if any(each.refused for each in receipts) else "/files"
        return redirect(request, _notice(receipts), page, machine=machine)

    return await state.intake.run_for(user.name, take_in)


@router.get("/files/refused")
def refused_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    return render(request, "refused.html", refused=paging.fetch(refusals.list_refused, store, user))


@router.post("/files/refused/retry")
def retry(
    request: Request,
    store: TheStore,
    user: Owner,
    refusal_id: RefusalId = "",
    machine: OptionalField = None,
) -> Response:
    refused = refusals.find_refused(store, user, refusal_id)
    receipt = intake.retry(store, refused, refused.origin(user, machine))
    return redirect_back(request, _notice([receipt]))


@router.post("/files/refused/dismiss")
def dismiss(request: Request, store: TheStore, user: Owner, refusal_id: RefusalId = "") -> Response:
    refusals.dismiss(store, user, refusal_id)
    return redirect_back(request, Notice("The refused file is gone."))


def _notice(receipts: Sequence[Receipt]) -> Notice:
    are_new = [report.is_new for receipt in receipts for report in receipt.accepted]
    refused = [refusal for receipt in receipts for refusal in receipt.refused]
    counts = {
        "taken in": are_new.count(True),
        "here already": are_new.count(False),
        "refused": len(refused),
    }
    text = ", ".join(f"{counted(count, 'file')} {what}" for what, count in counts.items() if count)
    reasons = [
        sentence(f"{each.name}: {each.error}" if each.name else each.error.message)
        for each in refused[:_MAX_EXPLAINED]
    ]
    return Notice(sentence(text), reasons, "warn" if refused else "good")
