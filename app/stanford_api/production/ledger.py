"""One write transaction on the production tables: its clock, its records and its rows."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

from sqlalchemy import (
    BindParameter,
    Connection,
    Dialect,
    Select,
    Table,
    bindparam,
    case,
    delete,
    insert,
    select,
    update,
)

from stanford_api.common.batches import batched
from stanford_api.common.times import now
from stanford_api.production.records import Kind, Version, encode
from stanford_api.storage.database import IDS_PER_QUERY, Database
from stanford_api.storage.tables import production as tables
from stanford_api.storage.tables.base import microseconds
from stanford_api.storage.tables.production import objects, records, series, state, withdrawals

SERIES_SIZE = 2**32

# A row without its last two columns: its record, part, object and day, and then its figures.
Row = tuple[Any, ...]

_LISTED = (tables.stems, tables.logs, tables.loads, tables.work)
_KEYS: BindParameter[Any] = bindparam("keys", expanding=True)
_NOW = bindparam("now", type_=state.c.clock.type)
_TICK = (
    update(state)
    .values(clock=case((state.c.clock < _NOW, _NOW), else_=state.c.clock + 1))
    .returning(state.c.clock)
)
_VERSIONS = select(records).where(records.c.key.in_(_KEYS))
_TOUCH = update(objects).where(objects.c.id.in_(_KEYS)).values(changed=_NOW)
_USE_NUMBERS = (
    update(series)
    .where(series.c.machine_id == bindparam("machine"), series.c.kind == bindparam("of_kind"))
    .values(used=series.c.used + bindparam("count"))
    .returning(series.c.id, series.c.used)
)


class Ledger:
    """Reads and writes records and rows, within one transaction.

    Making one takes the lock that all writers of these tables share, and a new `clock`. So clock
    readings are committed in order, which is what resuming rests on.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.clock: int = connection.execute(_TICK, {"now": microseconds(now())}).scalar_one()

    def versions_of(self, keys: Collection[str]) -> dict[str, list[Version]]:
        """Return the stored versions under each of these keys, which may be none."""
        found: dict[str, list[Version]] = {key: [] for key in keys}
        for batch in batched(found, IDS_PER_QUERY):
            rows = self.connection.execute(_VERSIONS, {"keys": batch}).all()
            for version in map(Version._make, rows):
                found[version.key].append(version)
        return found

    def next_ids(self, machine_id: str, kind: Kind, count: int) -> range:
        """Reserve ids for new records."""
        wanted = {"machine": machine_id, "of_kind": kind, "count": count}
        row = self.connection.execute(_USE_NUMBERS, wanted).first()
        if row is None:
            first = insert(series).values(machine_id=machine_id, kind=kind, used=count)
            row = self.connection.execute(first.returning(series.c.id, series.c.used)).one()
        end = row.id * SERIES_SIZE + row.used + 1
        return range(end - count, end)

    def insert(self, table: Table, rows: Sequence[Row]) -> None:
        """Add rows of plain values, in the table's order. Binding them by name costs far more."""
        if rows:
            dialect = self.connection.dialect
            # PostgreSQL takes all rows as one value, since each message to it has a cost.
            values = list(rows) if dialect.name == "sqlite" else [(encode(rows),)]
            self.connection.exec_driver_sql(_insert_text(table, dialect), values)

    def replace_rows(self, table: Table, keys: Collection[str], rows: Iterable[Row]) -> None:
        """Make these the rows of the records with these keys, and write only what differs.

        The key of a record that never had rows may be left out.
        """
        stored = {
            (row[0], row[1]): tuple(row)
            for batch in batched(keys, IDS_PER_QUERY)
            for row in self.connection.execute(_rows_query(table), {"keys": batch})
        }
        clocks = (self.clock, self.clock)
        written, corrected, left = [], [], []
        for row in rows:
            old = stored.pop(row[:2], None) if stored else None
            if old is None:
                written.append(row + clocks)
            elif old[:4] != row[:4]:
                written.append(row + clocks)
                left.append(old)
            elif old[:-2] != row:
                written.append((*row, old[-2], self.clock))
                corrected.append(old)
        left += stored.values()
        self._delete(table, corrected + left)
        self.insert(table, written)
        if table in _LISTED:
            places = [(old[2], table.name, old[3], *old[:2], self.clock, old[-2]) for old in left]
            self.insert(withdrawals, places)
        self.touch({row[2] for row in written + left})

    def touch(self, object_ids: Collection[int]) -> None:
        """Note that these objects have changed, so that a resuming client looks into them."""
        for batch in batched(object_ids, IDS_PER_QUERY):
            self.connection.execute(_TOUCH, {"keys": batch, "now": self.clock})

    def _delete(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            this = table.c.record == bindparam("key"), table.c.part == bindparam("of")
            keys = [{"key": row[0], "of": row[1]} for row in rows]
            self.connection.execute(delete(table).where(*this), keys)


@contextmanager
def writing(database: Database) -> Iterator[Ledger]:
    """Begin a transaction. On PostgreSQL it keeps no upload waiting."""
    with database.write(write_lock=False) as connection:
        yield Ledger(connection)


@cache
def _rows_query(table: Table) -> Select[*tuple[Any, ...]]:
    return select(table).where(table.c.record.in_(_KEYS))


@lru_cache(64)
def _insert_text(table: Table, dialect: Dialect) -> str:
    start = f"INSERT INTO {table.name} ({', '.join(map(_quoted, table.c.keys()))})"
    if dialect.name == "sqlite":
        return f"{start} VALUES ({', '.join('?' * len(table.c))})"
    values = (f"(r->>{n})::{column.type.compile(dialect)}" for n, column in enumerate(table.c))
    return f"{start} SELECT {', '.join(values)} FROM jsonb_array_elements(%s::jsonb) AS r"


def _quoted(name: str) -> str:
    return f'"{name}"'
