"""The state of the link to the upstream: when it last worked, and what is wrong with it now."""

import logging
import time
from contextlib import suppress
from datetime import datetime

from sqlalchemy import update

from stanford_api.cab import status_store
from stanford_api.clients.http import AccessDenied, Unreachable, UntrustedServer
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import StanfordError, Temporary
from stanford_api.storage.blobs import DamagedBlob
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import upstreams

log = logging.getLogger(__name__)

_IDLE_SYNCS_PER_WRITE = 5


class UpstreamState:
    def __init__(self, store: Store, machine_id: str) -> None:
        self._store = store
        self._machine_id = machine_id
        self._entry = status_store.StatusEntry(store, status_store.LINK)
        self._unsaved: dict[str, datetime] = {}
        self._next_write = 0.0

    def note_contact(self) -> None:
        self._unsaved["last_contact_at"] = now()

    def note_synchronized(self) -> None:
        self._unsaved["synchronized_at"] = now()

    def save(self, problems: list[str], *, is_news: bool) -> None:
        """Save how a round went. A quiet one is saved only now and then, to spare a flash disk."""
        is_changed = problems != self._entry.value.get("problems", [])
        if is_news or is_changed or time.monotonic() >= self._next_write:
            self.save_times()
        if is_changed:
            for problem in problems:
                log.warning(problem)
            if not problems:
                log.info("The link to the fleet service works again")
            self._entry.set(problems=problems)

    def save_times(self) -> None:
        if not self._unsaved:
            return
        interval = self._store.settings.sync_seconds * _IDLE_SYNCS_PER_WRITE
        with suppress(Temporary):
            with self._store.database.write() as connection:
                mine = update(upstreams).filter_by(machine_id=self._machine_id)
                connection.execute(mine.values(self._unsaved))
            self._unsaved, self._next_write = {}, time.monotonic() + interval

    def explain(self, error: Exception, doing: str) -> str:
        """Word an error for the operator. It holds no file name, since it is logged too."""
        if isinstance(error, Unreachable):
            text = f"{error} Everything waits safely until the link is back."
        elif isinstance(error, AccessDenied):
            text = (
                f"The fleet service does not accept the key of machine {self._machine_id}. "
                "Check the machine id and the address, or ask the machine's owner for a new "
                "pairing code or key."
            )
        elif isinstance(error, UntrustedServer):
            text = f"{error}. Check this computer's date, and the certificate file in the set-up."
        elif isinstance(error, DamagedBlob):
            text = (
                "The cab's copy of a report is damaged, and cannot be sent. Ask the machine's "
                "owner to upload the export folder's files to the fleet service."
            )
        elif not isinstance(error, StanfordError):
            log.error("%s failed unexpectedly", doing, exc_info=error)
            text = f"{doing} failed, and will be tried again. The server's log says why."
        else:
            cause = str(error).rstrip(".")
            text = f"{doing} failed, and will be tried again. {cause[:1].upper()}{cause[1:]}."
        return printable(text)
