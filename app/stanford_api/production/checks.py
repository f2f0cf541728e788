"""Checks that the figures agree with what the files said, and builds them again if they do not."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, exists, func, select, update

from stanford_api import audit
from stanford_api.access.actors import User, require_admin
from stanford_api.common.batches import batched
from stanford_api.production import queue
from stanford_api.production.ledger import SERIES_SIZE, writing
from stanford_api.storage.inventory import Damage
from stanford_api.storage.store import Store
from stanford_api.storage.tables import production as tables
from stanford_api.storage.tables.production import holdings, logs, objects, records, state, stems

_REMEDY = (
    "Run `stanford production rebuild`. For figures whose reports have expired, restore a backup."
)
_ROW_TABLES = (stems, logs, tables.loads, tables.work, tables.work_days, tables.stops)
_AT_ONCE = 200

_IS_UNHELD = ~exists().where(
    holdings.c.last.between(records.c.id, records.c.id.bitwise_or(SERIES_SIZE - 1)),
    holdings.c.first <= records.c.id,
)


def figure_faults(connection: Connection) -> Iterator[Damage]:
    """Yield what is wrong with the production tables, for `stanford verify`."""
    if connection.scalar(select(func.count()).select_from(state)) != 1:
        remedy = "Restore a backup from before the damage."
        yield Damage("index", state.name, None, None, "it must have exactly one row", remedy)
    for table, problem, is_faulty in _faults():
        if count := connection.scalar(select(func.count()).select_from(table).where(is_faulty)):
            yield Damage("index", table.name, None, None, f"{count} of its rows {problem}", _REMEDY)


def rebuild(store: Store, actor: User) -> None:
    """Queue every stored report again. The figures stay in use, and change where they are wrong."""
    require_admin(actor, "rebuild the production figures")
    for ids in batched(_found(store, records.c.id, _IS_UNHELD), _AT_ONCE):
        with writing(store.database) as ledger:
            ledger.connection.execute(delete(records).where(records.c.id.in_(ids), _IS_UNHELD))
    for table in _ROW_TABLES:
        for keys in batched(_found(store, table.c.record, _has_no_record(table)), _AT_ONCE):
            with writing(store.database) as ledger:
                strays = [key for key, same in ledger.versions_of(keys).items() if not same]
                ledger.replace_rows(table, strays, [])
    with writing(store.database) as ledger:
        queue.read_again(ledger)
        ledger.connection.execute(update(state).values(queued_to=0))
        audit.record(ledger.connection, audit.Event("production.rebuild", actor.name))


def _found(store: Store, column: ColumnElement[Any], condition: ColumnElement[bool]) -> list[Any]:
    with store.database.read() as connection:
        return list(connection.scalars(select(column).where(condition).distinct()))


def _has_no_record(table: Table) -> ColumnElement[bool]:
    return ~exists().where(records.c.key == table.c.record)


def _faults() -> Iterator[tuple[Table, str, ColumnElement[bool]]]:
    yield records, "are held by no file", _IS_UNHELD
    held = select(func.count()).where(records.c.id.between(holdings.c.first, holdings.c.last))
    size = holdings.c.last - holdings.c.first + 1
    yield holdings, "name records that are missing", held.scalar_subquery() != size
    for letter, table in (("s", stems), ("l", tables.loads)):
        is_uncounted = ~exists().where(table.c.record == records.c.key)
        yield records, f"are not in {table.name}", records.c.key.startswith(letter) & is_uncounted
    for table in _ROW_TABLES:
        yield table, "come from no file", _has_no_record(table)
        yield table, "belong to no object", ~exists().where(objects.c.id == table.c.object)
    yield stems, "disagree with their logs", _differs(stems, logs, "m3sub", stems.c.logs)
    yield (
        tables.work,
        "disagree with their days",
        _differs(tables.work, tables.work_days, "engine_s"),
    )


def _differs(
    whole: Table, parts: Table, amount: str, count: ColumnElement[int] | None = None
) -> ColumnElement[bool]:
    """Whether a row's parts add up to another amount, or are missing."""
    own = parts.c.record == whole.c.record
    total = select(func.coalesce(func.sum(parts.c[amount]), 0)).where(own).scalar_subquery()
    found = select(func.count()).where(own).scalar_subquery()
    is_miscounted = found == 0 if count is None else found != count
    return (total != func.coalesce(whole.c[amount], 0)) | is_miscounted
