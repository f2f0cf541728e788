"""Gives freed memory back to a small computer. glibc would keep the peak of a large report."""

import ctypes
import sys
import threading

from stanford_api.common.jobs import Job

_M_ARENA_MAX = -8
_TRIM_SECONDS = 5


def memory_jobs() -> list[Job]:
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "malloc_trim"):
        return []
    # Only the first arena can be trimmed to the full.
    libc.mallopt(_M_ARENA_MAX, 1)

    def trim(_stopping: threading.Event) -> float:
        libc.malloc_trim(0)
        return _TRIM_SECONDS

    return [Job("cab-memory", trim)]
