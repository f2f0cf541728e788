"""A lock between processes that needs no clock, and goes with its process however that ends.

It is an empty SQLite file, since SQLite's locks work alike on every system.
"""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stanford_api.errors import Conflict, InvalidInput, Unavailable


@contextmanager
def locked(path: Path, *, wait_seconds: float, busy: Conflict) -> Iterator[None]:
    """Hold the lock for the block. Raises `busy` if somebody else still has it after the wait."""
    try:
        lock = sqlite3.connect(path, timeout=wait_seconds, isolation_level=None)
    except sqlite3.Error as error:
        raise _unusable(path, error) from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = MEMORY")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            raise (busy if _is_busy(error) else _unusable(path, error)) from None
        yield


class ReusableLock:
    """The same lock, for the threads of a process that takes it often and briefly."""

    def __init__(self, path: Path, wait_seconds: float) -> None:
        self._path = path
        self._wait_seconds = wait_seconds
        self._threads = threading.Lock()
        self._file: sqlite3.Connection | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._threads.acquire(timeout=self._wait_seconds):
            raise Unavailable("The database is busy")
        try:
            with closing(self._begin()) as cursor:
                try:
                    yield
                finally:
                    cursor.connection.rollback()
        finally:
            self._threads.release()

    def close(self) -> None:
        with self._threads:
            if self._file is not None:
                self._file.close()
                self._file = None

    def _begin(self) -> sqlite3.Cursor:
        try:
            if self._file is None:
                file = sqlite3.connect(
                    self._path, self._wait_seconds, isolation_level=None, check_same_thread=False
                )
                file.execute("PRAGMA journal_mode = MEMORY")
                self._file = file
            return self._file.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            raise Unavailable(f"Cannot lock {self._path.name}: {error}") from None


def is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return _is_busy(error)
    return False


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode == sqlite3.SQLITE_BUSY


def _unusable(path: Path, error: sqlite3.Error) -> InvalidInput:
    return InvalidInput(f"Cannot lock {path}: {error}", code="cannot_lock")
