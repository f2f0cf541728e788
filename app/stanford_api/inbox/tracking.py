"""The owner's view of inboxes: follow an instruction, withdraw it, and clear old ones away."""

from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import delete, exists, or_, select

from stanford_api import audit
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.errors import Conflict
from stanford_api.inbox.delivery import settle
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import WAITING, WITHDRAWN, inbox_items, instructions

_item = inbox_items.c


@dataclass(frozen=True)
class InboxItem:
    id: str
    type: str
    name: str
    sender: str
    sent_at: datetime
    machine_id: str
    state: str
    settled_at: datetime | None
    number: int = field(repr=False)
    """Its place in the order of sending, for paging."""


@dataclass(frozen=True)
class ItemQuery:
    id: str | None = None
    machine_id: str | None = None
    state: str | None = None


def list_items(
    store: Store,
    actor: User,
    query: ItemQuery,
    *,
    after: tuple[int, str] | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[InboxItem]:
    """Newest first. `after` is the number and machine of the last one on the page before."""
    joined = inbox_items.join(instructions)
    columns = {column.name: column for column in joined.columns}
    statement = (
        select(*(columns[name] for name in InboxItem.__annotations__))
        .select_from(joined)
        .where(manages(actor, _item.machine_id))
        .where(
            *(columns[name] == value for name, value in vars(query).items() if value is not None)
        )
        .order_by(_item.instruction_number.desc(), _item.machine_id)
    )
    if after is not None:
        number = _item.instruction_number
        follows = or_(number < after[0], _item.machine_id > after[1])
        statement = statement.where(number <= after[0], follows)
    with store.database.read() as connection:
        return [
            InboxItem(*row) for row in connection.execute(statement.limit(limit).offset(offset))
        ]


def withdraw(store: Store, actor: User, machine_id: str, item_id: str) -> None:
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        if not settle(connection, machine_id, item_id, WITHDRAWN, _item.state == WAITING):
            raise Conflict(f"{item_id} is no longer waiting for {machine_id}", code="not_waiting")
        audit.record(connection, audit.Event("withdraw", actor.name, machine_id, item_id))


def expire_instructions(store: Store, cutoff: datetime) -> None:
    """One that any machine still waits for stays, as does one whose receipt may be repeated."""
    is_live = exists().where(
        _item.instruction_number == instructions.c.number,
        or_(_item.state == WAITING, _item.settled_at >= cutoff),
    )
    due = select(instructions.c.number).where(instructions.c.sent_at < cutoff, ~is_live).limit(200)
    gone = delete(instructions).where(instructions.c.number.in_(due.correlate(None)))
    while True:
        with store.database.write() as connection:
            keys = connection.scalars(gone.returning(instructions.c.content_key)).all()
            store.contents.discard(connection, keys)
        if not keys:
            return
