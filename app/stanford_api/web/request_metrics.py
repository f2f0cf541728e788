"""Counts requests for `/metrics`."""

import os
import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import prometheus_client as prometheus
from prometheus_client.parser import text_string_to_metric_families

SHARE_SECONDS = 2.0

_LATENCY_BOUNDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 300.0)
_METHODS = frozenset(("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"))
_GONE_AFTER_SECONDS = 60

prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]


class RequestMetrics:
    """One process's counters, and a way to read those of the other workers."""

    def __init__(self, folder: Path, *, is_one_of_many: bool) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        self._folder = folder
        self._is_one_of_many = is_one_of_many
        # Replicas may share the folder, and each must report its own workers only.
        self._family = f"traffic-{socket.gethostname()}-{os.getppid()}"
        self._sharing = threading.Lock()
        worker, labels = os.getpid() if is_one_of_many else 0, ["worker", "method", "route"]

        def counter(name: str, meaning: str, *more: str) -> prometheus.Counter:
            return prometheus.Counter(name, meaning, [*labels, *more], registry=registry)

        requests = counter("stanford_http_requests", "Requests answered.", "status")
        received = counter("stanford_http_received_bytes", "Bytes of request bodies.")
        sent = counter("stanford_http_sent_bytes", "Bytes of reply bodies.")
        latency = prometheus.Histogram(
            "stanford_http_request_duration_seconds",
            "Time to a reply's last byte.",
            labels,
            registry=registry,
            buckets=_LATENCY_BOUNDS,
        )
        # Finding a series by its labels costs more than counting in it.
        self._series = cache(
            lambda method, route, status: (
                requests.labels(worker, method, route, status),
                latency.labels(worker, method, route),
                received.labels(worker, method, route),
                sent.labels(worker, method, route),
            )
        )
        if not is_one_of_many:
            prometheus.ProcessCollector(registry=registry)

    def record(
        self, method: str, route: str, status: int, seconds: float, received: int, sent: int
    ) -> None:
        series = self._series(method if method in _METHODS else "OTHER", route, status)
        requests, latency, received_bytes, sent_bytes = series
        requests.inc()
        latency.observe(seconds)
        sent_bytes.inc(sent)
        if received:
            received_bytes.inc(received)

    def share(self) -> None:
        """Leave these counters where the other workers find them. A scrape reaches only one."""
        path = self._folder / f"{self._family}-{os.getpid()}.prom"
        with self._sharing, suppress(OSError):
            prometheus.write_to_textfile(str(path), self._registry)

    def collect(self) -> Iterable[prometheus.Metric]:
        """Return the counters of every worker."""
        if not self._is_one_of_many:
            return self._registry.collect()
        # Its own come from the file too, or a later scrape could show smaller totals.
        self.share()
        merged: dict[str, prometheus.Metric] = {}
        for path in self._folder.glob(f"{self._family}-*.prom"):
            with suppress(OSError, ValueError):
                if time.time() - path.stat().st_mtime > _GONE_AFTER_SECONDS:
                    continue
                for family in text_string_to_metric_families(path.read_text("utf-8")):
                    if merged.setdefault(family.name, family) is not family:
                        merged[family.name].samples += family.samples
        return merged.values()
