"""Turns the outbox's rows into forwards, and deletes them, in one transaction."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select

from stanford_api.common.times import now
from stanford_api.errors import StanfordError, Temporary
from stanford_api.forwarding import documents, equipment, readings, webhooks, work_orders
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.drafts import Draft, Source, enqueue
from stanford_api.forwarding.leases import Outcome
from stanford_api.messages.monitoring import Monitoring, read_monitoring
from stanford_api.storage.blobs import DamagedBlob
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import PARKED, PENDING
from stanford_api.storage.tables.reports import files, outbox

log = logging.getLogger(__name__)

# A file that could not be read waits in the queue, as a forward of this kind to this target.
KIND = "report"
TARGET = "local"

# Intake waits for our transaction, and webhooks for our reading, so both are kept short.
_BATCH = 20
_READING_SECONDS = 0.5


@dataclass(frozen=True)
class _Entry:
    outbox_id: int
    source: Source
    assigned_to: str | None
    found: Monitoring | None = None
    trouble: Draft | None = None


class Planner:
    def __init__(self, store: Store, routes: Routes) -> None:
        self._store = store
        self._routes = routes

    def step(self, _stopping: threading.Event) -> float:
        entries = list(self._next_entries())
        if not entries:
            return self._routes.config.poll_seconds
        # In turn, so that replicas number a machine's forwards in the order of its files.
        with self._store.database.write() as connection:
            taken = delete(outbox).where(outbox.c.id.in_([each.outbox_id for each in entries]))
            ours = set(connection.scalars(taken.returning(outbox.c.id)))
            for entry in entries:
                if entry.outbox_id in ours:
                    drafts = list(self._drafts(connection, entry))
                    enqueue(connection, entry.source.machine_id, drafts, entry.source)
        return 0

    def _next_entries(self) -> Iterator[_Entry]:
        file = files.c
        described = (file.id, file.machine_id, file.type, file.created_at, file.number)
        oldest = select(outbox.c.id, outbox.c.business_id, *described).join_from(outbox, files)
        with self._store.database.read() as connection:
            rows = connection.execute(oldest.order_by(outbox.c.id).limit(_BATCH)).all()
        deadline = time.monotonic() + _READING_SECONDS
        for outbox_id, assigned_to, *facts in rows:
            source = Source(*facts)
            if assigned_to is None and self._needs_reading(source):
                yield self._read(outbox_id, source)
            else:
                yield _Entry(outbox_id, source, assigned_to)
            if time.monotonic() > deadline:
                return

    def _needs_reading(self, source: Source) -> bool:
        machine = self._routes.machines.get(source.machine_id)
        if machine is None or source.type == "mom":
            return machine is not None
        with self._store.database.read() as connection:
            is_introduced = equipment.is_introduced(connection, source.machine_id, machine)
        return bool(machine.equipnum) and not is_introduced

    def _read(self, outbox_id: int, source: Source) -> _Entry:
        try:
            machine = self._routes.machines[source.machine_id]
            return _Entry(
                outbox_id, source, None, _read_stored(self._store, machine, source.number)
            )
        except Exception as error:
            expected = isinstance(error, StanfordError)
            log.warning("Cannot read %s to forward it: %s", source.id, error, exc_info=not expected)
            may_pass = isinstance(error, Temporary) and not isinstance(error, DamagedBlob)
            state = PENDING if may_pass else PARKED
            reason = str(error) if expected else "The file cannot be read. See the server's log."
            trouble = Draft(TARGET, KIND, f"Read {source.id}", state=state, reason=reason)
            return _Entry(outbox_id, source, None, trouble=trouble)

    def _drafts(self, connection: Connection, entry: _Entry) -> Iterator[Draft]:
        yield from webhooks.plan(connection, self._routes, entry.source, entry.assigned_to)
        machine = self._routes.machines.get(entry.source.machine_id)
        if entry.trouble:
            yield entry.trouble
        elif machine and entry.assigned_to is None:
            yield from machine_drafts(connection, machine, entry.source, entry.found)


def machine_drafts(
    connection: Connection, machine: Machine, source: Source, found: Monitoring | None
) -> Iterator[Draft]:
    """What goes to the owner's own systems. It records what it has seen, so as not to repeat it."""
    if target := machine.emaint_target:
        if found and source.type == "mom":
            yield from readings.plan(target, machine, source, found)
            yield from work_orders.plan(connection, target, machine, source, found.stops)
        if source.type in machine.documents:
            yield from documents.plan(connection, target, machine.asset, source)
    if found and (target := machine.toa4_target):
        yield from equipment.plan(connection, target, machine, source, found)


def read_again(attempt: Attempt) -> Outcome:
    """Once the file can be read, it goes back to the outbox."""
    number = attempt.claim.file_number
    _read_stored(attempt.store, attempt.routes.machines.get(attempt.claim.machine_id), number)

    def plan_again(connection: Connection) -> None:
        connection.execute(insert(outbox), {"file_number": number, "at": now()})

    return Outcome(also=plan_again)


def _read_stored(store: Store, machine: Machine | None, file_number: int | None) -> Monitoring:
    found = read_monitoring(store.contents.read(documents.stored_content(store, file_number)))
    if machine:
        work_orders.require_few(machine, found.stops)
    return found
