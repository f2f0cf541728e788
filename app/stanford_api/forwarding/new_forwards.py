"""Forwards on their way into the queue, and the marks that keep one from being queued twice."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, insert, select

from stanford_api.clients.errors import GiveUp
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.database import upsert
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import PENDING, SKIPPED, forward_marks, forwards
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class SourceReport:
    """The report that forwards are made from."""

    id: str
    machine_id: str
    type: str
    created_at: datetime
    number: int | None = None
    """None in a preview."""


@dataclass(frozen=True)
class NewForward:
    target: str
    kind: str
    summary: str
    """What the machine's owner sees in the list."""
    payload: dict[str, Any] = field(default_factory=dict)
    """What the sender needs. Its key `mark` names the mark to remove if it is withdrawn."""
    state: str = PENDING
    """A skipped one shows in a preview, and is never queued."""
    reason: str | None = None


def stored_report(store: Store, file_number: int | None) -> tuple[SourceReport, Content]:
    file = files.c
    described = (file.id, file.machine_id, file.type, file.created_at, file.number)
    stored = select(*described, *CONTENT_COLUMNS).join_from(files, contents)
    with store.database.read() as connection:
        row = connection.execute(stored.where(file.number == file_number)).first()
    if row is None:
        raise GiveUp("The file is no longer stored.")
    return SourceReport(*row[: len(described)]), content_of(row)


def enqueue(
    connection: Connection,
    machine_id: str,
    planned: Iterable[NewForward],
    source: SourceReport | None = None,
) -> None:
    moment = now()
    rows = [
        {
            "machine_id": machine_id,
            "target": each.target,
            "kind": each.kind,
            "file_number": source.number if source else None,
            "file_id": source.id if source else None,
            "state": each.state,
            "summary": printable(each.summary),
            "payload": each.payload,
            "created_at": moment,
            "attempts": 0,
            "next_attempt_at": moment if each.state == PENDING else None,
            "last_error": each.reason and printable(each.reason),
            "doubts": 0,
            "is_released": False,
        }
        for each in planned
        if each.state != SKIPPED
    ]
    if rows:
        connection.execute(insert(forwards), rows)


def mark(connection: Connection, machine_id: str, key: str) -> bool:
    """Remember this key for ever, and return whether it is new."""
    added = upsert(connection, forward_marks).values(machine_id=machine_id, key=key)
    if_new = added.on_conflict_do_nothing().returning(forward_marks.c.key)
    return connection.execute(if_new).first() is not None


def digest(*parts: object) -> str:
    """Return a short hash. Markers in other systems are made of it, so it must never change."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]
