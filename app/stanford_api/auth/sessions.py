"""Console sessions. Each lasts no longer than the key or password that opened it."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, insert, select

from stanford_api import audit
from stanford_api.access.actors import User, is_manager
from stanford_api.access.credentials import fast_digest, unexpired
from stanford_api.auth.sign_in import Credential
from stanford_api.common.times import now
from stanford_api.errors import Forbidden, Unauthorized
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import credentials, users
from stanford_api.storage.tables.console import console_sessions, console_submissions

_session = console_sessions.c


@dataclass(frozen=True)
class Session:
    user: User
    expires_at: datetime


def new_cookie() -> str:
    return secrets.token_urlsafe(32)


def start_session(store: Store, credential: Credential, address: str) -> str:
    """Return the cookie's value, which is stored nowhere."""
    cookie, user = new_cookie(), credential.user
    expires_at = now() + timedelta(hours=store.settings.console_session_hours)
    with store.database.write() as connection:
        if user is None or not is_manager(connection, user):
            raise Forbidden("The console is for admins and machine owners only")
        # Sign-in answers from a cache, which may be a second behind.
        if not connection.scalar(select(credentials.c.id).where(credentials.c.id == credential.id)):
            raise Unauthorized("Unauthorized")
        row = {"digest": fast_digest(cookie), "credential_id": credential.id}
        connection.execute(insert(console_sessions), row | {"expires_at": expires_at})
        event = audit.Event("sign-in", user.name, None, None, f"from {address}", user.id)
        audit.record(connection, event)
    return cookie


def find_session(store: Store, cookie: str) -> Session | None:
    statement = (
        select(users.c.id, users.c.name, users.c.is_admin, _session.expires_at)
        .select_from(console_sessions.join(credentials).join(users))
        .where(_session.digest == fast_digest(cookie), _session.expires_at > now(), unexpired())
    )
    with store.database.read() as connection:
        row = connection.execute(statement).first()
        if row is None:
            return None
        user = User(row.id, row.name, row.is_admin)
        if is_manager(connection, user):
            return Session(user, row.expires_at)
    end_session(store, cookie)
    return None


def end_session(store: Store, cookie: str) -> None:
    with store.database.write() as connection:
        connection.execute(delete(console_sessions).where(_session.digest == fast_digest(cookie)))


def expire_sessions(store: Store) -> None:
    with store.database.write() as connection:
        for table in (console_sessions, console_submissions):
            connection.execute(delete(table).where(table.c.expires_at <= now()))
