"""Deletes reports `file_days_to_expiry` after their reception, unless they are still owed."""

import threading
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, delete, exists, select

from stanford_api import audit
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import file_objects, files, objects, outbox, shares

_BATCH = 200


def expire_reports(
    store: Store, cutoff: datetime, owed: Sequence[ColumnElement[bool]], stopping: threading.Event
) -> None:
    """Delete the reports that were received before `cutoff`, and the objects that had only those.

    Each of `owed` is a condition on `files` that keeps a file. The sweep takes the bytes.
    """
    retained = (
        exists().where(outbox.c.file_number == files.c.number),
        # An organisation that was assigned the file received it then, and gets its full time.
        exists().where(shares.c.file_number == files.c.number, shares.c.shared_at >= cutoff),
        *owed,
    )
    due = select(files.c.number, files.c.id, files.c.machine_id, files.c.content_key).where(
        files.c.received_at < cutoff, *(~reason for reason in retained)
    )
    while not stopping.is_set():
        with store.database.write() as connection:
            rows = connection.execute(due.limit(_BATCH)).all()
            connection.execute(delete(files).where(files.c.number.in_([r.number for r in rows])))
            store.contents.discard(connection, [row.content_key for row in rows])
            audit.record(
                connection,
                *(audit.Event("expire", "local:expiry", r.machine_id, r.id) for r in rows),
            )
        if len(rows) < _BATCH:
            break
    has_files = exists().where(file_objects.c.object_id == objects.c.id)
    with store.database.write() as connection:
        connection.execute(delete(objects).where(objects.c.last_received_at < cutoff, ~has_files))
