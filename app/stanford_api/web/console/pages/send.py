"""Instructions: check, confirm, follow and withdraw."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from stanford_api.access.actors import User
from stanford_api.common.text import counted
from stanford_api.errors import FILE_FAULTS, InvalidInput, NotFound, StanfordError
from stanford_api.inbox import drafts, tracking
from stanford_api.inbox.delivery import unknown_item
from stanford_api.inbox.drafts import Draft
from stanford_api.inbox.recipients import Address
from stanford_api.inbox.tracking import InboxItem, ItemQuery
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.messages.types import INSTRUCTION_TYPES, TYPES
from stanford_api.reports import choices
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import (
    Field,
    Filter,
    Id,
    Paging,
    SignedIn,
    Uploads,
)
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.console.wording import sentence
from stanford_api.web.dependencies import State, TheStore

router = console_router()

DraftIds = Annotated[list[str], Query(alias="draft", default_factory=list)]

MAX_DRAFTS = 20


@router.get("/send")
def send_page(
    request: Request,
    store: TheStore,
    user: SignedIn,
    paging: Paging,
    machine: Filter = None,
    state: Filter = None,
) -> Response:
    items = paging.fetch(
        tracking.list_items, store, user, ItemQuery(machine_id=machine, state=state)
    )
    machines = choices.machines_to_instruct(store, user)
    return render(request, "send.html", items=items, machines=machines, max_files=MAX_DRAFTS)


@router.post("/send")
async def check(
    request: Request, state: State, user: SignedIn, uploads: Uploads, to: Field = ""
) -> Response:
    if len(uploads) > MAX_DRAFTS:
        raise InvalidInput(f"Send at most {MAX_DRAFTS} instructions at a time")

    def keep(upload: Upload) -> str:
        try:
            return drafts.keep_draft(state.store, user, upload)
        except FILE_FAULTS as error:
            raise InvalidInput(f"{original_name(upload.name)}: {error.message}") from None

    def keep_all() -> Response:
        return redirect(request, None, "/send/confirm", draft=list(map(keep, uploads)), to=to)

    return await state.intake.run_for(user.name, keep_all)


@router.get("/send/confirm")
def confirm_page(
    request: Request, store: TheStore, user: SignedIn, draft_ids: DraftIds, to: str = ""
) -> Response:
    found = _drafts(store, user, draft_ids)
    recipients, obstacle = [], None
    try:
        recipients = _recipients(store, user, found, _address(to))
    except (InvalidInput, NotFound) as error:
        obstacle = error.message
    return render(
        request,
        "confirm.html",
        drafts=found,
        can_broadcast=all(TYPES[draft.type].can_broadcast for draft in found),
        machines=choices.machines_to_instruct(store, user),
        recipients=recipients,
        out_of_reach=choices.out_of_reach(store, recipients),
        obstacle=obstacle,
        shown=drafts.fingerprint(recipients),
    )


@router.post("/send/confirm")
async def confirm(
    request: Request,
    state: State,
    user: SignedIn,
    draft_ids: DraftIds,
    to: str = "",
    shown: Field = "",
) -> Response:
    send = partial(_send, request, state.store, user, draft_ids, to, shown)
    return await state.intake.run_for(user.name, send)


@router.post("/send/cancel")
def cancel(request: Request, store: TheStore, user: SignedIn, draft_ids: DraftIds) -> Response:
    for draft_id in draft_ids[:MAX_DRAFTS]:
        drafts.discard_draft(store, user, draft_id)
    return redirect(request, Notice("Nothing was sent.", tone="plain"), "/send")


@router.get("/instruction")
def instruction_page(
    request: Request, store: TheStore, user: SignedIn, paging: Paging, item_id: Id = ""
) -> Response:
    items = _items(store, user, item_id)
    return render(
        request,
        "instruction.html",
        instruction=items[0],
        out_of_reach=choices.out_of_reach(store, [each.machine_id for each in items]),
        states=[item.state for item in items],
        items=paging.cut(sorted(items, key=lambda item: item.state != "waiting")),
    )


@router.post("/instruction/withdraw")
def withdraw(
    request: Request, store: TheStore, user: SignedIn, item_id: Id = "", machine: Field = ""
) -> Response:
    if machine:
        tracking.withdraw(store, user, machine, item_id)
    where = machine or counted(tracking.withdraw_everywhere(store, user, item_id), "machine")
    return redirect_back(request, Notice(f"Withdrawn from {where}."))


def _items(store: Store, user: User, item_id: str) -> list[InboxItem]:
    items = tracking.list_items(store, user, ItemQuery(id=item_id))
    if not items:
        raise unknown_item(item_id)
    return items


def _drafts(store: Store, user: User, draft_ids: Sequence[str]) -> list[Draft]:
    """Return the drafts in the order of the types, so that products come before their object."""
    found = [drafts.find_draft(store, user, each) for each in dict.fromkeys(draft_ids or [""])]
    return sorted(found, key=lambda draft: INSTRUCTION_TYPES.index(draft.type))


def _recipients(store: Store, user: User, found: Sequence[Draft], address: Address) -> list[str]:
    first, *others = (drafts.recipients_of(store, user, draft, address) for draft in found)
    if any(each != first for each in others):
        raise InvalidInput("These files would go to different machines. Choose one machine")
    return first


def _send(
    request: Request, store: Store, user: User, draft_ids: Sequence[str], to: str, shown: str
) -> Response:
    found, address = _drafts(store, user, draft_ids), _address(to)
    machine_count = len(_recipients(store, user, found, address))
    lines: list[str] = []
    for position, draft in enumerate(found):
        try:
            item_id = drafts.send_draft(store, user, draft, address, shown=shown)
        except StanfordError as error:
            if not lines:
                raise
            notice = Notice(sentence(f"{draft.name} was not sent: {error}"), lines, "warn")
            rest = [each.id for each in found[position:]]
            return redirect(request, notice, "/send/confirm", draft=rest, to=to)
        outcome = _outcome(len(_items(store, user, item_id)) if item_id else 0, machine_count)
        lines.append(f"{draft.name}: {outcome}")
    if len(found) > 1:
        return redirect(
            request, Notice(f"{len(found)} instructions are on their way.", lines), "/send"
        )
    if item_id is None:
        return redirect(request, Notice(outcome, tone="plain"), "/send", state="waiting")
    return redirect(request, Notice(outcome), "/instruction", id=item_id)


def _outcome(sent: int, machine_count: int) -> str:
    if not sent:
        return "The same file is waiting there already, so it was not sent again."
    skipped = f" {counted(machine_count - sent, 'machine')} had the same file waiting already."
    return f"Sent to {counted(sent, 'machine')}.{skipped if sent < machine_count else ''}"


def _address(choice: str) -> Address:
    match choice.partition(":"):
        case ("machine", ":", machine_id):
            return Address(machine_id=machine_id)
        case ("organisation", ":", business_id):
            return Address(business_id=business_id)
        case ("all", "", ""):
            return Address()
    raise InvalidInput("Choose where to send it")
