"""Instructions on their way to machines."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import Query

from stanford_api.inbox import tracking
from stanford_api.web.admin.fields import Output, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("", "Inboxes")

State = Literal["waiting", "delivered", "withdrawn", "handed_over", "refused", "uncertain"]


class Acknowledgement(Output):
    file_id: str
    received_at: datetime
    status: str | None
    """Success or Failure, as the machine wrote it."""
    error: str | None


class InboxItem(Output):
    id: str
    """A broadcast has the same id in each inbox."""
    machine_id: str
    type: str
    name: str
    sender: str
    sent_at: datetime
    state: State
    settled_at: datetime | None
    """When it stopped waiting."""
    reason: str | None
    """Why another server refused it, or why its fate there is uncertain."""
    acknowledgement: Acknowledgement | None
    """The machine's answer to an envelope."""


class Withdrawal(Output):
    inboxes: int
    """How many inboxes it was taken out of."""


@router.get("/inbox-items")
def list_inbox_items(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    machine_id: Text | None = None,
    state: State | None = None,
    id: Annotated[Text | None, Query(description="Follow one sending to each machine.")] = None,
) -> Page[InboxItem]:
    """Newest first."""
    query = tracking.ItemQuery(id=id, machine_id=machine_id, state=state)
    found = tracking.list_items(store, caller, query, after=pager.last_key, limit=pager.rows_wanted)
    return pager.page(found, lambda item: [item.number, item.machine_id], InboxItem)


@router.delete("/machines/{machine_id}/inbox/{item_id}", status_code=204)
def withdraw_inbox_item(
    store: TheStore, caller: CurrentUser, machine_id: Segment, item_id: Segment
) -> None:
    """From this machine's inbox only, and only while it is waiting."""
    tracking.withdraw(store, caller, machine_id, item_id)


@router.delete("/inbox-items/{item_id}")
def withdraw_everywhere(store: TheStore, caller: CurrentUser, item_id: Segment) -> Withdrawal:
    """From every inbox of yours in which it is waiting. A machine that has it keeps it."""
    return Withdrawal(inboxes=tracking.withdraw_everywhere(store, caller, item_id))
