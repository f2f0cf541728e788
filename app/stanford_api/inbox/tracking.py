"""Follows and withdraws instructions, for their senders and the machines' owners."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, exists, or_, select, update

from stanford_api import audit
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.common.times import now
from stanford_api.errors import Conflict
from stanford_api.inbox.acknowledgements import (
    Acknowledgement,
    Transmissions,
    find_acknowledgement,
    may_answer_another,
)
from stanford_api.inbox.delivery import unknown_item
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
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
    reason: str | None = None
    """Why another server refused it, or why its fate there is uncertain."""
    acknowledgement: Acknowledgement | None = None
    """The machine's answer to an envelope."""


_STORED_FIELDS = [name for name in InboxItem.__annotations__ if name != "acknowledgement"]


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
    """List the items on the actor's machines and those that it sent, newest first.

    `after` is the number and machine of the last one on the page before.
    """
    joined = inbox_items.join(instructions)
    columns = {column.name: column for column in joined.columns}
    statement = (
        select(instructions.c.transmissions, manages(actor, _item.machine_id).label("is_owner"))
        .add_columns(*(columns[name] for name in _STORED_FIELDS))
        .select_from(joined)
        .where(_is_followed_by(actor))
        .where(
            *(columns[name] == value for name, value in vars(query).items() if value is not None)
        )
        .order_by(_item.instruction_number.desc(), _item.machine_id)
    )
    if after is not None:
        number = _item.instruction_number
        follows = or_(number < after[0], _item.machine_id > after[1])
        statement = statement.where(number <= after[0], follows)
    items = []
    with store.database.read() as connection:
        rows = connection.execute(statement.limit(limit).offset(offset)).all()
        for transmissions, is_owner, *row in rows:
            item = InboxItem(*row)
            if transmissions:
                item = _with_answer(connection, item, transmissions, is_owner=is_owner)
            items.append(item)
    return items


def _with_answer(
    connection: Connection, item: InboxItem, transmissions: Transmissions, *, is_owner: bool
) -> InboxItem:
    """Add the envelope's answer. One that may be a competitor's is for the owner alone."""
    answer = find_acknowledgement(connection, item.machine_id, item.sent_at, transmissions)
    if answer is None or is_owner:
        return replace(item, acknowledgement=answer)
    is_doubtful = may_answer_another(
        connection, answer, item.machine_id, item.sender, transmissions
    )
    return item if is_doubtful else replace(item, acknowledgement=answer)


def withdraw(store: Store, actor: User, machine_id: str, item_id: str) -> None:
    """Take a waiting item out of one inbox."""
    with store.database.write() as connection:
        which = (instructions.c.id == item_id) & (_item.machine_id == machine_id)
        withdrawn = _withdraw(connection, actor, item_id, which)
        if withdrawn is None:
            require_machine(connection, actor, machine_id)
            raise unknown_item(item_id)
        if not withdrawn:
            raise Conflict(f"{item_id} is no longer waiting for {machine_id}", code="not_waiting")


def withdraw_everywhere(store: Store, actor: User, item_id: str) -> int:
    """Take an item out of every inbox in which the actor can follow it, and return how many.

    A machine that has it already keeps it.
    """
    with store.database.write() as connection:
        withdrawn = _withdraw(connection, actor, item_id, instructions.c.id == item_id)
    if withdrawn is None:
        raise unknown_item(item_id)
    return withdrawn


def _withdraw(
    connection: Connection, actor: User, item_id: str, which: ColumnElement[bool]
) -> int | None:
    """Withdraw those of a sending's items that wait. None means that the actor can see none."""
    followed = (
        select(_item.machine_id)
        .join_from(inbox_items, instructions)
        .where(which, _is_followed_by(actor))
    )
    number = connection.scalar(followed.with_only_columns(instructions.c.number).limit(1))
    if number is None:
        return None
    waiting = followed.where(_item.state == WAITING).correlate(None)
    audit.record_for_each(connection, audit.Event("withdraw", actor.name, None, item_id), waiting)
    change = update(inbox_items).where(
        _item.instruction_number == number, _item.machine_id.in_(waiting)
    )
    return connection.execute(change.values(state=WITHDRAWN, settled_at=now())).rowcount


def _is_followed_by(actor: User) -> ColumnElement[bool]:
    # An earlier user may have had the same name.
    since = select(users.c.created_at).filter_by(id=actor.id).scalar_subquery()
    is_own = (instructions.c.sender == actor.name) & (instructions.c.sent_at >= since)
    return manages(actor, _item.machine_id) | is_own


def expire_instructions(store: Store, cutoff: datetime) -> None:
    """Delete old instructions, except those that wait or whose receipt may be repeated."""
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
