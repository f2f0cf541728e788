"""The seal: the instant before which no further report will be given a reception time.

Every poll moves it, so moving it must cost neither the write lock nor a sync of the disk.
It waits only for a transaction that is storing or sharing a report.
"""

import logging
import os
import struct
import threading
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection, bindparam, func, select, update

from stanford_api.common.locks import ReusableLock
from stanford_api.common.times import EPOCH, now
from stanford_api.errors import Unavailable
from stanford_api.storage.database import Database
from stanford_api.storage.tables.base import from_microseconds, microseconds
from stanford_api.storage.tables.system import installation

log = logging.getLogger(__name__)

_SYNC_EVERY = timedelta(seconds=1)
_WAIT_SECONDS = 30
_SHARING_SECONDS = 0.1
_FORMAT = struct.Struct(">q")

_LOCK_ROW = select(installation.c.sealed_at).with_for_update()
_SET_ROW = update(installation).values(sealed_at=bindparam("moment"))
# PostgreSQL flushes such a commit by itself within a second.
_ADVANCE_ROW = _SET_ROW.where(
    installation.c.sealed_at < bindparam("moment"),
    func.set_config("synchronous_commit", "off", True) == "off",
)


def open_seal(database: Database) -> "Seal":
    return FileSeal(database) if database.is_sqlite else Seal(database)


class Seal:
    """The seal on PostgreSQL: the installation's row. Holding it is that row's lock."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._advancing = threading.Lock()
        self._advanced_to = EPOCH

    def advance(self, moment: datetime) -> None:
        """Seal the time up to `moment` at least, once the report in flight is committed."""
        if self._covers(moment):
            return
        # Pollers that wait here together are all served by the first of them.
        is_first = self._advancing.acquire(timeout=_SHARING_SECONDS)
        try:
            if not self._covers(moment):
                target = max(moment, now())
                self._move_to(target)
                self._advanced_to = target
        finally:
            if is_first:
                self._advancing.release()

    def held(self) -> AbstractContextManager[None]:
        """Keep pollers waiting. Enter it after the write lock, and leave it after the commit."""
        return nullcontext()

    def read(self, connection: Connection) -> datetime:
        """Return the seal, to a transaction that holds it."""
        sealed_at: datetime = connection.execute(_LOCK_ROW).scalar_one()
        return sealed_at

    def set(self, connection: Connection, moment: datetime) -> None:
        """Put the seal at a reception time, even if that is earlier."""
        connection.execute(_SET_ROW, {"moment": moment})

    def close(self) -> None:
        pass

    def _covers(self, moment: datetime) -> bool:
        # After the clock has stepped back, a writer may have put the seal back too.
        return moment <= self._advanced_to <= now()

    def _move_to(self, moment: datetime) -> None:
        with self._database.read() as connection:
            connection.execute(_ADVANCE_ROW, {"moment": moment})


class FileSeal(Seal):
    """The seal on SQLite: a small file beside the database, which SQLite only locks whole.

    Reception times still go into the installation's row, and the later of the two counts.
    """

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._path = Path(f"{database.engine.url.database}-seal")
        self._lock = ReusableLock(Path(f"{self._path}.lock"), _WAIT_SECONDS)
        self._polled_to: datetime | None = None
        self._synced_to = EPOCH

    def held(self) -> AbstractContextManager[None]:
        return self._lock.held()

    def read(self, connection: Connection) -> datetime:
        return max(self._load(), super().read(connection))

    def set(self, connection: Connection, moment: datetime) -> None:
        super().set(connection, moment)
        if self._polled_to is not None and moment < self._polled_to:
            self._save(moment)

    def close(self) -> None:
        self._lock.close()

    def _move_to(self, moment: datetime) -> None:
        with self.held():
            if self._load() < moment:
                self._save(moment)

    def _load(self) -> datetime:
        try:
            with self._path.open("rb", buffering=0) as file:
                saved = from_microseconds(*_FORMAT.unpack(file.read(_FORMAT.size)))
        except (FileNotFoundError, struct.error, OverflowError):
            saved = self._polled_to or EPOCH
        except OSError as error:
            raise Unavailable(f"The disk cannot be used just now: {error.strerror}") from error
        # A power cut can take the last second of polls, which matters if it set the clock back.
        if self._polled_to is None and now() < saved:
            return self._save(saved + _SYNC_EVERY)
        self._polled_to = saved
        return saved

    def _save(self, moment: datetime) -> datetime:
        """Overwrite the file in place, which even a full disk allows."""
        self._polled_to = moment
        try:
            with open(self._path, "r+b", buffering=0, opener=_creating) as file:
                file.write(_FORMAT.pack(microseconds(moment)))
                if abs(moment - self._synced_to) > _SYNC_EVERY:
                    os.fsync(file.fileno())
                    self._synced_to = moment
        except OSError:
            # The report in flight has still been waited for, and readers must go on.
            log.warning("The disk takes no writes, so the reception clock could not be saved")
        return moment


def _creating(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o600)
