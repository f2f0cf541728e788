"""Forwards on their way into the queue."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, insert

from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.storage.database import upsert
from stanford_api.storage.tables.forwarding import PENDING, SKIPPED, forward_marks, forwards


@dataclass(frozen=True)
class Source:
    """The report that forwards are made from."""

    id: str
    machine_id: str
    type: str
    created_at: datetime
    number: int | None = None
    """None in a preview."""


@dataclass(frozen=True)
class Draft:
    target: str
    kind: str
    summary: str
    """For the machine's owner."""
    payload: dict[str, Any] = field(default_factory=dict)
    state: str = PENDING
    """A skipped draft shows in a preview, and is never queued."""
    reason: str | None = None


def enqueue(
    connection: Connection, machine_id: str, drafts: Iterable[Draft], source: Source | None = None
) -> None:
    moment = now()
    rows = [
        {
            "machine_id": machine_id,
            "target": draft.target,
            "kind": draft.kind,
            "file_number": source.number if source else None,
            "file_id": source.id if source else None,
            "state": draft.state,
            "summary": printable(draft.summary),
            "payload": draft.payload,
            "created_at": moment,
            "attempts": 0,
            "next_attempt_at": moment if draft.state == PENDING else None,
            "last_error": draft.reason and printable(draft.reason),
            "doubts": 0,
            "is_released": False,
        }
        for draft in drafts
        if draft.state != SKIPPED
    ]
    if rows:
        connection.execute(insert(forwards), rows)


def mark(connection: Connection, machine_id: str, key: str) -> bool:
    """Remember this key for ever. Returns whether it is new."""
    added = upsert(connection, forward_marks).values(machine_id=machine_id, key=key)
    if_new = added.on_conflict_do_nothing().returning(forward_marks.c.key)
    return connection.execute(if_new).first() is not None


def digest(*parts: object) -> str:
    """Markers in other systems are made of this, so it must never change."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]
