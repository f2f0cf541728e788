"""The clock behind reception times, which gives abutting windows every file exactly once.

A reader seals the time up to now before it lists. Sealing waits for the writer in flight, and
every later writer stamps its file after the seal. So no file can turn up in a window that was
already answered, even when replicas' clocks differ or a clock steps back.
"""

import logging
from datetime import datetime, timedelta

from sqlalchemy import Connection, select, update

from stanford_api.common.times import now
from stanford_api.errors import DiskFull, Temporary
from stanford_api.storage.store import Store
from stanford_api.storage.tables.system import installation

log = logging.getLogger(__name__)

TICK = timedelta(microseconds=1)
_LARGEST_BELIEVABLE_STEP_BACK = timedelta(days=1)


def stamp(store: Store, connection: Connection) -> datetime:
    """The reception time of what this transaction stores."""
    sealed_at, moment = _sealed_at(connection), now()
    # A cab's clock falls back by years when its battery dies; a server's once ran ahead.
    if store.settings.mode == "remote" and sealed_at - moment > _LARGEST_BELIEVABLE_STEP_BACK:
        log.warning("The clock has gone back by more than a day; reception times follow it")
    else:
        moment = max(moment, sealed_at + TICK)
    connection.execute(update(installation).values(sealed_at=moment))
    return moment


def seal(store: Store, end: datetime | None) -> None:
    """Make the past before `end` final, as far as it is past."""
    with store.database.read() as connection:
        if min(end or now(), now()) <= _sealed_at(connection):
            return
    try:
        with store.database.write() as connection:
            moment = now()
            behind = installation.c.sealed_at < moment
            connection.execute(update(installation).where(behind).values(sealed_at=moment))
    except Temporary as error:
        if error.code not in (DiskFull.code, "disk_error"):
            raise
        # The writer in flight has still been waited for, and readers must go on.
        log.warning("The disk takes no writes, so the reception clock could not be saved")


def _sealed_at(connection: Connection) -> datetime:
    sealed_at: datetime = connection.execute(select(installation.c.sealed_at)).scalar_one()
    return sealed_at
