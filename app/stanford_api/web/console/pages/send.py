"""Instructions: check, confirm, follow and withdraw."""

from contextlib import suppress

from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.inbox import drafts, tracking
from stanford_api.inbox.delivery import unknown_item
from stanford_api.inbox.recipients import Address
from stanford_api.inbox.tracking import InboxItem, ItemQuery
from stanford_api.messages.types import TYPES
from stanford_api.reports import choices
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit


def send_page(visit: Visit) -> Page:
    store, user = visit.store, visit.user
    query = ItemQuery(machine_id=visit.query.get("machine"), state=visit.query.get("state"))
    items = visit.paged(
        lambda limit, offset: tracking.list_items(store, user, query, limit=limit, offset=offset)
    )
    return Page("send.html", items=items, **_destinations(visit))


def check(visit: Visit) -> Done:
    if len(visit.form.files) != 1:
        raise InvalidInput("Choose one instruction file")
    draft_id = drafts.keep_draft(visit.store, visit.user, visit.form.files[0])
    return Done(visit.url("/send/confirm", draft=draft_id, to=visit.form.get("to")))


def confirm_page(visit: Visit) -> Page:
    draft = drafts.find_draft(visit.store, visit.user, visit.query.get("draft", ""))
    recipients, obstacle = [], None
    try:
        recipients = drafts.recipients_of(visit.store, visit.user, draft, _address(visit))
    except (InvalidInput, NotFound) as error:
        is_single = error.code == "no_broadcast"
        obstacle = "This kind goes to one machine at a time" if is_single else error.message
    return Page(
        "confirm.html",
        draft=draft,
        can_broadcast=TYPES[draft.type].can_broadcast,
        recipients=recipients,
        obstacle=obstacle,
        shown=drafts.fingerprint(recipients),
        **_destinations(visit),
    )


def confirm(visit: Visit) -> Done:
    store, user, address = visit.store, visit.user, _address(visit)
    draft = drafts.find_draft(store, user, visit.query.get("draft", ""))
    recipients = drafts.recipients_of(store, user, draft, address)
    item_id = drafts.send_draft(store, user, draft, address, shown=visit.form.get("shown"))
    if item_id is None:
        text = "The same file is waiting there already, so it was not sent again."
        return Done(visit.url("/send", state="waiting"), Notice(text, tone="plain"))
    sent = len(_items(visit, item_id))
    skipped = len(recipients) - sent
    details = [f"{counted(skipped, 'machine')} had the same file waiting already."]
    notice = Notice(f"Sent to {counted(sent, 'machine')}.", details if skipped > 0 else ())
    return Done(visit.url("/instruction", id=item_id), notice)


def cancel(visit: Visit) -> Done:
    drafts.discard_draft(visit.store, visit.user, visit.query.get("draft", ""))
    return Done(visit.url("/send"), Notice("Nothing was sent.", tone="plain"))


def instruction_page(visit: Visit) -> Page:
    items = _items(visit, visit.query.get("id", ""))
    return Page(
        "instruction.html",
        instruction=items[0],
        states=[item.state for item in items],
        items=visit.paged_list(sorted(items, key=lambda item: item.state != "waiting")),
    )


def withdraw(visit: Visit) -> Done:
    item_id, machine_id = visit.query.get("id", ""), visit.form.get("machine")
    if machine_id:
        tracking.withdraw(visit.store, visit.user, machine_id, item_id)
        return Done(visit.keeping_query("/instruction"), Notice(f"Withdrawn from {machine_id}."))
    count = 0
    for item in _items(visit, item_id):
        # Some have it by now, and the page will say which.
        with suppress(Conflict):
            tracking.withdraw(visit.store, visit.user, item.machine_id, item_id)
            count += 1
    notice = Notice(f"Withdrawn from {counted(count, 'machine')}.")
    return Done(visit.keeping_query("/instruction"), notice)


def _items(visit: Visit, item_id: str) -> list[InboxItem]:
    if items := tracking.list_items(visit.store, visit.user, ItemQuery(id=item_id)):
        return items
    raise unknown_item(item_id)


def _destinations(visit: Visit) -> dict[str, object]:
    known = choices.organisations(visit.store, visit.user)
    return {
        "machine_ids": choices.machine_ids(visit.store, visit.user),
        "organisations": {business_id: names for business_id, names in known.items() if names},
    }


def _address(visit: Visit) -> Address:
    match visit.query.get("to", "").partition(":"):
        case ("machine", ":", machine_id):
            return Address(machine_id=machine_id)
        case ("organisation", ":", business_id):
            return Address(business_id=business_id)
        case ("all", "", ""):
            return Address()
    raise InvalidInput("Choose where to send it")


SECTION = Section(
    {"/send": send_page, "/send/confirm": confirm_page, "/instruction": instruction_page},
    {
        "/send": Action(
            check, send_page, lambda settings: settings.max_instruction_size, parses_files=True
        ),
        "/send/confirm": Action(confirm, confirm_page, parses_files=True),
        "/send/cancel": Action(cancel, send_page),
        "/instruction/withdraw": Action(withdraw, instruction_page),
    },
)
