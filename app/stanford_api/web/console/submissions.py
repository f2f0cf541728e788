"""Lets a console form take effect once, however often and to whichever replica it is sent.

What came of it is left as a notice for the next page. A notice can hold a new key, so it is
encrypted with the session's cookie, which the database does not have, and can be read once.
"""

import hmac
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlalchemy import delete, select, update

from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.console import console_submissions

_NONCE_BYTES = 12

_column = console_submissions.c


@dataclass(frozen=True)
class Notice:
    """What a form has to say on the page that follows it."""

    text: str
    details: Sequence[str] = ()
    tone: str = "good"
    key: str | None = None


def claim(store: Store, submission_id: str, expires_at: datetime) -> bool:
    """Whether the caller is the first, and so has to act and then `finish` or `release`."""
    with store.database.write() as connection:
        added = upsert(connection, console_submissions).values(
            id=submission_id, expires_at=expires_at
        )
        return bool(connection.scalar(added.on_conflict_do_nothing().returning(_column.id)))


def release(store: Store, submission_id: str) -> None:
    """Forget a form that failed, so that it may be sent again."""
    with store.database.write() as connection:
        connection.execute(delete(console_submissions).where(_column.id == submission_id))


def finish(
    store: Store, submission_id: str, location: str, cookie: str, notice: Notice | None
) -> None:
    nonce, text = os.urandom(_NONCE_BYTES), json.dumps(notice and asdict(notice)).encode()
    sealed = nonce + _cipher(cookie).encrypt(nonce, text, submission_id.encode())
    change = update(console_submissions).where(_column.id == submission_id)
    with store.database.write() as connection:
        connection.execute(change.values(location=location, sealed_notice=sealed))


def progress(store: Store, submission_id: str) -> tuple[bool, str | None]:
    """Whether it has been claimed and, once it is finished, where it led."""
    with store.database.read() as connection:
        row = connection.execute(
            select(_column.location).where(_column.id == submission_id)
        ).first()
    return (True, row.location) if row else (False, None)


def take_notice(store: Store, submission_id: str, cookie: str) -> Notice | None:
    unread = (_column.id == submission_id, _column.sealed_notice.is_not(None))
    with store.database.read() as connection:
        sealed = connection.scalar(select(_column.sealed_notice).where(*unread))
    if sealed is None:
        return None
    nonce, text = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
    try:
        notice = _cipher(cookie).decrypt(nonce, text, submission_id.encode())
    except InvalidTag:
        return None
    with store.database.write() as connection:
        taken = update(console_submissions).where(*unread).values(sealed_notice=None)
        fields = json.loads(notice) if connection.execute(taken).rowcount else None
    return Notice(**fields) if fields else None


def _cipher(cookie: str) -> AESGCM:
    return AESGCM(hmac.digest(cookie.encode(), b"notice", "sha256"))
