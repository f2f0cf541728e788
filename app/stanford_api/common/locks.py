"""A lock between processes that needs no clock, and goes with its process however that ends.

It is an empty SQLite file, since SQLite's locks work alike on every system.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stanford_api.errors import Conflict, InvalidInput


@contextmanager
def locked(path: Path, *, wait_seconds: float, busy: Conflict) -> Iterator[None]:
    """Raises `busy` if somebody else still holds the lock after the wait."""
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
