"""Watches folders for reports: a cab's export folders, or one that many machines share.

It looks, and trusts no change events: those get lost, and network and removable drives send
none. Every wait is on the monotonic clock, since a cab's wall clock and file dates jump.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from stanford_api.cab.export_reader import ExportReader, FileChanged, FileState
from stanford_api.cab.folders import FoundFile, Listing, list_folders
from stanford_api.common.text import counted, printable
from stanford_api.common.times import now
from stanford_api.errors import StanfordError
from stanford_api.messages.names import is_named_as_report
from stanford_api.reports.intake import Receipt
from stanford_api.reports.origin import Origin
from stanford_api.storage.store import Store

log = logging.getLogger(__name__)

# In units of `settle_seconds`: ten minutes and one hour by default.
_UNFINISHED_PATIENCE = 120
_FORGET_MISSING_AFTER = 720
_MAX_PROBLEMS = 10


@dataclass(frozen=True)
class WaitingFile:
    name: str
    reason: str
    """A whole sentence."""


@dataclass(frozen=True)
class FolderState:
    """What a pass over the folders left."""

    waiting: tuple[WaitingFile, ...] = ()
    ignored: int = 0
    """How many files are not reports."""
    problems: tuple[str, ...] = ()
    """Whole sentences, which may name any path."""
    is_readable: bool = False
    """Every folder could be listed."""

    @property
    def is_clear(self) -> bool:
        return self.is_readable and not self.waiting


@dataclass
class _PendingFile:
    found: FoundFile
    unchanged_since: float
    is_report: bool
    """It may be one. Any new file may, but a log that goes on growing must not count as waiting."""
    retry_at: float = 0
    problem: str | None = None


class Watcher:
    """Takes in each file once it has stopped changing. `step` goes on watching; `run_once` ends.

    `origin_of` says whose a path's file is, and `scope` keeps this watcher's memory apart from
    that of others. `on_receipt` hears what each file brought, and `on_state` what is left.
    """

    def __init__(
        self,
        store: Store,
        roots: Sequence[Path],
        origin_of: Callable[[Path], Origin],
        *,
        scope: str = "",
        on_receipt: Callable[[Receipt], None] = lambda _: None,
        on_state: Callable[[FolderState], None] = lambda _: None,
    ) -> None:
        self._settings = store.settings
        self._roots = roots
        self._reader = ExportReader(store, scope, origin_of, on_receipt)
        self._on_state = on_state
        self._listing = Listing()
        self._present: dict[str, FoundFile] = {}
        self._pending: dict[str, _PendingFile] = {}
        self._missing_since: dict[str, float] = {}
        self._next_pass = 0.0
        self.state = FolderState()

    @property
    def knows_files(self) -> bool:
        """Whether it remembers any file. Folders that are all empty make it forget none."""
        return bool(self._reader.seen)

    def step(self, stopping: threading.Event) -> float:
        """Make a pass if one is due, and return the seconds until the next call."""
        settings = self._settings
        if time.monotonic() >= self._next_pass or self._listing.is_stale():
            self._pass(stopping)
            self._forget_missing(settings.settle_seconds * _FORGET_MISSING_AFTER)
        return min(1, settings.settle_seconds, settings.scan_seconds)

    def run_once(self, stopping: threading.Event) -> FolderState:
        """Take in what is there now and stays unchanged for `settle_seconds`."""
        self._pass(stopping)
        settled_at = time.monotonic() + self._settings.settle_seconds
        if any(self._due_at(key) <= settled_at for key in self._pending):
            # A wait can end a clock tick early.
            while time.monotonic() < settled_at and not stopping.is_set():
                stopping.wait(settled_at - time.monotonic())
            self._pass(stopping)
        self._forget_missing(0)
        return self.state

    def _pass(self, stopping: threading.Event) -> None:
        settings = self._settings
        self._listing = list_folders(
            self._roots, data_dir=settings.data_dir, inbox_dir=settings.inbox_dir
        )
        listed_at = time.monotonic()
        self._present = {self._reader.key_of(found.path): found for found in self._listing.files}
        self._pending = {
            key: self._pending_file(key, listed_at)
            for key in self._present
            if not self._is_done(key)
        }
        self._publish_state()
        # Oldest first, so that each file of a cumulative series can build on the last.
        for key in sorted(self._pending, key=lambda key: self._present[key].modified_ns):
            if stopping.is_set():
                return
            if listed_at >= self._due_at(key):
                self._try(key)
        self._publish_state()
        due = map(self._due_at, self._pending)
        self._next_pass = min([time.monotonic() + settings.scan_seconds, *due])

    def _pending_file(self, key: str, listed_at: float) -> _PendingFile:
        found, known = self._present[key], self._pending.get(key)
        if known and known.found == found:
            return known
        if self._state_of(key) != FileState.UNFINISHED:
            is_new = known is None and key not in self._reader.seen
            return _PendingFile(found, listed_at, is_new or is_named_as_report(found.path.name))
        # The wait began before this watcher did. Only the wall clock knows how long ago.
        waited = now() - (self._reader.seen[key].unfinished_since or now())
        return _PendingFile(found, listed_at - max(waited.total_seconds(), 0), is_report=True)

    def _state_of(self, key: str) -> str | None:
        """Return what came of the file, if it has been read as it is now."""
        seen = self._reader.seen.get(key)
        return seen.outcome if seen and seen.signature == self._present[key].signature else None

    def _is_done(self, key: str) -> bool:
        return self._state_of(key) not in (None, FileState.UNFINISHED, FileState.TAKEN_IN_PART)

    def _due_at(self, key: str) -> float:
        pending = self._pending[key]
        is_unfinished = self._state_of(key) == FileState.UNFINISHED
        wait = self._settings.settle_seconds * (_UNFINISHED_PATIENCE if is_unfinished else 1)
        return max(pending.unchanged_since + wait, pending.retry_at)

    def _try(self, key: str) -> None:
        pending = self._pending[key]
        path = pending.found.path
        has_waited = self._state_of(key) == FileState.UNFINISHED
        pending.problem, retry_seconds = None, self._settings.scan_seconds
        try:
            self._reader.take(pending.found, give_up_waiting=has_waited)
        except (FileChanged, FileNotFoundError):
            retry_seconds = self._settings.settle_seconds
        except OSError as error:
            pending.is_report = is_named_as_report(path.name)
            pending.problem = (
                f"{path} cannot be read: {error.strerror}. Another program may have it open."
            )
        except StanfordError as error:
            pending.is_report = True
            pending.problem = f"Reports are not being taken in. {error}."
        except Exception:
            log.exception("A file in a watched folder could not be taken in")
            pending.problem = f"{path} could not be taken in. The server's log says why."
            retry_seconds *= 20
        else:
            retry_seconds = 0
        pending.retry_at = time.monotonic() + retry_seconds
        pending.is_report |= self._state_of(key) == FileState.UNFINISHED
        if self._is_done(key):
            del self._pending[key]

    def _forget_missing(self, after_seconds: float) -> None:
        # A drive that has gone away looks like an error, or like an empty folder.
        is_trusted = self._present and not self._listing.problems
        moment = time.monotonic()
        missing = self._reader.seen.keys() - self._present.keys() if is_trusted else set()
        self._missing_since = {key: self._missing_since.get(key, moment) for key in missing}
        self._reader.forget(
            key for key, since in self._missing_since.items() if moment - since >= after_seconds
        )

    def _publish_state(self) -> None:
        waiting = [
            WaitingFile(printable(pending.found.path.name), printable(self._reason(key)))
            for key, pending in sorted(self._pending.items(), key=lambda pair: pair[1].found.path)
            if pending.is_report
        ]
        stuck = (pending.problem for pending in self._pending.values() if pending.problem)
        problems = sorted(set(map(printable, (*self._listing.problems, *stuck))))
        self.state = FolderState(
            waiting=tuple(waiting),
            ignored=sum(
                key in self._present and seen.outcome == FileState.IGNORED
                for key, seen in self._reader.seen.items()
            ),
            problems=tuple(problems[:_MAX_PROBLEMS]),
            is_readable=not self._listing.problems,
        )
        self._on_state(self.state)

    def _reason(self, key: str) -> str:
        problem = self._pending[key].problem
        if problem:
            return problem
        if self._state_of(key) != FileState.UNFINISHED:
            return "It is new or still changing, and is taken in once it has settled."
        minutes = max(round(self._settings.settle_seconds * _UNFINISHED_PATIENCE / 60), 1)
        return (
            "It is only half written. It is taken in when it is complete, or listed as refused "
            f"once it has stayed like this for {counted(minutes, 'minute')}."
        )
