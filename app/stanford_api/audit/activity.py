"""Downloads, refusals and machines' contacts, written in batches so that reads stay quick."""

import logging
import threading
from datetime import datetime

from sqlalchemy import bindparam, update

from stanford_api.audit import trail
from stanford_api.common.times import now
from stanford_api.errors import FILE_FAULTS, StanfordError
from stanford_api.storage.contents import StoredFile
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.5
_MAX_WAITING_EVENTS = 100_000

_SET_TIME = {
    column: update(machines)
    .where(machines.c.id == bindparam("machine"))
    .values({column: bindparam("at")})
    for column in ("last_contact_at", "revoked_key_used_at")
}


class Activity:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._events: list[trail.Event] = []
        # By column of `machines`, and machine.
        self._times: dict[tuple[str, str], datetime] = {}

    def note(self, event: trail.Event) -> None:
        with self._lock:
            if len(self._events) < _MAX_WAITING_EVENTS:
                self._events.append(event)
                return
        log.error("The audit trail cannot be written", extra={"fields": vars(event)})

    def note_download(self, user_name: str, file: StoredFile, address: str) -> None:
        self.note(trail.Event("download", user_name, file.machine_id, file.id, f"from {address}"))

    def note_refusal(
        self, actor: str, machine_id: str | None, error: StanfordError, where: str
    ) -> None:
        """Note a file that was refused for what it is. Cut uploads are routine on a poor link."""
        if isinstance(error, FILE_FAULTS) and error.code != "hung_up":
            self.note(trail.Event("refuse", actor, machine_id, None, f"{error.code} at {where}"))

    def note_contact(self, machine_id: str) -> None:
        with self._lock:
            self._times["last_contact_at", machine_id] = now()

    def note_revoked_key(self, machine_id: str) -> None:
        """Note that a cab called with a key of this machine that no longer works."""
        with self._lock:
            self._times["revoked_key_used_at", machine_id] = now()

    def flush(self) -> None:
        """Write what has been noted. What cannot be written now is kept for the next flush."""
        with self._lock:
            events, self._events = self._events, []
            times, self._times = self._times, {}
        if not events and not times:
            return
        try:
            with self._store.database.write() as connection:
                trail.record(connection, *events)
                for column in {column for column, _ in times}:
                    rows = [{"machine": m, "at": at} for (c, m), at in times.items() if c == column]
                    connection.execute(_SET_TIME[column], rows)
        except Exception:
            with self._lock:
                self._events[:0] = events
                self._times = times | self._times
            raise
