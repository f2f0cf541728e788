"""The machine's side of its inbox, and its sync status."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, exists, select, update

from stanford_api import audit
from stanford_api.access.actors import User, machine_actor, unknown_machine
from stanford_api.access.rights import has_right
from stanford_api.common.times import now
from stanford_api.errors import NotFound
from stanford_api.storage.contents import CONTENT_COLUMNS, StoredFile, content_of
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.inbox import DELIVERED, WAITING, inbox_items, instructions
from stanford_api.storage.tables.system import contents

_item = inbox_items.c


def waiting_ids(store: Store, machine_id: str) -> list[str]:
    """List the ids of a machine's waiting items, oldest first."""
    statement = select(instructions.c.id).join(inbox_items).where(*_waiting_for(machine_id))
    with store.database.read() as connection:
        return list(connection.scalars(statement.order_by(_item.instruction_number)))


def open_item(store: Store, machine_id: str, item_id: str) -> StoredFile:
    statement = (
        select(instructions.c.name, *CONTENT_COLUMNS)
        .select_from(inbox_items.join(instructions).join(contents))
        .where(instructions.c.id == item_id, *_waiting_for(machine_id))
    )
    with store.database.read() as connection:
        row = connection.execute(statement).first()
    if row is None:
        raise unknown_item(item_id)
    return StoredFile(item_id, machine_id, row.name, content_of(row))


def acknowledge(store: Store, machine_id: str, item_id: str) -> None:
    """Mark an item as delivered, also one that was withdrawn on its way. Safe to repeat."""
    with store.database.write() as connection:
        if settle(connection, machine_id, item_id, DELIVERED, _item.state != DELIVERED):
            event = audit.Event("deliver", machine_actor(machine_id), machine_id, item_id)
            audit.record(connection, event)


def settle(
    connection: Connection,
    machine_id: str,
    item_id: str,
    state: str,
    when: ColumnElement[bool],
    reason: str | None = None,
) -> bool:
    """Give an item a new state if `when` holds, and return whether it did."""
    number = connection.scalar(
        select(_item.instruction_number)
        .join_from(inbox_items, instructions)
        .where(instructions.c.id == item_id, _item.machine_id == machine_id)
    )
    if number is None:
        raise unknown_item(item_id)
    change = update(inbox_items).where(
        _item.instruction_number == number, _item.machine_id == machine_id, when
    )
    values = {"state": state, "reason": reason, "settled_at": None if state == WAITING else now()}
    return bool(connection.execute(change.values(values)).rowcount)


def note_synchronized(store: Store, machine_id: str) -> datetime | None:
    """Note that a machine has sent all it has. Returns the time, or None if an item waits."""
    with store.database.write() as connection:
        moment = now()
        is_empty = ~exists().where(*_waiting_for(machine_id))
        change = update(machines).where(machines.c.id == machine_id, is_empty)
        is_complete = connection.execute(change.values(synchronized_at=moment)).rowcount
    return moment if is_complete else None


def synchronized_at(store: Store, user: User, machine_id: str) -> datetime | None:
    statement = select(machines.c.synchronized_at).where(
        machines.c.id == machine_id, has_right(user.id, machines.c.id)
    )
    with store.database.read() as connection:
        row = connection.execute(statement).first()
    if row is None:
        raise unknown_machine(machine_id)
    moment: datetime | None = row.synchronized_at
    return moment


def unknown_item(item_id: str) -> NotFound:
    return NotFound(f"There is no inbox item {item_id}", code="unknown_item")


def _waiting_for(machine_id: str) -> tuple[ColumnElement[bool], ...]:
    return _item.state == WAITING, _item.machine_id == machine_id
