"""Keeps the outbox and the queue from growing, whether or not forwarding is set up."""

import threading
from collections.abc import Collection
from datetime import timedelta

from sqlalchemy import ColumnElement, Table, delete, exists, select

from stanford_api.common.times import now
from stanford_api.forwarding import leases
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import OPEN, PENDING, forwards
from stanford_api.storage.tables.reports import outbox

_BATCH = 1000
_DRAIN_SECONDS = 10
_TIDY_SECONDS = 600
# While replicas restart one by one, the old ones do not know a new target.
_UNKNOWN_TARGET_GRACE = timedelta(hours=1)


def drain_outbox(store: Store, _stopping: threading.Event) -> float:
    """Empty the outbox when nothing is set up, since a file with a row there cannot expire."""
    return 0 if _delete_some(store, outbox) else _DRAIN_SECONDS


def tidy(store: Store, targets: Collection[str], _stopping: threading.Event) -> float:
    """Park the forwards whose target is gone, and delete old ones that are settled."""
    row = forwards.c
    stranded = row.target.not_in(targets) & (row.next_attempt_at < now() - _UNKNOWN_TARGET_GRACE)
    with store.database.read() as connection:
        is_any_stranded = connection.scalar(select(exists().where(row.state == PENDING, stranded)))
    if is_any_stranded:
        with store.database.write() as connection:
            leases.park("Its target is no longer set up.", stranded, connection)
    # A webhook's row says that its file was announced, so rows stay as long as their file.
    cutoff = now() - timedelta(days=store.settings.file_days_to_expiry)
    old = (row.file_number.is_(None), row.state.not_in(OPEN), row.created_at < cutoff)
    return 0 if _delete_some(store, forwards, *old) else _TIDY_SECONDS


def _delete_some(store: Store, table: Table, *conditions: ColumnElement[bool]) -> bool:
    """Delete a batch, and return whether there may be more. With none, nothing is written."""
    with store.database.read() as connection:
        ids = connection.scalars(select(table.c.id).where(*conditions).limit(_BATCH)).all()
    if ids:
        with store.database.write() as connection:
            connection.execute(delete(table).where(table.c.id.in_(ids)))
    return len(ids) == _BATCH
