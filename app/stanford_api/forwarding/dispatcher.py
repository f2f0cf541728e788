"""Sends what is due. Each target gets a thread of its own, so a dead one holds up no other."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial

from stanford_api.clients.errors import TryAgain
from stanford_api.clients.http import AccessDenied, Busy
from stanford_api.common.backoff import Backoff
from stanford_api.common.times import now
from stanford_api.errors import StanfordError, Temporary
from stanford_api.forwarding import (
    alarms,
    documents,
    equipment,
    leases,
    planner,
    readings,
    webhooks,
    work_orders,
)
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Routes
from stanford_api.forwarding.corrections import WITHDRAWN
from stanford_api.forwarding.leases import Claim, LeaseLost, SendResult
from stanford_api.forwarding.queue import LONGEST_WAIT
from stanford_api.forwarding.targets import TargetClients
from stanford_api.storage.blobs import DamagedBlob
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import DONE, PARKED, PENDING, SKIPPED, forwards

log = logging.getLogger(__name__)

_SENDERS: dict[str, Callable[[Attempt], SendResult]] = {
    readings.KIND: readings.send,
    work_orders.KIND: work_orders.send,
    documents.KIND: documents.send,
    equipment.KIND: equipment.send,
    alarms.KIND: alarms.send,
    webhooks.KIND: webhooks.send,
    planner.KIND: planner.read_again,
}
_SHUTDOWN_SECONDS = 4
# How many of one machine's forwards are sent before the next machine's.
_BATCH = 20


class Dispatcher:
    def __init__(self, store: Store, routes: Routes) -> None:
        config = routes.config
        self._store = store
        self._routes = routes
        self._targets = TargetClients(routes)
        self._lease = timedelta(seconds=config.lease_seconds)
        self._backoff = Backoff(config.retry_first_seconds, config.retry_cap_seconds)
        self._workers: dict[str, threading.Thread] = {}
        self._in_flight: dict[str, Claim] = {}
        self._renewed_at = time.monotonic()
        self.targets = self._targets.names | {planner.TARGET}

    def step(self, stopping: threading.Event) -> float:
        self._renew_leases()
        due = {target for target, _ in leases.due_queues(self._store.database)}
        for target in self.targets & due:
            if target not in self._workers or not self._workers[target].is_alive():
                self._workers[target] = threading.Thread(
                    target=self._work, args=(target, stopping), name=target, daemon=True
                )
                self._workers[target].start()
        # Waiting here lets this job see the stop, and finish the calls that are under way.
        config = self._routes.config
        if stopping.wait(min(config.poll_seconds, config.lease_seconds / 6)):
            self._finish()
        return 0

    def _renew_leases(self) -> None:
        """Extend the leases in use, so that they can be short and yet outlast a long call."""
        if time.monotonic() - self._renewed_at >= self._lease.total_seconds() / 4:
            claims = list(self._in_flight.copy().values())
            if claims:
                leases.renew(self._store.database, claims, self._lease)
            self._renewed_at = time.monotonic()

    def _finish(self) -> None:
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        for worker in self._workers.values():
            worker.join(max(0, deadline - time.monotonic()))
        for target in self._targets.names - self._in_flight.copy().keys():
            self._targets.forget(target)

    def _work(self, target: str, stopping: threading.Event) -> None:
        database = self._store.database
        try:
            while not stopping.is_set():
                queues = leases.due_queues(database, target)
                # With no progress, nothing is due or another replica is at it.
                if not sum(self._serve(*queue, stopping) for queue in queues):
                    return
        except LeaseLost:
            log.warning("A forward to %s outlasted its lease, and was taken over", target)
        except Exception as error:
            expected = isinstance(error, StanfordError)
            log.warning("Forwarding to %s failed: %s", target, error, exc_info=not expected)
        finally:
            self._in_flight.pop(target, None)

    def _serve(self, target: str, machine_id: str, stopping: threading.Event) -> int:
        """Send some of one machine's forwards, and return how many were tried."""
        database, tried = self._store.database, 0
        while tried < _BATCH and not stopping.is_set():
            claim = leases.claim_next(database, target, machine_id, self._lease)
            if claim is None:
                break
            self._in_flight[target] = claim
            result = self._attempt(claim)
            leases.settle(database, claim, result)
            del self._in_flight[target]
            _log(claim, result)
            tried += 1
            if result.state == PENDING:
                break
        return tried

    def _attempt(self, claim: Claim) -> SendResult:
        # Expiry keeps the file of an open forward, so somebody has removed this one.
        if claim.file_id and claim.file_number is None:
            return SendResult(SKIPPED, WITHDRAWN)
        try:
            return _SENDERS[claim.kind](Attempt(self._store, self._routes, self._targets, claim))
        except LeaseLost:
            raise
        except DamagedBlob as error:
            return SendResult(PARKED, str(error))
        except (TryAgain, Temporary) as error:
            return self._retry_or_park(claim, error)
        except AccessDenied as error:
            # Trying a wrong password once for every waiting forward would lock the account.
            self._targets.forget(claim.target)
            alike = (forwards.c.target == claim.target) & (forwards.c.kind == claim.kind)
            return SendResult(PARKED, str(error), remember=partial(leases.park, str(error), alike))
        except StanfordError as error:
            return SendResult(PARKED, str(error))
        except Exception:
            log.exception("Forward %s met an unforeseen fault", claim.id)
            return SendResult(PARKED, "An unforeseen fault. See the server's log.")

    def _retry_or_park(self, claim: Claim, error: StanfordError) -> SendResult:
        days = self._routes.config.give_up_days
        if claim.failing_since and now() - claim.failing_since > timedelta(days=days):
            return SendResult(PARKED, f"Still failing after give_up_days ({days:g}). {error}")
        asked = error.retry_after if isinstance(error, Busy) else None
        seconds = max(self._backoff.delay(claim.attempts), asked or 0)
        wait = timedelta(seconds=min(seconds, LONGEST_WAIT.total_seconds()))
        return SendResult(PENDING, str(error), retry_at=now() + wait)


def _log(claim: Claim, result: SendResult) -> None:
    fields = {"target": claim.target, "kind": claim.kind, "machine": claim.machine_id}
    if result.reason:
        fields["reason"] = result.reason
    level = logging.INFO if result.state in (DONE, SKIPPED) else logging.WARNING
    log.log(level, "Forward %s is %s", claim.id, result.state, extra={"fields": fields})
