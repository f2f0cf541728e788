"""Console sessions. Each lasts no longer than the key, password or identity that opened it."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, func, insert, select

from stanford_api import audit
from stanford_api.access.actors import User, is_manager
from stanford_api.access.credentials import fast_digest, unexpired
from stanford_api.auth.authenticators import Identity
from stanford_api.auth.identities import linked_user
from stanford_api.auth.sign_in import Credential
from stanford_api.common.times import now
from stanford_api.errors import Forbidden, Unauthorized
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import credentials, identities, users
from stanford_api.storage.tables.console import console_sessions, console_submissions

_session = console_sessions.c


@dataclass(frozen=True)
class Session:
    user: User
    expires_at: datetime
    is_manager: bool
    """The user is an admin or owns a machine. Anybody else gets a company's pages."""


def new_cookie() -> str:
    return secrets.token_urlsafe(32)


def start_session(store: Store, credential: Credential, address: str) -> str:
    """Start a session for a key or password. Returns the cookie, which is stored nowhere."""
    if credential.user is None:
        raise Forbidden("That is a machine's key. Sign in with a user's key")
    with store.database.write() as connection:
        # Sign-in answers from a cache, which may be a second behind.
        if not connection.scalar(select(credentials.c.id).where(credentials.c.id == credential.id)):
            raise Unauthorized("Unauthorized")
        return _start(store, connection, credential.user, address, credential_id=credential.id)


def start_identity_session(store: Store, identity: Identity, address: str) -> str:
    """Start a session for somebody whom a provider has vouched for. Returns the cookie."""
    with store.database.write() as connection:
        user = linked_user(connection, identity)
        if user is None:
            raise Forbidden(
                "That account belongs to no user here yet. Ask an admin to link the subject "
                f"{identity.subject} at {identity.issuer} to your user",
                code="unknown_identity",
            )
        return _start(store, connection, user, address, **vars(identity))


def find_session(store: Store, cookie: str) -> Session | None:
    user_id = func.coalesce(credentials.c.user_id, identities.c.user_id)
    statement = (
        select(users.c.id, users.c.name, users.c.is_admin, _session.expires_at)
        .select_from(console_sessions.outerjoin(credentials).outerjoin(identities))
        .join(users, users.c.id == user_id)
        .where(_session.digest == fast_digest(cookie), _session.expires_at > now())
        .where(_session.credential_id.is_(None) | unexpired())
    )
    with store.database.read() as connection:
        row = connection.execute(statement).first()
        if row is None:
            return None
        user = User(row.id, row.name, row.is_admin)
        return Session(user, row.expires_at, is_manager(connection, user))


def end_session(store: Store, cookie: str) -> None:
    with store.database.write() as connection:
        connection.execute(delete(console_sessions).where(_session.digest == fast_digest(cookie)))


def expire_sessions(store: Store) -> None:
    with store.database.write() as connection:
        for table in (console_sessions, console_submissions):
            connection.execute(delete(table).where(table.c.expires_at <= now()))


def _start(store: Store, connection: Connection, user: User, address: str, **proof: object) -> str:
    cookie = new_cookie()
    expires_at = now() + timedelta(hours=store.settings.console_session_hours)
    row = {"digest": fast_digest(cookie), "expires_at": expires_at}
    connection.execute(insert(console_sessions), row | proof)
    event = audit.Event("sign-in", user.name, None, None, f"from {address}", user.id)
    audit.record(connection, event)
    return cookie
