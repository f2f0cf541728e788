"""Turns the outbox's rows into forwards, and deletes them, in one transaction."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sqlalchemy import Connection, delete, select

from stanford_api.errors import StanfordError, Temporary
from stanford_api.forwarding import (
    documents,
    equipment,
    readings,
    recipients,
    webhooks,
    work_orders,
)
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.meters import Objection
from stanford_api.forwarding.new_forwards import NewForward, SourceReport, enqueue, stored_report
from stanford_api.forwarding.recipients import Recipients
from stanford_api.forwarding.resend import plan_again
from stanford_api.messages.monitoring import Monitoring, read_monitoring
from stanford_api.storage.blobs import DamagedBlob
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import OPEN, PARKED, PENDING, SKIPPED, forwards
from stanford_api.storage.tables.reports import files, outbox

log = logging.getLogger(__name__)

# A file that could not be read waits in the queue, as a forward of this kind to this target.
KIND = "report"
TARGET = "local"

# Intake waits for our transaction, and webhooks for our reading, so both are kept short.
_BATCH = 20
_READING_SECONDS = 0.5
_JUDGES: dict[str, Callable[..., Objection | None]] = {
    readings.KIND: readings.objection,
    equipment.KIND: equipment.objection,
}


@dataclass(frozen=True)
class _Entry:
    outbox_id: int
    source: SourceReport
    assigned_to: str | None
    found: Monitoring | None = None
    unreadable: NewForward | None = None


class Planner:
    def __init__(self, store: Store, routes: Routes) -> None:
        self._store = store
        self._routes = routes
        self._has_recipients = False

    def record_recipients(self) -> None:
        if not self._has_recipients:
            recipients.record(self._store, self._routes)
            self._has_recipients = True

    def step(self, _stopping: threading.Event) -> float:
        self.record_recipients()
        entries = list(self._next_entries())
        if not entries:
            return self._routes.config.poll_seconds
        # Under the write lock, so that replicas number a machine's forwards in its files' order.
        with self._store.database.write() as connection:
            taken = delete(outbox).where(outbox.c.id.in_([each.outbox_id for each in entries]))
            ours = set(connection.scalars(taken.returning(outbox.c.id)))
            allowed = Recipients(connection)
            for entry in entries:
                if entry.outbox_id in ours:
                    planned = list(self._plan(connection, allowed, entry))
                    enqueue(connection, entry.source.machine_id, planned, entry.source)
        return 0

    def _next_entries(self) -> Iterator[_Entry]:
        file = files.c
        described = (file.id, file.machine_id, file.type, file.created_at, file.number)
        oldest = select(outbox.c.id, outbox.c.business_id, *described).join_from(outbox, files)
        with self._store.database.read() as connection:
            rows = connection.execute(oldest.order_by(outbox.c.id).limit(_BATCH)).all()
        deadline = time.monotonic() + _READING_SECONDS
        for outbox_id, assigned_to, *facts in rows:
            source = SourceReport(*facts)
            if assigned_to is None and self._needs_reading(source):
                yield self._read(outbox_id, source)
            else:
                yield _Entry(outbox_id, source, assigned_to)
            if time.monotonic() > deadline:
                return

    def _needs_reading(self, source: SourceReport) -> bool:
        machine = self._routes.machines.get(source.machine_id)
        if machine is None or source.type == "mom":
            return machine is not None
        with self._store.database.read() as connection:
            was_queued = equipment.was_queued(connection, source.machine_id, machine)
        return bool(machine.equipnum) and not was_queued

    def _read(self, outbox_id: int, source: SourceReport) -> _Entry:
        machine = self._routes.machines[source.machine_id]
        try:
            found = _read_stored(self._store, machine, source.number)
        except Exception as error:
            expected = isinstance(error, StanfordError)
            log.warning("Cannot read %s to forward it: %s", source.id, error, exc_info=not expected)
            may_pass = isinstance(error, Temporary) and not isinstance(error, DamagedBlob)
            state = PENDING if may_pass else PARKED
            reason = str(error) if expected else "The file cannot be read. See the server's log."
            waiting = NewForward(TARGET, KIND, f"Read {source.id}", state=state, reason=reason)
            return _Entry(outbox_id, source, None, unreadable=waiting)
        return _Entry(outbox_id, source, None, found)

    def _plan(
        self, connection: Connection, allowed: Recipients, entry: _Entry
    ) -> Iterator[NewForward]:
        source = entry.source
        hooks = allowed.working_webhooks(self._routes)
        yield from webhooks.plan(connection, hooks, source, entry.assigned_to)
        machine = self._routes.machines.get(source.machine_id)
        if not machine or entry.assigned_to or allowed.why_stopped(source.machine_id, machine):
            return
        if entry.unreadable:
            planned = [entry.unreadable]
        else:
            planned = list(plan_for_machine(connection, machine, source, entry.found))
        yield from _without_repeats(connection, machine, source, planned)


def plan_for_machine(
    connection: Connection, machine: Machine, source: SourceReport, found: Monitoring | None
) -> Iterator[NewForward]:
    """Yield what goes to the owner's own systems, and record it so that it is not repeated."""
    if machine.emaint_target:
        if found and source.type == "mom":
            yield from readings.plan(machine.emaint_target, machine, source, found)
            yield from work_orders.plan(connection, machine, source, found)
        if source.type in machine.documents:
            yield from documents.plan(connection, machine.emaint_target, machine.asset, source)
    if found and machine.toa4_target:
        yield from equipment.plan(connection, machine.toa4_target, machine, source, found)


def judged(
    connection: Connection, machine_id: str, machine: Machine, forward: NewForward
) -> NewForward:
    """Return the forward in the state that it would get if it were sent now."""
    judge = _JUDGES.get(forward.kind)
    found = judge(connection, machine_id, machine, forward.payload) if judge else None
    return replace(forward, state=found.state, reason=found.reason) if found else forward


def read_again(attempt: Attempt) -> SendResult:
    """Put a file that could not be read back into the outbox, once it can be."""
    number = attempt.claim.file_number
    _read_stored(attempt.store, attempt.routes.machines.get(attempt.claim.machine_id), number)
    return SendResult(remember=lambda connection: plan_again(connection, files.c.number == number))


def _without_repeats(
    connection: Connection, machine: Machine, source: SourceReport, planned: list[NewForward]
) -> Iterator[NewForward]:
    """Leave out what a report that is planned again has queued before, or need not send.

    Orders and documents are not judged here, since their own records tell what was queued.
    """
    row = forwards.c
    of_file = select(row.target, row.kind, row.summary, row.state)
    earlier = connection.execute(of_file.filter_by(file_number=source.number)).all()
    if not earlier:
        yield from planned
        return
    queued = {
        _subject(each.target, each.kind, each.summary)
        for each in earlier
        if (each.state in OPEN if each.kind == KIND else each.state != SKIPPED)
    }
    for forward in planned:
        if forward.kind not in (*_JUDGES, KIND) or (
            _subject(forward.target, forward.kind, forward.summary) not in queued
            and judged(connection, source.machine_id, machine, forward).state != SKIPPED
        ):
            yield replace(forward, payload=forward.payload | {"is_planned_again": True})


def _subject(target: str, kind: str, summary: str) -> tuple[str, str, str]:
    """Return what a forward is about. A summary begins with its point or its equipment."""
    return target, kind, summary.partition(": ")[0]


def _read_stored(store: Store, machine: Machine | None, file_number: int | None) -> Monitoring:
    _, content = stored_report(store, file_number)
    found = read_monitoring(store.contents.read(content))
    if machine:
        work_orders.require_few(machine, found)
    return found
