"""Counts wrong secrets over the last minute."""

import threading
import time

_WINDOW_SECONDS = 60
_MAX_SOURCES = 20_000


class Throttle:
    """Counts each source's different secrets. To repeat a revoked key is not to guess."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._lock = threading.Lock()
        self._guesses: dict[str, dict[str, float]] = {}

    def is_blocked(self, source: str) -> bool:
        with self._lock:
            return len(self._recent(source)) >= self._limit

    def note_guess(self, source: str, digest: str) -> bool:
        """Count a guess, and return whether it is the one that reached the limit."""
        with self._lock:
            recent = self._recent(source)
            if digest in recent or len(recent) >= self._limit:
                return False
            self._guesses.pop(source, None)
            self._guesses[source] = recent | {digest: time.monotonic()}
            if len(self._guesses) > _MAX_SOURCES:
                del self._guesses[next(iter(self._guesses))]
            return len(recent) + 1 == self._limit

    def _recent(self, source: str) -> dict[str, float]:
        cutoff = time.monotonic() - _WINDOW_SECONDS
        return {digest: at for digest, at in self._guesses.get(source, {}).items() if at > cutoff}
