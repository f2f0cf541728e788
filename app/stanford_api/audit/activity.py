"""Downloads, refusals and machines' contacts, written in batches so that reads stay quick."""

import logging
import threading
from datetime import datetime

from sqlalchemy import bindparam, update

from stanford_api.audit import trail
from stanford_api.common.times import now
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.5
_MAX_WAITING_EVENTS = 100_000

_NOTE_CONTACT = (
    update(machines)
    .where(machines.c.id == bindparam("machine"))
    .values(last_contact_at=bindparam("at"))
)


class Activity:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._events: list[trail.Event] = []
        self._contacts: dict[str, datetime] = {}

    def note(self, event: trail.Event) -> None:
        with self._lock:
            if len(self._events) < _MAX_WAITING_EVENTS:
                self._events.append(event)
                return
        log.error("The audit trail cannot be written", extra={"fields": vars(event)})

    def note_contact(self, machine_id: str) -> None:
        with self._lock:
            self._contacts[machine_id] = now()

    def flush(self) -> None:
        """What cannot be written now is kept for the next flush."""
        with self._lock:
            events, self._events = self._events, []
            contacts, self._contacts = self._contacts, {}
        if not events and not contacts:
            return
        try:
            with self._store.database.write() as connection:
                trail.record(connection, *events)
                if contacts:
                    rows = [{"machine": machine, "at": at} for machine, at in contacts.items()]
                    connection.execute(_NOTE_CONTACT, rows)
        except Exception:
            with self._lock:
                self._events[:0] = events
                self._contacts = contacts | self._contacts
            raise
