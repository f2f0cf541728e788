"""Whether a cab server runs on a data folder. It holds a lock, which costs the disk no writes."""

import threading
from pathlib import Path

from stanford_api.common.locks import is_locked, locked
from stanford_api.errors import Conflict

_LOCK_NAME = "cab.lock"


def hold_lock(data_dir: Path, stopping: threading.Event) -> float:
    busy = Conflict("Another cab server is running on this data folder")
    with locked(data_dir / _LOCK_NAME, wait_seconds=5, busy=busy):
        stopping.wait()
    return 0


def is_running(data_dir: Path) -> bool:
    return is_locked(data_dir / _LOCK_NAME)
