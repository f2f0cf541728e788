"""Background work: a thread for each job, all stopped by one event."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from stanford_api.errors import StanfordError

log = logging.getLogger(__name__)

_RESTART_SECONDS = 2.0


@dataclass(frozen=True)
class Job:
    """Work for a thread of its own.

    `step` runs again and again, and returns the seconds to wait before its next run. It is given
    the stop event, so that a long step can end early.
    """

    name: str
    step: Callable[[threading.Event], float]


class Background:
    def __init__(self, jobs: Iterable[Job]) -> None:
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(job,), name=job.name, daemon=True)
            for job in jobs
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self, patience_seconds: float = 5) -> None:
        """Ask all jobs to end, and wait a little.

        Every job is safe to kill, so one that is stuck on a dead peer is left behind.
        """
        self._stopping.set()
        deadline = time.monotonic() + patience_seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _run(self, job: Job) -> None:
        failures = 0
        while not self._stopping.is_set():
            try:
                pause = job.step(self._stopping)
                failures = 0
            except Exception as error:
                failures += 1
                pause = min(_RESTART_SECONDS * failures, 30)
                expected = isinstance(error, StanfordError)
                log.warning("Job %s failed: %s", job.name, error, exc_info=not expected)
            self._stopping.wait(pause)
