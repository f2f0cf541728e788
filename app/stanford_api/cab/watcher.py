"""Watches the export folders.

It looks, and trusts no change events: those get lost, and network and removable drives send
none. Every wait is on the monotonic clock, since a cab's wall clock and file dates jump.
"""

import logging
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from stanford_api.cab import status_store
from stanford_api.cab.export_reader import Changed, Outcome, Taker, is_named_as_report
from stanford_api.cab.folders import Found, Listing, list_folders
from stanford_api.common.text import printable
from stanford_api.errors import StanfordError
from stanford_api.storage.store import Store

log = logging.getLogger(__name__)

# In units of `settle_seconds`: ten minutes and one hour by default.
_UNFINISHED_PATIENCE = 120
_FORGET_MISSING_AFTER = 720
_MAX_PROBLEMS = 10


@dataclass
class _Pending:
    signature: str
    since: float
    is_report: bool
    """As far as is known. A log that never stops growing must not count as waiting."""
    retry_at: float = 0
    problem: str | None = None


class Watcher:
    def __init__(self, store: Store, machine_id: str, roots: list[Path]) -> None:
        self._settings = store.settings
        self._roots = roots
        self._taker = Taker(store, machine_id)
        self._note = status_store.Note(store, status_store.EXPORT)
        self._listing = Listing()
        self._pending: dict[str, _Pending] = {}
        self._missing_since: dict[str, float] = {}
        self._next_pass = 0.0
        self.is_clear = False
        """The last pass could read every folder, and left no report waiting."""

    def step(self, stopping: threading.Event) -> float:
        if time.monotonic() >= self._next_pass or self._listing.is_stale():
            self._pass(stopping)
        return min(1, self._settings.settle_seconds, self._settings.scan_seconds)

    def _pass(self, stopping: threading.Event) -> None:
        settings = self._settings
        self._listing = list_folders(
            self._roots, data_dir=settings.data_dir, inbox_dir=settings.inbox_dir
        )
        listed_at = time.monotonic()
        present = {found.key: found for found in self._listing.files}
        self._pending = {
            key: self._pending_for(key, found, listed_at)
            for key, found in present.items()
            if not self._is_done(key, found)
        }
        self._report(present)
        # Oldest first, so that each file of a cumulative series can build on the last.
        for key in sorted(self._pending, key=lambda key: present[key].modified_ns):
            if stopping.is_set():
                return
            self._try(present[key], self._pending[key], listed_at)
        self._forget_missing(present)
        self._report(present)
        due = [self._due_at(key, pending) for key, pending in self._pending.items()]
        self._next_pass = min([time.monotonic() + settings.scan_seconds, *due])

    def _pending_for(self, key: str, found: Found, moment: float) -> _Pending:
        known = self._pending.get(key)
        if known and known.signature == found.signature:
            return known
        return _Pending(found.signature, moment, is_named_as_report(found.path.name))

    def _outcome(self, key: str, signature: str) -> str | None:
        seen = self._taker.seen.get(key)
        return seen.outcome if seen and seen.signature == signature else None

    def _is_done(self, key: str, found: Found) -> bool:
        return self._outcome(key, found.signature) not in (None, Outcome.UNFINISHED)

    def _due_at(self, key: str, pending: _Pending) -> float:
        is_unfinished = self._outcome(key, pending.signature) == Outcome.UNFINISHED
        wait = self._settings.settle_seconds * (_UNFINISHED_PATIENCE if is_unfinished else 1)
        return max(pending.since + wait, pending.retry_at)

    def _try(self, found: Found, pending: _Pending, listed_at: float) -> None:
        if listed_at < self._due_at(found.key, pending):
            return
        has_waited = self._outcome(found.key, found.signature) == Outcome.UNFINISHED
        pending.problem, retry_seconds = None, self._settings.scan_seconds
        try:
            self._taker.take(found, give_up_waiting=has_waited)
        except (Changed, FileNotFoundError):
            retry_seconds = self._settings.settle_seconds
        except OSError as error:
            pending.problem = (
                f"{found.path} cannot be read: {error.strerror}. Another program may have it open."
            )
        except StanfordError as error:
            pending.is_report = True
            pending.problem = f"Reports are not being taken in. {error}."
        except Exception:
            log.exception("A file in an export folder could not be taken in")
            pending.problem = f"{found.path} could not be taken in. The server's log says why."
            retry_seconds *= 20
        else:
            retry_seconds = 0
        pending.retry_at = time.monotonic() + retry_seconds
        if self._is_done(found.key, found):
            del self._pending[found.key]

    def _forget_missing(self, present: dict[str, Found]) -> None:
        # A drive that has gone away looks like an error, or like an empty folder.
        is_trusted = present and not self._listing.problems
        moment = time.monotonic()
        missing = self._taker.seen.keys() - present.keys() if is_trusted else set()
        self._missing_since = {key: self._missing_since.get(key, moment) for key in missing}
        cutoff = moment - self._settings.settle_seconds * _FORGET_MISSING_AFTER
        self._taker.forget([key for key, since in self._missing_since.items() if since < cutoff])

    def _report(self, present: dict[str, Found]) -> None:
        waiting = sum(pending.is_report for pending in self._pending.values())
        ignored = sum(
            key in present and seen.outcome == Outcome.IGNORED
            for key, seen in self._taker.seen.items()
        )
        stuck = (pending.problem for pending in self._pending.values() if pending.problem)
        problems = sorted(set(map(printable, (*self._listing.problems, *stuck))))[:_MAX_PROBLEMS]
        if problems and not self._note.value.get("problems"):
            log.warning("Something in the export folders is stuck; `stanford status` says what")
        self.is_clear = not waiting and not self._listing.problems
        self._note.set(waiting=waiting, ignored=ignored, problems=problems)
