"""Claims a forward for one attempt, and records how that went."""

import secrets
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select, tuple_, update

from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.forwarding.queue import is_in_future
from stanford_api.storage.database import Database
from stanford_api.storage.tables.forwarding import DONE, PARKED, PENDING, forwards

_MAX_REASON_CHARS = 500


@dataclass(frozen=True)
class Claim:
    """A forward that this worker holds the lease of."""

    id: int
    lease: str
    machine_id: str
    target: str
    kind: str
    file_number: int | None
    file_id: str | None
    summary: str
    payload: dict[str, Any]
    attempts: int
    failing_since: datetime | None
    doubts: int
    """How many calls may have taken effect without their reply being seen."""
    is_released: bool


@dataclass(frozen=True)
class SendResult:
    """How one attempt went."""

    state: str = DONE
    reason: str | None = None
    summary: str | None = None
    """What was really sent, if that was settled only now."""
    receipt: str | None = None
    """What the target calls the thing that it made."""
    retry_at: datetime | None = None
    remember: Callable[[Connection], object] | None = None
    """Runs in the transaction that records the result."""


class LeaseLost(Exception):
    """Another worker has taken over, or the owner has dropped the forward."""


def due_queues(database: Database, target: str | None = None) -> list[tuple[str, str]]:
    """Return each target and machine whose oldest pending forward can be sent.

    The longest due comes first. This only reads, so an idle server writes nothing, and a long
    queue keeps no writer waiting.
    """
    row, queued = forwards.c, forwards.alias().c
    heads = select(func.min(queued.id).label("id")).where(queued.state == PENDING)
    if target is not None:
        heads = heads.where(queued.target == target)
    oldest = heads.group_by(queued.target, queued.machine_id).subquery()
    due = select(row.target, row.machine_id).join_from(oldest, forwards, row.id == oldest.c.id)
    with database.read() as connection:
        found = connection.execute(due.where(*_is_due()).order_by(row.next_attempt_at, row.id))
        return [(each.target, each.machine_id) for each in found]


def claim_next(database: Database, target: str, machine_id: str, lease: timedelta) -> Claim | None:
    """Lease the machine's oldest pending forward to the target, if it is due."""
    queued = forwards.alias().c
    in_queue = (queued.state == PENDING, queued.target == target, queued.machine_id == machine_id)
    oldest = select(func.min(queued.id)).where(*in_queue).scalar_subquery()
    # PostgreSQL checks the row's own columns again once it has the lock.
    due = select(forwards.c.id).where(forwards.c.id == oldest, forwards.c.state == PENDING)
    due = due.where(*_is_due())
    with database.write(write_lock=False) as connection:
        found = connection.scalar(due.with_for_update(skip_locked=True, of=forwards))
        if found is None:
            return None
        taken = update(forwards).where(forwards.c.id == found)
        taken = taken.values(
            lease=secrets.token_hex(16),
            leased_until=now() + lease,
            attempts=forwards.c.attempts + 1,
        )
        columns = (forwards.c[field.name] for field in fields(Claim))
        return Claim(*connection.execute(taken.returning(*columns)).one())


def renew(database: Database, claims: Collection[Claim], lease: timedelta) -> None:
    with database.write(write_lock=False) as connection:
        for claim in sorted(claims, key=lambda claim: claim.id):
            _change(connection, claim, leased_until=now() + lease)


def set_doubts(database: Database, claim: Claim, doubts: int) -> None:
    with database.write(write_lock=False) as connection:
        if not _change(connection, claim, doubts=doubts):
            raise LeaseLost


def settle(database: Database, claim: Claim, result: SendResult) -> None:
    """Record the result and give up the lease. Raises LeaseLost."""
    receipt = f" ({printable(result.receipt)[:100]})" if result.receipt else ""
    with database.write(write_lock=False) as connection:
        if not _change(
            connection,
            claim,
            state=result.state,
            summary=printable(result.summary or claim.summary) + receipt,
            last_error=result.reason and _shortened(result.reason),
            next_attempt_at=result.retry_at,
            failing_since=(claim.failing_since or now()) if result.retry_at else None,
            lease=None,
            leased_until=None,
        ):
            raise LeaseLost
        if result.remember:
            result.remember(connection)


def park(reason: str, which: ColumnElement[bool], connection: Connection) -> None:
    """Park the pending forwards that match, except those being sent."""
    idle = select(forwards.c.id).where(
        forwards.c.state == PENDING, which, ~is_in_future(forwards.c.leased_until)
    )
    connection.execute(
        update(forwards)
        .where(forwards.c.id.in_(idle.correlate(None).with_for_update(skip_locked=True)))
        .values(
            state=PARKED,
            last_error=_shortened(reason),
            next_attempt_at=None,
            lease=None,
            leased_until=None,
        )
    )


def _is_due() -> list[ColumnElement[bool]]:
    row, other = forwards.c, forwards.alias().c
    # A retry can put an old forward in front of one that is being sent.
    busy_queues = select(other.target, other.machine_id).where(is_in_future(other.leased_until))
    return [
        ~is_in_future(row.next_attempt_at),
        ~is_in_future(row.leased_until),
        tuple_(row.target, row.machine_id).not_in(busy_queues),
    ]


def _change(connection: Connection, claim: Claim, **values: object) -> bool:
    held = update(forwards).where(forwards.c.id == claim.id, forwards.c.lease == claim.lease)
    return connection.execute(held.values(values)).rowcount == 1


def _shortened(reason: str) -> str:
    return printable(reason)[:_MAX_REASON_CHARS]
