"""The queue as a machine's owner sees and steers it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, SQLColumnExpression, func, select, update

from stanford_api import audit
from stanford_api.access.actors import User, manages
from stanford_api.common.times import now
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import (
    DONE,
    DROPPED,
    HELD,
    OPEN,
    PARKED,
    PENDING,
    SKIPPED,
    forwards,
)

STATES = (PENDING, HELD, PARKED, DONE, SKIPPED, DROPPED)

LONGEST_WAIT = timedelta(days=1)
_LARGEST_ID = 2**63 - 1


@dataclass(frozen=True)
class Forward:
    id: int
    machine_id: str
    target: str
    kind: str
    file_id: str | None
    state: str
    attempts: int
    created_at: datetime
    next_attempt_at: datetime | None
    last_error: str | None
    """Why it failed, or was held or skipped."""
    summary: str


_COLUMNS = [forwards.c[name] for name in Forward.__annotations__]


def list_forwards(
    store: Store,
    actor: User,
    *,
    state: str | None = None,
    machine_id: str | None = None,
    before_id: int | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Forward]:
    """Return the forwards of the actor's machines, newest first."""
    statement = select(*_COLUMNS).where(*_among(actor, state, machine_id))
    if before_id is not None:
        statement = statement.where(forwards.c.id < before_id)
    statement = statement.order_by(forwards.c.id.desc()).limit(limit).offset(offset)
    with store.database.read() as connection:
        return [Forward(*row) for row in connection.execute(statement)]


def count_forwards(
    store: Store, actor: User, *, state: str | None = None, machine_id: str | None = None
) -> int:
    statement = select(func.count()).select_from(forwards).where(*_among(actor, state, machine_id))
    with store.database.read() as connection:
        return connection.execute(statement).scalar_one()


def oldest_pending_at(store: Store) -> datetime | None:
    oldest = select(func.min(forwards.c.created_at)).where(forwards.c.state == PENDING)
    with store.database.read() as connection:
        found: datetime | None = connection.scalar(oldest)
    return found


def retry_forward(store: Store, actor: User, forward_id: int) -> Forward:
    """Try at once. For a held forward, this is the owner's word that it should go as it is."""
    with store.database.write() as connection:
        forward = _open_forward(connection, actor, forward_id)
        release = {"is_released": True, "doubts": 0} if forward.state == HELD else {}
        afresh = {"state": PENDING, "next_attempt_at": now(), "attempts": 0, "failing_since": None}
        event = "forward.release" if release else "forward.retry"
        return _change(connection, actor, forward, event, afresh | release)


def drop_forward(store: Store, actor: User, forward_id: int) -> Forward:
    """Give a forward up for good."""
    with store.database.write() as connection:
        forward = _open_forward(connection, actor, forward_id)
        in_flight = (forwards.c.id == forward.id, is_in_future(forwards.c.leased_until))
        if connection.scalar(select(forwards.c.id).where(*in_flight)):
            raise Conflict(
                f"Forward {forward.id} is being sent just now. Try again shortly",
                code="forward_in_flight",
            )
        ended = {"state": DROPPED, "next_attempt_at": None, "lease": None, "leased_until": None}
        return _change(connection, actor, forward, "forward.drop", dict(ended))


def is_in_future(time: SQLColumnExpression[datetime]) -> ColumnElement[bool]:
    """Whether a time is still to come. One beyond any wait was set before the clock fell back."""
    moment = now()
    return time.is_not(None) & time.between(moment, moment + 2 * LONGEST_WAIT)


def _among(actor: User, state: str | None, machine_id: str | None) -> list[ColumnElement[bool]]:
    conditions = [manages(actor, forwards.c.machine_id)]
    if state is not None:
        if state not in STATES:
            raise InvalidInput(f"A state is one of {', '.join(STATES)}", entries=["state"])
        conditions.append(forwards.c.state == state)
    if machine_id is not None:
        conditions.append(forwards.c.machine_id == machine_id)
    return conditions


def _open_forward(connection: Connection, actor: User, forward_id: int) -> Forward:
    mine = select(*_COLUMNS).where(forwards.c.id == forward_id, *_among(actor, None, None))
    # Locked, since workers on PostgreSQL do not take the write lock.
    is_id = 0 < forward_id <= _LARGEST_ID
    row = connection.execute(mine.with_for_update(of=forwards)).first() if is_id else None
    if row is None:
        raise NotFound(f"There is no forward {forward_id}", code="unknown_forward")
    forward = Forward(*row)
    if forward.state not in OPEN:
        raise Conflict(f"Forward {forward_id} is {forward.state} already", code="forward_settled")
    return forward


def _change(
    connection: Connection, actor: User, forward: Forward, event: str, values: dict[str, object]
) -> Forward:
    subject, detail = f"forward {forward.id}", f"{forward.target}: {forward.summary}"
    audit.record(connection, audit.Event(event, actor.name, forward.machine_id, subject, detail))
    change = update(forwards).where(forwards.c.id == forward.id).values(values)
    return Forward(*connection.execute(change.returning(*_COLUMNS)).one())
