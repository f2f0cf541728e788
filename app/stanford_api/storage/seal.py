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
from typing import Protocol

from sqlalchemy import Connection, bindparam, func, select, update

from stanford_api.common.locks import ReusableLock
from stanford_api.common.times import EPOCH, now
from stanford_api.errors import Unavailable
from stanford_api.storage.database import Database
from stanford_api.storage.tables.base import microseconds
from stanford_api.storage.tables.system import installation

log = logging.getLogger(__name__)

_MICROSECOND = timedelta(microseconds=1)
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


class Seal(Protocol):
    def advance(self, connection: Connection, moment: datetime) -> None:
        """Seal the time up to `moment`, once the report in flight is committed."""

    def held(self) -> AbstractContextManager[None]:
        """Keep pollers waiting. Enter it after the write lock, and leave it after the commit."""

    def read(self, connection: Connection) -> datetime:
        """Return the seal, to a transaction that holds it."""

    def set(self, connection: Connection, moment: datetime) -> None:
        """Put the seal at a reception time, even if that is earlier."""

    def close(self) -> None: ...


def open_seal(database: Database) -> Seal:
    if database.is_sqlite:
        return FileSeal(Path(f"{database.engine.url.database}-seal"))
    return RowSeal()


class RowSeal:
    """The seal on PostgreSQL: the installation's row. Holding it is that row's lock."""

    def __init__(self) -> None:
        self._advancing = threading.Lock()
        self._advanced_to = EPOCH

    def advance(self, connection: Connection, moment: datetime) -> None:
        # Pollers that wait here together are all served by the next one's statement.
        is_first = self._advancing.acquire(timeout=_SHARING_SECONDS)
        try:
            if not moment <= self._advanced_to <= now():
                target = max(moment, now())
                connection.execute(_ADVANCE_ROW, {"moment": target})
                self._advanced_to = target
        finally:
            if is_first:
                self._advancing.release()

    def held(self) -> AbstractContextManager[None]:
        return nullcontext()

    def read(self, connection: Connection) -> datetime:
        sealed_at: datetime = connection.execute(_LOCK_ROW).scalar_one()
        return sealed_at

    def set(self, connection: Connection, moment: datetime) -> None:
        connection.execute(_SET_ROW, {"moment": moment})

    def close(self) -> None:
        pass


class FileSeal(RowSeal):
    """The seal on SQLite: a small file beside the database, which SQLite only locks whole.

    Reception times still go into the installation's row, and the later of the two counts.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._lock = ReusableLock(path.with_name(f"{path.name}.lock"), _WAIT_SECONDS)
        self._polled_to: datetime | None = None
        self._synced_to = EPOCH

    def advance(self, connection: Connection, moment: datetime) -> None:
        with self.held():
            if self._load() < moment:
                self._save(moment)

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

    def _load(self) -> datetime:
        try:
            with self._path.open("rb", buffering=0) as file:
                saved = EPOCH + int(_FORMAT.unpack(file.read(_FORMAT.size))[0]) * _MICROSECOND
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
