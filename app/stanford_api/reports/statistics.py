"""Figures about an actor's machines."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

from sqlalchemy import BigInteger, func, literal, select, type_coerce

from stanford_api.access.actors import User, manages
from stanford_api.common.times import now
from stanford_api.storage.store import Store
from stanford_api.storage.tables.base import Instant
from stanford_api.storage.tables.reports import files

_DAY = timedelta(days=1)


def last_days(count: int) -> list[date]:
    """In UTC, ending today."""
    today = now().date()
    return [today - back * _DAY for back in reversed(range(count))]


def files_per_day(store: Store, actor: User, days: Sequence[date]) -> list[int]:
    """How many reports were received on each day."""
    mine = select(func.count()).select_from(files).where(manages(actor, files.c.machine_id))
    # A count for each day walks an index, where grouping would have to sort.
    counts = (
        mine.where(
            files.c.received_at >= start_of(day), files.c.received_at < start_of(day + _DAY)
        ).scalar_subquery()
        for day in days
    )
    with store.database.read() as connection:
        return list(connection.execute(select(*counts)).one())


def files_per_machine_and_day(
    store: Store, actor: User, machine_ids: Sequence[str], days: Sequence[date]
) -> dict[str, list[int]]:
    """`days` are consecutive."""
    start = start_of(days[0])
    elapsed = type_coerce(files.c.received_at - literal(start, Instant), BigInteger)
    day_number = elapsed // (_DAY // timedelta(microseconds=1))
    received = (
        select(files.c.machine_id, day_number.label("day"))
        .where(files.c.machine_id.in_(machine_ids), manages(actor, files.c.machine_id))
        .where(files.c.received_at >= start, files.c.received_at < start_of(days[-1] + _DAY))
        .subquery()
    )
    counts = {machine_id: [0] * len(days) for machine_id in machine_ids}
    with store.database.read() as connection:
        for machine_id, day, count in connection.execute(
            select(received, func.count()).group_by(*received.c)
        ):
            counts[machine_id][day] = count
    return counts


def start_of(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)
