"""Runs one round of a source, and records how it went."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import Row, select, update

from stanford_api.access.actors import User, require_admin
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import StanfordError
from stanford_api.sources import encryption, file_api, folder, mailbox
from stanford_api.sources.locking import SourceBusy, source_lock
from stanford_api.sources.registry import find_source, is_due
from stanford_api.sources.rounds import Round
from stanford_api.storage.store import Store
from stanford_api.storage.tables.sources import sources

log = logging.getLogger(__name__)

_COLLECTORS = {"file-api": file_api.collect, "mailbox": mailbox.collect, "folder": folder.collect}
# How soon a round that was cut off starts again. Not at once, in case it was the cause.
_RESTART = timedelta(seconds=10)
_MAX_LINES, _MAX_LINE_CHARS = 3, 500


@dataclass(frozen=True)
class RoundResult:
    reports: int
    """How many new reports the round brought."""
    refused: int
    error: str | None
    note: str | None


def run_source(store: Store, actor: User, name: str, *, wait_seconds: float = 0) -> RoundResult:
    """Do one round now, also of a paused source, after waiting that long for one under way."""
    require_admin(actor, "run a source")
    deadline = time.monotonic() + wait_seconds
    while True:
        with store.database.read() as connection:
            source_id = find_source(connection, name).id
        try:
            with source_lock(store.database, source_id):
                with store.database.read() as connection:
                    source = find_source(connection, name)
                return _run(store, source, threading.Event())
        except SourceBusy:
            if time.monotonic() >= deadline:
                raise
        time.sleep(0.2)


def run_if_due(store: Store, source_id: int, stopping: threading.Event) -> None:
    """Do one round, unless another replica is doing it or has just done it."""
    with suppress(SourceBusy), source_lock(store.database, source_id):
        with store.database.read() as connection:
            due = select(sources).where(sources.c.id == source_id, is_due())
            source = connection.execute(due).first()
        if source is not None:
            _run(store, source, stopping)


def _run(store: Store, source: Row[Any], stopping: threading.Event) -> RoundResult:
    round_, started_at = Round(store, source, stopping), now()
    every = timedelta(seconds=source.every_seconds)
    restart_at = started_at + min(every, _RESTART)
    with round_.write() as connection:
        round_.update(connection, last_round_at=started_at, next_round_at=restart_at)
    _collect(round_)
    error, note = _summary(round_, round_.problems), _summary(round_, round_.notes)
    if error:
        log.warning("A source failed", extra={"fields": {"source": source.name, "error": error}})
    if not stopping.is_set():
        if error:
            values = {"is_failing": True, "last_error": error, "last_error_at": now()}
        else:
            values = {"is_failing": False, "last_success_at": now()}
        own_row = update(sources).filter_by(id=source.id)
        with store.database.write() as connection:
            connection.execute(own_row.values(note=note, **values))
            # A change to the source meanwhile has asked for a round of its own.
            unchanged = own_row.filter_by(next_round_at=restart_at)
            connection.execute(unchanged.values(next_round_at=now() + every))
    return RoundResult(round_.reports, round_.refused, error, note)


def _collect(round_: Round) -> None:
    """Run the source's collector. Whatever stops it becomes the round's first problem."""
    try:
        round_.secrets = encryption.decrypt(round_.store, round_.source.encrypted_secrets)
        _COLLECTORS[round_.source.kind](round_)
    except StanfordError as error:
        round_.problems.insert(0, str(error))
    except OSError as error:
        round_.problems.insert(0, f"The server's own disk failed: {error.strerror or error}")
    except Exception:
        log.exception("A source's round broke off")
        round_.problems.insert(0, "The round broke off. The server's log says why")


def _summary(round_: Round, lines: list[str]) -> str | None:
    shown = [round_.secrets.hidden_in(line)[:_MAX_LINE_CHARS] for line in lines[:_MAX_LINES]]
    if len(lines) > _MAX_LINES:
        shown.append(f"And {len(lines) - _MAX_LINES:,} more")
    return " ".join(printable(line).rstrip(".") + "." for line in shown) or None
