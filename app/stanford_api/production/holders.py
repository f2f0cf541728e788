"""Which files hold a record, and which of them is the oldest and the newest."""

from collections.abc import Collection, Iterable
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from stanford_api.production.ledger import SERIES_SIZE
from stanford_api.storage.tables.production import holdings, readings


class Holder(NamedTuple):
    """One file's hold on a run of records. It sorts by CreationDate, and never by arrival."""

    created_at: datetime
    file_id: str
    attempt: int
    local_time: str
    borrows: list[str] | None
    first: int
    last: int

    @property
    def rank(self) -> tuple[datetime, str, int]:
        return self.created_at, self.file_id, self.attempt


_AMONG = (
    select(readings.c.created_at, readings.c.id, holdings.c.attempt, readings.c.local_time)
    .add_columns(readings.c.borrows, holdings.c.first, holdings.c.last)
    .join_from(holdings, readings)
    .where(
        holdings.c.last.between(bindparam("lowest"), bindparam("series_end")),
        holdings.c.first <= bindparam("highest"),
    )
)


class Holders:
    """The holders of some records of one series. They are looked up only if they are needed."""

    def __init__(self, connection: Connection, record_ids: Collection[int]) -> None:
        self._connection = connection
        self._record_ids = record_ids

    @cached_property
    def all(self) -> list[Holder]:
        """Oldest first."""
        lowest, highest = min(self._record_ids), max(self._record_ids)
        span = {"lowest": lowest, "highest": highest, "series_end": lowest | (SERIES_SIZE - 1)}
        found = map(Holder._make, self._connection.execute(_AMONG, span))
        return sorted(found, key=lambda holder: holder.rank)

    def of(self, record_id: int) -> Iterable[Holder]:
        return (each for each in self.all if each.first <= record_id <= each.last)

    def oldest(self, record_id: int) -> Holder:
        return next(iter(self.of(record_id)))

    def newest(self, record_id: int) -> Holder:
        return next(each for each in reversed(self.all) if each.first <= record_id <= each.last)
