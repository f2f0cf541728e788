"""Reads the stored reports into figures, in the background or at once."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import select, update

from stanford_api.access.actors import OPERATOR
from stanford_api.common.jobs import Job
from stanford_api.errors import StanfordError, Temporary, TooLarge
from stanford_api.messages.facts import ObjectFacts
from stanford_api.production import queue
from stanford_api.production.ledger import writing
from stanford_api.production.parsing.report import ParsedReport
from stanford_api.production.queue import Claim, ClaimLost
from stanford_api.production.storing import Storing
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import file_objects, files, objects
from stanford_api.storage.tables.system import contents

log = logging.getLogger(__name__)

WARNING = "Production figures: "

_IDLE_SECONDS = 0.5
_REST = 0.2
_PROGRESS_SECONDS = 30
_FIRST_DELAY = timedelta(seconds=5)


class _Stopped(Exception):
    """The server is stopping."""


def jobs(store: Store) -> list[Job]:
    return [Job("production", partial(_work, store))] if store.settings.reads_production else []


def read_pending(
    store: Store,
    stopping: threading.Event | None = None,
    on_read: Callable[[], object] = lambda: None,
) -> None:
    """Read reports until none is left that is due and that no other reader has claimed."""
    stopping = stopping or threading.Event()
    while not stopping.is_set() and (claim := queue.claim_next(store)):
        with suppress(ClaimLost):
            _read_or_put_back(store, claim, stopping)
        on_read()


def _work(store: Store, stopping: threading.Event) -> float:
    logged_at = time.monotonic()

    def log_progress() -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at > _PROGRESS_SECONDS:
            logged_at = time.monotonic()
            left = queue.count_pending(store, OPERATOR)
            log.info("Reading production figures; reports left: %d", left)

    read_pending(store, stopping, log_progress)
    return _IDLE_SECONDS


def _read_or_put_back(store: Store, claim: Claim, stopping: threading.Event) -> None:
    """Read one report. If that fails it waits, ever longer, and the others go on."""
    try:
        _read(store, claim, stopping)
    except ClaimLost:
        raise
    except _Stopped:
        queue.put_back(store.database, claim, timedelta(0))
    except Exception as error:
        expected = isinstance(error, StanfordError)
        log.warning("Figures of %s could not be read: %s", claim.id, error, exc_info=not expected)
        queue.put_back(store.database, claim, _FIRST_DELAY * 2 ** min(claim.attempt - 1, 20))
        # A full disk or a lost store would fail every other report too, so that ends the round.
        if isinstance(error, Temporary):
            store.scratch.require_space()
            store.check_ready()


def _read(store: Store, claim: Claim, stopping: threading.Event) -> None:
    with store.database.read() as connection:
        file = connection.execute(
            select(files.c.warnings, *CONTENT_COLUMNS)
            .join_from(files, contents)
            .where(files.c.number == claim.number)
        ).first()
        found = connection.execute(
            select(*file_objects.c["user_id", "name", "contract_number", "business_id"])
            .add_columns(objects.c.machine_key, objects.c.key)
            .join(objects, objects.c.id == file_objects.c.object_id)
            .where(file_objects.c.file_number == claim.number)
        )
        described = [ObjectFacts(**row._asdict()) for row in found]
    if file is None:
        # It expired while reading was turned off.
        with writing(store.database) as ledger:
            queue.update_claim(ledger, claim, due_at=None)
        return
    store.scratch.require_space()
    with disk_errors(), store.scratch.spool() as spool:
        report = ParsedReport(claim.kind, spool)
        try:
            report.read(_renewing(store, claim, stopping, store.contents.read(content_of(file))))
            warnings = report.warnings
        except TooLarge as fault:
            # The XML was sound when it came, so any other fault is in the store and may pass.
            report, warnings = ParsedReport(claim.kind, spool), [f"None were read. {fault}"]
        _set_warnings(store, claim, file.warnings, warnings)
        began = time.monotonic()
        for _ in Storing(store.database, claim, report).steps(described):
            # SQLite keeps no queue of writers, so another process needs a gap to find it free.
            pause = (time.monotonic() - began) * _REST if store.database.is_sqlite else 0
            if stopping.wait(min(pause, _IDLE_SECONDS)):
                raise _Stopped
            store.scratch.require_space()
            began = time.monotonic()


def _renewing(
    store: Store, claim: Claim, stopping: threading.Event, chunks: Iterable[bytes]
) -> Iterator[bytes]:
    """Keep the claim while a long file is parsed."""
    renewed_at = time.monotonic()
    for chunk in chunks:
        if stopping.is_set():
            raise _Stopped
        if time.monotonic() - renewed_at > queue.LEASE.total_seconds() / 4:
            renewed_at = time.monotonic()
            with writing(store.database) as ledger:
                queue.update_claim(ledger, claim)
        yield chunk


def _set_warnings(store: Store, claim: Claim, before: list[str], own: list[str]) -> None:
    """Replace the file's warnings about figures. Its others may have changed since `before`."""
    new = [WARNING + each for each in own]
    if new == [each for each in before if each.startswith(WARNING)]:
        return
    this = files.c.number == claim.number
    with store.database.write() as connection:
        current = connection.scalar(select(files.c.warnings).where(this)) or ()
        others = [each for each in current if not each.startswith(WARNING)]
        connection.execute(update(files).where(this).values(warnings=others + new))
