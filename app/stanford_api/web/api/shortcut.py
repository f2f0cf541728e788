"""Answers a plain download on the event loop, for as long as the disk proves quick.

Such a request is one index lookup and one short read, a fraction of a millisecond from the system's
cache. Handing it to a thread and back doubles that, in passing the GIL between cores.
"""

import time
from collections.abc import Callable
from typing import TypeVar

from stanford_api.messages.types import REPORT_TYPES
from stanford_api.web.api.calls import Call
from stanford_api.web.negotiation import preferred_encodings
from stanford_api.web.services import Services

T = TypeVar("T")

# Above the waits for the GIL that a busy background job causes.
_SLOW_SECONDS = 0.02
# A stall keeps downloads in threads this many times as long, so stalls take little of the loop.
_PENALTY = 20


class Shortcut:
    def __init__(self, services: Services) -> None:
        store = services.store
        self._sign_in = services.sign_in
        self._is_local = store.database.is_sqlite and store.settings.storage_url is None
        self._closed_until = 0.0

    def is_open_to(self, call: Call) -> bool:
        return (
            self._is_local
            and call.method in ("GET", "HEAD")
            and len(call.path) > 2
            and call.path[-2].lower() in REPORT_TYPES
            and "identity" not in preferred_encodings(call.headers.get("accept-encoding", ""))
            # A range of a derived encoding is found by reading up to it.
            and "range" not in call.headers
            and time.monotonic() >= self._closed_until
            and self._sign_in.is_cached(call.headers)
        )

    def run(self, work: Callable[[], T]) -> T:
        started = time.perf_counter()
        try:
            return work()
        finally:
            if (seconds := time.perf_counter() - started) > _SLOW_SECONDS:
                self._closed_until = time.monotonic() + seconds * _PENALTY
