"""Copies rows between two databases of one schema revision, which need not be this version's."""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import JSON, Connection, MetaData, Table, delete, exc, func, insert, select, text

from stanford_api.errors import Conflict

_ROWS_AT_ONCE = 1000


def schema_of(connection: Connection, only: Collection[str] | None = None) -> MetaData:
    schema = MetaData()
    schema.reflect(
        connection, only=lambda name, _: name != "alembic_version" and (not only or name in only)
    )
    for table in schema.tables.values():
        for column in table.columns:
            if isinstance(column.type, JSON):
                column.type = JSON(none_as_null=bool(column.nullable))
    return schema


def copy_rows(source: Connection, target: Connection, names: Collection[str]) -> None:
    """Copy every table, in place of whatever rows the migrations put into `target`."""
    originals, copies = schema_of(source, names), schema_of(target, names)
    for table in reversed(copies.sorted_tables):
        target.execute(delete(table))
    for table in copies.sorted_tables:
        try:
            for batch in _batches(source, originals.tables[table.name]):
                target.execute(insert(table), batch if _is_sqlite(target) else _without_nul(batch))
        except exc.IntegrityError:
            message = f"The rows of {table.name} contradict the others. `stanford verify` says more"
            raise Conflict(message, code="damaged_index") from None


def last_ids(connection: Connection, names: Collection[str]) -> dict[str, int]:
    """Return the highest id that each table has given out.

    Deleted rows count too: the audit trail goes on speaking of a removed user's id.
    """
    if _is_sqlite(connection):
        rows = connection.execute(text("SELECT name, seq FROM sqlite_sequence"))
        return {row.name: row.seq for row in rows if row.name in names}
    return {
        table.name: connection.scalar(text(f"SELECT last_value FROM {sequence}"))
        for table, sequence in _sequences(connection, names)
    }


def resume_ids(connection: Connection, names: Collection[str], last: dict[str, int]) -> None:
    if _is_sqlite(connection):
        for name, number in last.items():
            counter = {"name": name, "seq": number}
            connection.execute(text("DELETE FROM sqlite_sequence WHERE name = :name"), counter)
            connection.execute(text("INSERT INTO sqlite_sequence VALUES (:name, :seq)"), counter)
        return
    for table, sequence in _sequences(connection, names):
        highest = connection.scalar(select(func.max(table.autoincrement_column))) or 0
        if number := max(highest, last.get(table.name, 0)):
            restart = text("SELECT setval(CAST(:sequence AS regclass), :number)")
            connection.execute(restart, {"sequence": sequence, "number": number})


def _sequences(connection: Connection, names: Collection[str]) -> Iterator[tuple[Table, str]]:
    for table in schema_of(connection, names).sorted_tables:
        column = table.autoincrement_column
        if column is not None and (
            sequence := connection.scalar(
                select(func.pg_get_serial_sequence(table.name, column.name))
            )
        ):
            yield table, sequence


def _batches(connection: Connection, table: Table) -> Iterator[list[dict[str, Any]]]:
    # In key order, a user comes after the user who made them.
    statement = select(table).order_by(*table.primary_key)
    with connection.execute(statement.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
        for batch in rows.mappings().partitions():
            yield [dict(row) for row in batch]


def _without_nul(batch: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Replace NUL characters.

    PostgreSQL cannot hold them, and one stray label must not stop a move.
    """
    for row in batch:
        for name, value in row.items():
            if isinstance(value, str) and "\0" in value:
                row[name] = value.replace("\0", "\ufffd")
    return batch


def _is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"
