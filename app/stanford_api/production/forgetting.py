"""Takes a file's figures out again. What other files said of the same things then counts."""

import threading
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select, update

from stanford_api.access.actors import User, manages
from stanford_api.common.times import now
from stanford_api.production.counting import count_loads, count_stems
from stanford_api.production.holders import Holders
from stanford_api.production.ledger import Ledger, writing
from stanford_api.production.queue import figures_cutoff
from stanford_api.production.records import Version
from stanford_api.production.work_time import count_work
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.base import microseconds
from stanford_api.storage.tables.production import (
    holdings,
    objects,
    readings,
    records,
    seen,
    state,
    withdrawals,
)

RESUMABLE_FOR = timedelta(days=90)

_RECORDS_AT_ONCE = 300
_WITHDRAWALS_AT_ONCE = 5000


def machine_with_figures(connection: Connection, actor: User, file_id: str) -> str | None:
    """Return the actor's machine that has figures from this file, which may have expired."""
    own = readings.c.id == file_id, manages(actor, readings.c.machine_id)
    machine_id: str | None = connection.scalar(select(readings.c.machine_id).where(*own).limit(1))
    return machine_id


def forget_file(connection: Connection, machine_id: str, file_id: str) -> None:
    """Take out a file's figures, in the transaction that deletes the file.

    A file that expired and came again has been read under more than one number.
    """
    ledger = Ledger(connection)
    numbers = select(readings.c.number).filter_by(machine_id=machine_id, id=file_id)
    for number in connection.scalars(numbers).all():
        while _forget_some(ledger, number):
            pass


def expire_figures(store: Store, stopping: threading.Event) -> None:
    """Delete the figures that only reports older than the setting hold, and old withdrawals."""
    old = select(readings.c.number).where(readings.c.received_at < figures_cutoff(store)).limit(1)
    while not stopping.is_set():
        with store.database.read() as connection:
            number = connection.scalar(old)
        if number is None:
            break
        with writing(store.database) as ledger:
            _forget_some(ledger, number)
    while not stopping.is_set() and _expire_withdrawals(store):
        pass
    _expire_objects(store)


def end_resuming(connection: Connection) -> None:
    """Refuse every resume token so far. After a restore, clients hold rows that are not here."""
    connection.execute(update(state).values(resumable_from=Ledger(connection).clock))


def release_some(ledger: Ledger, *which: ColumnElement[bool]) -> bool:
    """Let go of a few of the records in these holdings. Returns False if there were none."""
    # Definitions and objects go last, since the others refer to them.
    order = holdings.c.kind.in_(("definition", "object")), holdings.c.first
    holding = ledger.connection.execute(
        select(holdings, readings.c.created_at)
        .join(readings)
        .where(*which)
        .order_by(*order)
        .limit(1)
    ).first()
    if holding is None:
        return False
    first = max(holding.first, holding.last - _RECORDS_AT_ONCE + 1)
    this = [column == getattr(holding, column.name) for column in holdings.primary_key]
    rest = delete(holdings) if first == holding.first else update(holdings).values(last=first - 1)
    ledger.connection.execute(rest.where(*this))

    among = select(records).where(records.c.id.between(first, holding.last))
    released = list(map(Version._make, ledger.connection.execute(among)))
    holders = Holders(ledger.connection, (first, holding.last))
    oldest = {each.id: next(iter(holders.of(each.id)), None) for each in released}
    unheld = [record_id for record_id, holder in oldest.items() if holder is None]
    ledger.connection.execute(delete(records).where(records.c.id.in_(unheld)))

    if holding.kind == "object":
        emptied = update(objects).where(objects.c.id.in_(unheld))
        ledger.connection.execute(emptied.values(name=None, changed=ledger.clock))
    elif holding.kind != "definition":
        versions = ledger.versions_of([each.key for each in released])
        changed = [
            each
            for each in released
            if (holder := oldest[each.id]) is None
            or len(versions[each.key]) > 1
            or (each.is_undated and holder.created_at >= holding.created_at)
        ]
        if holding.kind == "work":
            count_work(ledger, changed)
        else:
            count = count_stems if holding.kind == "stem" else count_loads
            count(ledger, {each.key: versions[each.key] for each in changed})
    return True


def _forget_some(ledger: Ledger, file_number: int) -> bool:
    # This also stops a reader that is at work on the file.
    this = readings.c.number == file_number
    stop = update(readings).where(this).values(attempt=readings.c.attempt + 1, due_at=None)
    ledger.connection.execute(stop)
    if release_some(ledger, holdings.c.file_number == file_number):
        return True
    ledger.connection.execute(delete(readings).where(this))
    return False


def _expire_withdrawals(store: Store) -> bool:
    changed = withdrawals.c.changed
    old = select(changed).where(changed < microseconds(now() - RESUMABLE_FOR)).order_by(changed)
    with store.database.read() as connection:
        last = connection.scalar(
            select(func.max(old.limit(_WITHDRAWALS_AT_ONCE).subquery().c.changed))
        )
    if last is None:
        return False
    with writing(store.database) as ledger:
        ledger.connection.execute(delete(withdrawals).where(changed <= last))
        later = update(state).where(state.c.resumable_from < last)
        ledger.connection.execute(later.values(resumable_from=last))
    return True


def _expire_objects(store: Store) -> None:
    """Delete the objects of which nothing is left, and what removed users could see."""
    is_empty = (
        objects.c.changed < microseconds(now() - RESUMABLE_FOR),
        ~exists().where(records.c.id == objects.c.id),
        ~exists().where(withdrawals.c.object == objects.c.id),
    )
    is_stale = ~exists().where(objects.c.id == seen.c.object) | (
        (seen.c.user_id != 0) & ~exists().where(users.c.id == seen.c.user_id)
    )
    with store.database.read() as connection:
        has_any = exists().where(*is_empty) | exists().select_from(seen).where(is_stale)
        if not connection.scalar(select(has_any)):
            return
    with writing(store.database) as ledger:
        ledger.connection.execute(delete(objects).where(*is_empty))
        ledger.connection.execute(delete(seen).where(is_stale))
