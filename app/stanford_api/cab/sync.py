"""Keeps the cab and its upstream in step: inbox down, reports up, then word that all is done."""

import logging
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator

from stanford_api.cab import queue, renaming
from stanford_api.cab.fetcher import Fetcher
from stanford_api.cab.queue import Outgoing
from stanford_api.cab.sender import Sender
from stanford_api.cab.upstream_state import UpstreamState
from stanford_api.clients.http import AccessDenied, Busy, Unreachable, UntrustedServer
from stanford_api.clients.machine import MachineClient, Refused
from stanford_api.common.backoff import Backoff
from stanford_api.storage.store import Store

log = logging.getLogger(__name__)

# In units of `sync_seconds`: five minutes, fifteen and an hour by default.
_BACKOFF_CAP = 5
_LONGEST_ASKED_WAIT = 15
_REVIEW_REFUSALS_EVERY = 60

_REFUSALS_PER_REVIEW = 10
_TRIES_IN_A_ROW = 4
_LINK_IS_DOWN = (Unreachable, AccessDenied, UntrustedServer)


class Sync:
    """Runs the rounds. `is_clear` says whether the folders on this side have nothing waiting."""

    def __init__(
        self,
        store: Store,
        machine_id: str,
        client: MachineClient,
        state: UpstreamState,
        is_clear: Callable[[], bool],
    ) -> None:
        self._store = store
        self._machine_id = machine_id
        self._client = client
        self._state = state
        self._is_clear = is_clear
        self._sender = Sender(store, client)
        self._fetcher = Fetcher(store, client, machine_id)
        self._interval = store.settings.sync_seconds
        self._backoff = Backoff(min(2, self._interval), self._interval * _BACKOFF_CAP)
        self._failures = 0
        self._failures_of: Counter[str] = Counter()
        self._next_round = self._next_review = 0.0
        self._is_in_step = False
        """The upstream has heard that all is done, and nothing has happened since."""
        self._was_clear = self._has_news = False

    def run(self, stopping: threading.Event) -> float:
        while not stopping.is_set():
            if self._is_due():
                self._round(stopping)
            stopping.wait(min(0.5, self._interval / 2))
        self._state.save_times()
        self._sender.close()
        self._client.close()
        return 0

    def _is_due(self) -> bool:
        if time.monotonic() >= self._next_round:
            return True
        if self._failures:
            return False
        has_cleared = not self._was_clear and self._is_clear()
        return has_cleared or bool(queue.waiting(self._store, self._machine_id))

    def _round(self, stopping: threading.Event) -> None:
        problems, asked_wait = [], 0.0
        self._has_news = False
        self._next_round = time.monotonic() + self._interval
        for doing, work in self._tasks():
            try:
                work(stopping)
            except Exception as error:
                self._is_in_step = False
                problems.append(self._state.explain(error, doing))
                if isinstance(error, Busy):
                    asked_wait = min(error.retry_after or 0, self._interval * _LONGEST_ASKED_WAIT)
                # Otherwise trouble in one direction must not stop the other.
                if isinstance(error, _LINK_IS_DOWN):
                    break
        self._failures = self._failures + 1 if problems else 0
        if problems:
            wait = max(self._backoff.delay(self._failures), asked_wait * random.uniform(1, 1.2))
            self._next_round = time.monotonic() + wait
        self._state.save(problems, is_news=self._has_news)

    def _tasks(self) -> Iterator[tuple[str, Callable[[threading.Event], None]]]:
        if time.monotonic() >= self._next_review:
            yield "Asking about refused reports", self._review_refusals
        # In step, the inbox needs no request of its own: a sync counts only if it is empty.
        if self._is_in_step:
            yield "Sending reports", self._send_up
            if self._is_in_step:
                return
        yield "Fetching instructions", self._bring_down
        yield "Sending reports", self._send_up

    def _review_refusals(self, _stopping: threading.Event) -> None:
        """Ask about a few refused reports, since the owner may have had one taken in after all."""
        queue.retry_old_refusals(self._store)
        refused = queue.refused(self._store, self._machine_id)
        for report in random.sample(refused, min(len(refused), _REFUSALS_PER_REVIEW)):
            if self._client.has_file(report.id):
                queue.record_answer(self._store, Outgoing(report.id, is_report=True), None)
        self._next_review = time.monotonic() + self._interval * _REVIEW_REFUSALS_EVERY

    def _bring_down(self, stopping: threading.Event) -> None:
        for item_id in self._client.inbox():
            if stopping.is_set():
                return
            held = self._fetcher.held_bytes()
            try:
                self._fetcher.fetch(item_id)
            finally:
                # A link that breaks often but carries something is no reason to wait longer.
                if self._fetcher.held_bytes() > held:
                    self._failures = 0
            self._failures, self._has_news = 0, True

    def _send_up(self, stopping: threading.Event) -> None:
        # A long backlog stops for each round, so that an instruction never waits behind it.
        pause_at = time.monotonic() + self._interval
        waiting = queue.waiting(self._store, self._machine_id)
        is_fresh = self._is_in_step and len(waiting) == 1
        # One that keeps failing goes behind the rest.
        waiting.sort(key=lambda outgoing: self._failures_of[outgoing.id] // _TRIES_IN_A_ROW)
        for outgoing in waiting:
            is_sent = self._is_in_step = False
            while not is_sent:
                is_sent = self._send_some(outgoing, is_fresh)
                if stopping.is_set() or time.monotonic() >= pause_at:
                    return
        if not (waiting and self._is_in_step):
            self._report()

    def _send_some(self, outgoing: Outgoing, is_fresh: bool) -> bool:
        try:
            is_sent = self._offer(outgoing, is_fresh)
        except Exception:
            self._failures_of[outgoing.id] += 1
            raise
        self._failures, self._has_news = 0, True
        del self._failures_of[outgoing.id]
        return is_sent

    def _offer(self, outgoing: Outgoing, is_fresh: bool) -> bool:
        """Send a part of a file, and return whether the upstream has answered for all of it."""
        file = queue.open_outgoing(self._store, outgoing)
        if file is None:
            return True
        try:
            accepted = self._sender.send_some(
                file,
                may_be_there=outgoing.is_report and not is_fresh,
                ends_sync=lambda: outgoing.is_report and self._has_only([outgoing]),
            )
            if accepted is None:
                return False
            is_same = file.id in accepted.ids
            refusal = None if is_same else Refused("It took the file in under another id")
            if is_same and accepted.is_synchronized:
                self._is_in_step = True
                self._state.note_synchronized()
            if not outgoing.is_report:
                renaming.adopt_accepted(self._store, self._machine_id, outgoing.id)
        except Refused as error:
            refusal = error
        self._sender.close()
        queue.record_answer(self._store, outgoing, refusal)
        if outgoing.is_report:
            outcome = "refused" if refusal else "accepted"
            log.info("The fleet service %s a report", outcome, extra={"fields": {"file": file.id}})
        return True

    def _has_only(self, outgoing: list[Outgoing]) -> bool:
        """Whether nothing but this is left to take in, send or deliver."""
        # In this order: a file leaves the folders' count only after it has joined the queue.
        self._was_clear = self._is_clear()
        return self._was_clear and queue.waiting(self._store, self._machine_id) == outgoing

    def _report(self) -> None:
        was_in_step = self._is_in_step
        self._is_in_step = self._has_only([]) and self._client.report_synchronized()
        if self._is_in_step:
            self._has_news |= not was_in_step
            self._state.note_synchronized()
