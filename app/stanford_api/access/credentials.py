"""Keys and passwords. Only their hashes are stored."""

import hashlib
import re
import secrets
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta

from argon2.low_level import Type, hash_secret_raw
from sqlalchemy import ColumnElement, Connection, delete, insert, or_, select, update

from stanford_api.common.times import now
from stanford_api.errors import Conflict, InvalidInput
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import credentials
from stanford_api.storage.tables.system import installation

KEY, PASSWORD = "key", "password"
REVOKED = "revoked"
MAX_SECRET_LENGTH = 256
SHORT_PASSWORD_LENGTH = 16
MIN_KEY_LENGTH = 32

_GENERATED_KEY = re.compile(r"sfk_[0-9a-f]{48}")


@dataclass(frozen=True)
class Hashed:
    """A key or a password, ready to store."""

    kind: str
    digest: str


@dataclass(frozen=True)
class Lifetime:
    expires_at: datetime | None = None
    overlap: timedelta = timedelta(0)
    """How long the secrets that this one replaces go on working."""


FOR_EVER = Lifetime()


def new_key() -> tuple[str, Hashed]:
    key = f"sfk_{secrets.token_hex(24)}"
    return key, Hashed(KEY, fast_digest(key))


def looks_generated(secret: str) -> bool:
    return _GENERATED_KEY.fullmatch(secret) is not None


def chosen_password(store: Store, password: str) -> Hashed:
    if not password or len(password) > MAX_SECRET_LENGTH or not password.isprintable():
        raise InvalidInput(
            f"A password has 1 to {MAX_SECRET_LENGTH} printable characters", code="bad_password"
        )
    if looks_generated(password):
        return Hashed(KEY, fast_digest(password))
    return Hashed(PASSWORD, slow_digest(password, password_salt(store)))


def chosen_key(store: Store, key: str) -> Hashed:
    """Hash a key from outside. One that is short enough to guess is treated as a password."""
    if MIN_KEY_LENGTH <= len(key) <= MAX_SECRET_LENGTH:
        return Hashed(KEY, fast_digest(key))
    return chosen_password(store, key)


def fast_digest(secret: str) -> str:
    return "sha256:" + hashlib.sha256(_as_bytes(secret)).hexdigest()


def slow_digest(password: str, salt: bytes) -> str:
    """Hash a password with Argon2id.

    One salt serves the whole installation, so that a password alone can find its user.
    The costs are part of the stored format: other costs need another prefix.
    """
    digest = hash_secret_raw(
        _as_bytes(password),
        salt,
        time_cost=2,
        memory_cost=19 * 1024,
        parallelism=1,
        hash_len=32,
        type=Type.ID,
    )
    return "argon2id:" + digest.hex()


def password_salt(store: Store) -> bytes:
    with store.database.read() as connection:
        return bytes(connection.execute(select(installation.c.password_salt)).scalar_one())


def add(
    connection: Connection, holder: int | str, secret: Hashed, expires_at: datetime | None = None
) -> None:
    """Store a secret. `holder` is a user's id or a machine's."""
    if expires_at is not None and expires_at <= now():
        raise InvalidInput("A key cannot expire in the past", code="bad_period")
    same = credentials.c.digest == secret.digest
    connection.execute(delete(credentials).where(same, or_(_of(holder), ~unexpired())))
    if connection.scalar(select(credentials.c.id).where(same)) is not None:
        raise Conflict("That password cannot be used. Choose another", code="secret_in_use")
    row = {"kind": secret.kind, "digest": secret.digest, "expires_at": expires_at}
    column = "user_id" if isinstance(holder, int) else "machine_id"
    connection.execute(insert(credentials), row | {column: holder, "created_at": now()})


def retire_all(connection: Connection, holder: int | str, overlap: timedelta) -> None:
    """End the holder's secrets after the overlap.

    A machine's keys stay, expired, so that a cab which still calls with one can be recognised.
    """
    if overlap <= timedelta(0) and isinstance(holder, int):
        connection.execute(delete(credentials).where(_of(holder)))
        return
    end = now() + overlap
    if overlap <= timedelta(0):
        connection.execute(update(credentials).where(_of(holder)).values(kind=REVOKED))
    outlives = or_(credentials.c.expires_at.is_(None), credentials.c.expires_at > end)
    connection.execute(update(credentials).where(_of(holder), outlives).values(expires_at=end))


def last_expiry(connection: Connection, holder: int | str) -> datetime | None:
    """Return when the holder's last secret ends. None if one never does, or there is none."""
    ends = connection.scalars(select(credentials.c.expires_at).where(_of(holder))).all()
    return None if None in ends else max(ends, default=None)


def unexpired() -> ColumnElement[bool]:
    """Whether a row of `credentials` still signs anybody in."""
    is_in_time = or_(credentials.c.expires_at.is_(None), credentials.c.expires_at > now())
    return is_in_time & (credentials.c.kind != REVOKED)


def _of(holder: int | str) -> ColumnElement[bool]:
    return (
        credentials.c.user_id if isinstance(holder, int) else credentials.c.machine_id
    ) == holder


def _as_bytes(secret: str) -> bytes:
    return unicodedata.normalize("NFC", secret).encode(errors="replace")
