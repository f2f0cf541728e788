"""Starts each source's round when it is due, in a thread of its own so that none delays another."""

import logging
import threading

from sqlalchemy import select

from stanford_api.common.jobs import Job
from stanford_api.errors import StanfordError
from stanford_api.sources.registry import is_due
from stanford_api.storage.store import Store
from stanford_api.storage.tables.sources import sources

log = logging.getLogger(__name__)

_TICK_SECONDS = 2.0
_IDLE_TICK_SECONDS = 5.0


def jobs(store: Store) -> list[Job]:
    return [Job("sources", _Scheduler(store).step)]


class _Scheduler:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._rounds: dict[int, tuple[threading.Thread, threading.Event]] = {}

    def step(self, stopping: threading.Event) -> float:
        """Start the rounds that are due, and stop those of paused and removed sources."""
        active = select(sources.c.id, is_due()).where(~sources.c.is_paused)
        with self._store.database.read() as connection:
            due = dict(connection.execute(active).all())
        for source_id, (thread, stop_round) in list(self._rounds.items()):
            if not thread.is_alive():
                del self._rounds[source_id]
            elif source_id not in due:
                stop_round.set()
        for source_id in due.keys() - self._rounds.keys():
            if due[source_id]:
                self._start(source_id)
        if stopping.wait(_TICK_SECONDS if due else _IDLE_TICK_SECONDS):
            self._stop_all()
        return 0

    def _start(self, source_id: int) -> None:
        stop_round = threading.Event()
        thread = threading.Thread(
            target=self._run, args=(source_id, stop_round), name=f"source-{source_id}", daemon=True
        )
        self._rounds[source_id] = thread, stop_round
        thread.start()

    def _run(self, source_id: int, stop_round: threading.Event) -> None:
        # A server without sources never loads the mail and encryption libraries.
        from stanford_api.sources.running import run_if_due

        try:
            run_if_due(self._store, source_id, stop_round)
        except Exception as error:
            expected = isinstance(error, StanfordError)
            log.warning("A source could not be run: %s", error, exc_info=not expected)

    def _stop_all(self) -> None:
        for _, stop_round in self._rounds.values():
            stop_round.set()
        for thread, _ in self._rounds.values():
            thread.join()
