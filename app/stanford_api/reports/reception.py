"""The clock behind reception times, which gives abutting windows every file exactly once.

A reader seals the time up to now before it lists. Sealing waits for the writer in flight, and
every later writer stamps its file after the seal. So no file can turn up in a window that was
already answered, even when replicas' clocks differ or a clock steps back.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta

from sqlalchemy import Connection

from stanford_api.common.times import now
from stanford_api.storage.store import Store

log = logging.getLogger(__name__)

TICK = timedelta(microseconds=1)
_LARGEST_BELIEVABLE_STEP_BACK = timedelta(days=1)


@contextmanager
def transaction(store: Store, *, dry_run: bool = False) -> Iterator[Connection]:
    """Open a write transaction that may call `stamp`. Pollers wait until it has ended."""
    with ExitStack() as after_commit, store.database.write(dry_run=dry_run) as connection:
        after_commit.enter_context(store.seal.held())
        yield connection


def stamp(store: Store, connection: Connection, count: int = 1) -> datetime:
    """Return the reception time of what this transaction stores.

    For several files it is the first one's, and each of the others is one TICK later.
    """
    sealed_at, moment = store.seal.read(connection), now()
    # A cab's clock falls back by years when its battery dies; a server's once ran ahead.
    if store.settings.mode == "remote" and sealed_at - moment > _LARGEST_BELIEVABLE_STEP_BACK:
        log.warning("The clock has gone back by more than a day; reception times follow it")
    else:
        moment = max(moment, sealed_at + TICK)
    store.seal.set(connection, moment + (count - 1) * TICK)
    return moment


def seal(store: Store, end: datetime | None, asked_at: datetime) -> None:
    """Make the past before `end` final, as far as it was past when the reader asked."""
    store.seal.advance(min(end or asked_at, asked_at))
