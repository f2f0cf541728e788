"""Whether a cab server runs on a data folder.

It holds a lock, which costs no writes, needs no clock and goes with the process however that
ends. SQLite's locks work alike on every system.
"""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

_LOCK_NAME = "cab.lock"


def hold_lock(data_dir: Path, stopping: threading.Event) -> float:
    with closing(sqlite3.connect(data_dir / _LOCK_NAME, isolation_level=None)) as lock:
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")
        stopping.wait()
    return 0


def is_running(data_dir: Path) -> bool:
    path = data_dir / _LOCK_NAME
    if not path.exists():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
