"""Instructions: check, confirm, follow and withdraw."""

from typing import Annotated

from fastapi import Query, Request, Response

from stanford_api.access.actors import User
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.inbox import drafts, tracking
from stanford_api.inbox.delivery import unknown_item
from stanford_api.inbox.recipients import Address
from stanford_api.inbox.tracking import InboxItem, ItemQuery
from stanford_api.messages.types import TYPES
from stanford_api.reports import choices
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import Field, Filter, Id, Owner, Paging, Uploads
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

DraftId = Annotated[str, Query(alias="draft")]


@router.get("/send")
def send_page(
    request: Request,
    store: TheStore,
    user: Owner,
    paging: Paging,
    machine: Filter = None,
    state: Filter = None,
) -> Response:
    query = ItemQuery(machine_id=machine, state=state)
    items = paging.fetch(tracking.list_items, store, user, query)
    return render(request, "send.html", items=items, **_destinations(store, user))


@router.post("/send")
def check(
    request: Request, store: TheStore, user: Owner, uploads: Uploads, to: Field = ""
) -> Response:
    draft_id = drafts.keep_draft(store, user, uploads[0])
    return redirect(request, None, "/send/confirm", draft=draft_id, to=to)


@router.get("/send/confirm")
def confirm_page(
    request: Request, store: TheStore, user: Owner, draft_id: DraftId = "", to: str = ""
) -> Response:
    draft = drafts.find_draft(store, user, draft_id)
    recipients, obstacle = [], None
    try:
        recipients = drafts.recipients_of(store, user, draft, _address(to))
    except (InvalidInput, NotFound) as error:
        is_single = error.code == "no_broadcast"
        obstacle = "This kind goes to one machine at a time" if is_single else error.message
    return render(
        request,
        "confirm.html",
        draft=draft,
        can_broadcast=TYPES[draft.type].can_broadcast,
        recipients=recipients,
        obstacle=obstacle,
        shown=drafts.fingerprint(recipients),
        **_destinations(store, user),
    )


@router.post("/send/confirm")
def confirm(
    request: Request,
    store: TheStore,
    user: Owner,
    draft_id: DraftId = "",
    to: str = "",
    shown: Field = "",
) -> Response:
    draft, address = drafts.find_draft(store, user, draft_id), _address(to)
    recipients = drafts.recipients_of(store, user, draft, address)
    item_id = drafts.send_draft(store, user, draft, address, shown=shown)
    if item_id is None:
        text = "The same file is waiting there already, so it was not sent again."
        return redirect(request, Notice(text, tone="plain"), "/send", state="waiting")
    sent = len(_items(store, user, item_id))
    skipped = len(recipients) - sent
    details = [f"{counted(skipped, 'machine')} had the same file waiting already."]
    notice = Notice(f"Sent to {counted(sent, 'machine')}.", details if skipped > 0 else ())
    return redirect(request, notice, "/instruction", id=item_id)


@router.post("/send/cancel")
def cancel(request: Request, store: TheStore, user: Owner, draft_id: DraftId = "") -> Response:
    drafts.discard_draft(store, user, draft_id)
    return redirect(request, Notice("Nothing was sent.", tone="plain"), "/send")


@router.get("/instruction")
def instruction_page(
    request: Request, store: TheStore, user: Owner, paging: Paging, item_id: Id = ""
) -> Response:
    items = _items(store, user, item_id)
    return render(
        request,
        "instruction.html",
        instruction=items[0],
        states=[item.state for item in items],
        items=paging.cut(sorted(items, key=lambda item: item.state != "waiting")),
    )


@router.post("/instruction/withdraw")
def withdraw(
    request: Request, store: TheStore, user: Owner, item_id: Id = "", machine: Field = ""
) -> Response:
    waiting = [each.machine_id for each in _items(store, user, item_id) if each.state == "waiting"]
    for machine_id in [machine] if machine else waiting:
        tracking.withdraw(store, user, machine_id, item_id)
    where = machine or counted(len(waiting), "machine")
    return redirect_back(request, Notice(f"Withdrawn from {where}."))


def _items(store: Store, user: User, item_id: str) -> list[InboxItem]:
    items = tracking.list_items(store, user, ItemQuery(id=item_id))
    if not items:
        raise unknown_item(item_id)
    return items


def _destinations(store: Store, user: User) -> dict[str, object]:
    known = choices.organisations(store, user)
    return {
        "machine_ids": choices.machine_ids(store, user),
        "organisations": {business_id: names for business_id, names in known.items() if names},
    }


def _address(choice: str) -> Address:
    match choice.partition(":"):
        case ("machine", ":", machine_id):
            return Address(machine_id=machine_id)
        case ("organisation", ":", business_id):
            return Address(business_id=business_id)
        case ("all", "", ""):
            return Address()
    raise InvalidInput("Choose where to send it")
