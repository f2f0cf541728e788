"""Lets one process at a time run a source.

Both locks end with their holder and need no clock, so another replica takes over at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import func, select

from stanford_api.common.locks import locked
from stanford_api.errors import Conflict
from stanford_api.storage.database import Database

_LOCK_CLASS = 0x53524345
# PostgreSQL would otherwise keep the lock of a replica that lost power for two hours.
_KEEPALIVES = {"idle": "20", "interval": "5", "count": "4"}


class SourceBusy(Conflict):
    code = "source_busy"


@contextmanager
def source_lock(database: Database, source_id: int) -> Iterator[None]:
    """Hold the source's lock for the block, or raise SourceBusy."""
    busy = SourceBusy("The source is in the middle of a round")
    if database.is_sqlite:
        folder = Path(str(database.engine.url.database)).parent / "locks"
        folder.mkdir(exist_ok=True)
        with locked(folder / f"source-{source_id}", wait_seconds=0, busy=busy):
            yield
        return
    with database.read() as connection:
        if not connection.scalar(select(func.pg_try_advisory_lock(_LOCK_CLASS, source_id))):
            raise busy
        # Out of the pool, it keeps no request waiting, and closing it ends the lock.
        connection.detach()
        for name, value in _KEEPALIVES.items():
            connection.execute(select(func.set_config(f"tcp_keepalives_{name}", value, False)))
        yield
