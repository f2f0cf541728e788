"""Reports that a person brings, and the files that were refused."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import Form, Request, Response

from stanford_api.access.actors import User
from stanford_api.common.text import counted
from stanford_api.errors import FILE_FAULTS
from stanford_api.inbox.drafts import keep_draft
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports import intake, refusals
from stanford_api.reports.intake import Receipt
from stanford_api.reports.origin import origin_of_upload
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import (
    OptionalField,
    Owner,
    Paging,
    Uploads,
    max_files,
)
from stanford_api.web.console.pages.send import MAX_DRAFTS, DraftIds
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.console.wording import sentence
from stanford_api.web.dependencies import State, TheStore

router = console_router()

RefusalId = Annotated[str, Form(alias="id")]

_MAX_EXPLAINED = 50


@router.get("/files/upload")
def upload_page(request: Request, _user: Owner, draft_ids: DraftIds) -> Response:
    return render(request, "upload.html", drafts=draft_ids, max_files=max_files())


@router.post("/files/upload")
async def upload(
    request: Request, state: State, user: Owner, uploads: Uploads, machine: OptionalField = None
) -> Response:
    take_in = partial(_take_in, request, state.store, user, uploads, machine)
    return await state.intake.run_for(user.name, take_in)


@router.get("/files/refused")
def refused_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    return render(request, "refused.html", refused=paging.fetch(refusals.list_refused, store, user))


@router.post("/files/refused/retry")
async def retry(
    request: Request,
    state: State,
    user: Owner,
    refusal_id: RefusalId = "",
    machine: OptionalField = None,
) -> Response:
    def take_in_again() -> Response:
        refused = refusals.find_refused(state.store, user, refusal_id)
        receipt = intake.retry(state.store, refused, refused.origin(user, machine))
        return redirect_back(request, _notice([receipt]))

    return await state.intake.run_for(user.name, take_in_again)


@router.post("/files/refused/dismiss")
def dismiss(request: Request, store: TheStore, user: Owner, refusal_id: RefusalId = "") -> Response:
    refusals.dismiss(store, user, refusal_id)
    return redirect_back(request, Notice("The refused file is gone."))


def _take_in(
    request: Request, store: Store, user: User, uploads: Sequence[Upload], machine_id: str | None
) -> Response:
    """Take the reports in. An instruction among them is made ready to send, and not refused."""
    origin = origin_of_upload(store, user, machine_id)
    receipts: list[Receipt] = []
    draft_ids: list[str] = []
    for file, receipt in zip(uploads, intake.take_in_all(store, uploads, origin), strict=True):
        is_instruction = any(each.is_instruction for each in receipt.refused)
        if is_instruction and not receipt.accepted and len(draft_ids) < MAX_DRAFTS:
            with suppress(*FILE_FAULTS):
                draft_ids.append(keep_draft(store, user, file))
                refusals.drop(store, [refusals.refusal_id(file, origin)])
                continue
        receipts.append(receipt)
    if not receipts:
        to = machine_id and f"machine:{machine_id}"
        notice = Notice("That is for a machine, so it can be sent from here.", tone="plain")
        return redirect(request, notice, "/send/confirm", draft=draft_ids, to=to)
    page = "/files/upload" if draft_ids or any(each.refused for each in receipts) else "/files"
    return redirect(request, _notice(receipts), page, machine=machine_id, draft=draft_ids)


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
