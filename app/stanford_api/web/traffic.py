"""Counts requests for `/metrics`, in plain numbers, since every download pays for it."""

import json
import os
import socket
import threading
import time
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

LATENCY_BOUNDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 300.0)
SHARE_SECONDS = 2.0

_METHODS = frozenset(("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"))
_GONE_AFTER_SECONDS = 60


@dataclass(slots=True)
class Totals:
    """Of the requests with one method, route and status."""

    method: str
    route: str
    status: int
    seconds: float = 0.0
    received_bytes: int = 0
    sent_bytes: int = 0
    by_latency: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))


class Traffic:
    """One process's requests. Only its event loop records, so that takes no lock."""

    def __init__(self, folder: Path) -> None:
        self._totals: dict[tuple[str, str, int], Totals] = {}
        self._folder = folder
        # Replicas may share the folder, and each must report its own workers only.
        self._family = f"traffic-{socket.gethostname()}-{os.getppid()}"
        self._sharing = threading.Lock()

    def record(
        self, method: str, route: str, status: int, seconds: float, received: int, sent: int
    ) -> None:
        key = (method if method in _METHODS else "OTHER", route, status)
        totals = self._totals.get(key) or self._totals.setdefault(key, Totals(*key))
        totals.seconds += seconds
        totals.received_bytes += received
        totals.sent_bytes += sent
        totals.by_latency[bisect_left(LATENCY_BOUNDS, seconds)] += 1

    def own(self) -> list[Totals]:
        return list(self._totals.values())

    def share(self) -> None:
        """Leave these totals where the other workers find them. A scrape reaches only one."""
        path = self._folder / f"{self._family}-{os.getpid()}.json"
        with self._sharing, suppress(OSError):
            rows = [[getattr(totals, name) for name in Totals.__slots__] for totals in self.own()]
            path.with_suffix(".new").write_text(json.dumps(rows))
            path.with_suffix(".new").replace(path)

    def of_each_worker(self) -> dict[str, list[Totals]]:
        """By process id. All come from the files, or a later scrape could show smaller totals."""
        self.share()
        found = {}
        for path in self._folder.glob(f"{self._family}-*.json"):
            with suppress(OSError, ValueError):
                if time.time() - path.stat().st_mtime < _GONE_AFTER_SECONDS:
                    rows = json.loads(path.read_text())
                    found[path.stem.rpartition("-")[2]] = [Totals(*row) for row in rows]
        return found
