"""Turns what a request claims into a user or a machine."""

import ipaddress
import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, cast

from sqlalchemy import bindparam, select

from stanford_api import audit
from stanford_api.access import credentials, identifiers
from stanford_api.access.actors import User
from stanford_api.audit.activity import Activity
from stanford_api.auth.authenticators import (
    ApiKey,
    Authenticator,
    Basic,
    Bearer,
    Identity,
    Secret,
    authorization,
)
from stanford_api.auth.code_flow import CodeFlow
from stanford_api.auth.identities import linked_user
from stanford_api.auth.loading import load_authenticator
from stanford_api.auth.throttle import Throttle
from stanford_api.common.times import now
from stanford_api.errors import Throttled, Unauthorized, Unavailable
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables
from stanford_api.storage.tables.access import users

if TYPE_CHECKING:
    from stanford_api.auth.oidc import OpenIdConnect

log = logging.getLogger(__name__)

_CACHE_SECONDS = 1.0
_MAX_REMEMBERED = 10_000
_HASHES_AT_ONCE, _HASHES_WAITING = 2, 8

_USER = (users.c.id, users.c.name, users.c.is_admin)
_stored = tables.credentials.c
_BY_DIGEST = (
    select(_stored.id, _stored.machine_id, _stored.expires_at, _stored.kind, *_USER)
    .outerjoin_from(tables.credentials, users)
    .where(_stored.digest == bindparam("digest"))
)


class RefusedToken(Unauthorized):
    """The refused request carried a bearer token, so its challenge names that scheme too."""


@dataclass(frozen=True)
class Credential:
    """A stored key or password, and the user or machine that it belongs to."""

    id: int
    machine_id: str | None
    expires_at: datetime | None
    kind: str
    user: User | None

    def has_expired(self) -> bool:
        is_past = self.expires_at is not None and self.expires_at <= now()
        return is_past or self.kind == credentials.REVOKED

    def answers_to(self, user_id: str | None) -> bool:
        """Whether the user id sent with the secret, if any, is its holder's."""
        name = identifiers.folded(self.user.name if self.user else self.machine_id or "")
        return user_id is None or identifiers.folded(user_id) in (name, name.partition("@")[0])


class SignIn:
    """Finds who is calling, or raises Unauthorized or Throttled. No valid key is throttled."""

    def __init__(self, store: Store, activity: Activity) -> None:
        settings = store.settings
        self._store = store
        self._activity = activity
        self._for_users = [
            load_authenticator(name, settings.authenticator_options.get(name, {}))
            for name in settings.authenticators
        ]
        oidc = dict(zip(settings.authenticators, self._for_users, strict=True)).get("oidc")
        self.providers = CodeFlow(cast("OpenIdConnect", oidc).issuers.values() if oidc else ())
        # Machines have nothing but keys, whatever users sign in with.
        self._for_machines: list[Authenticator] = [Bearer(), ApiKey()]
        self._for_machines += [each for each in self._for_users if isinstance(each, Basic)]
        self._addresses = Throttle(settings.failed_sign_ins_per_minute)
        self._accounts = Throttle(settings.failed_sign_ins_per_minute)
        self._hashing = threading.Semaphore(_HASHES_AT_ONCE)
        self._hash_queue = threading.Semaphore(_HASHES_AT_ONCE + _HASHES_WAITING)
        self._fresh: dict[str, tuple[float, Credential]] = {}
        # Fast digest to slow digest, of passwords that were right once. The database decides.
        self._slow_digests: dict[str, str] = {}

    def user(self, headers: Mapping[str, str], address: str) -> User:
        """Return the user whom the first authenticator that succeeds finds."""
        throttled: Throttled | None = None
        outage: Unavailable | None = None
        for authenticator in self._for_users:
            try:
                claim = authenticator.identify(headers)
            except Unavailable as error:
                outage = error
                continue
            try:
                user = self._user_of(claim, address) if claim else None
            except Throttled as error:
                throttled = error
                continue
            if user:
                return user
        raise outage or throttled or _refusal(headers)

    def cached_user(self, headers: Mapping[str, str]) -> User | None:
        """Return what `user` would, if that takes no hashing, no I/O and no plugin's code."""
        for authenticator in self._for_users:
            if not isinstance(authenticator, Basic | ApiKey | Bearer):
                return None
            claim = authenticator.identify(headers)
            if claim:
                return self._cached_holder(claim)
        return None

    def machine_key(self, headers: Mapping[str, str], address: str) -> Credential:
        """Return the machine's key that the request carries, and note the contact."""
        for authenticator in self._for_machines:
            claim = authenticator.identify(headers)
            found = self._credential_for(claim, address) if isinstance(claim, Secret) else None
            if found and found.machine_id:
                self._activity.note_contact(found.machine_id)
                return found
        raise _refusal(headers)

    def check(self, secret: Secret, address: str) -> Credential:
        """Return the credential for a key or password that came in a form."""
        found = self._credential_for(secret, address)
        if found is None:
            raise Unauthorized("Unauthorized")
        return found

    def _cached_holder(self, secret: Secret) -> User | None:
        digest = credentials.fast_digest(secret.value)
        until, found = self._fresh.get(digest, (0.0, None))
        # A password is cached under its slow digest, so it goes to `user`, which throttles guesses.
        if found is None or until < time.monotonic() or found.has_expired():
            return None
        return found.user if found.answers_to(secret.user_id) else None

    def _credential_for(self, secret: Secret, address: str) -> Credential | None:
        """Look a secret up. A wrong one counts as a guess, and too many raise Throttled."""
        digest, source = credentials.fast_digest(secret.value), _network_of(address)
        found = self._cached(self._slow_digests.get(digest, digest))
        if found is None or digest in self._slow_digests:
            found = self._check_password(secret, digest, source, found)
        if found is not None and found.answers_to(secret.user_id):
            return found
        was_blocked = self._addresses.is_blocked(source)
        if self._addresses.note_guess(source, digest):
            self._activity.note(audit.Event("sign-in.throttled", f"address:{source}"))
        if secret.user_id:
            self._accounts.note_guess(_account(secret.user_id), digest)
        if was_blocked:
            raise _throttled()
        return None

    def _user_of(self, claim: Secret | Identity, address: str) -> User | None:
        if isinstance(claim, Secret):
            found = self._credential_for(claim, address)
            return found.user if found else None
        with self._store.database.read() as connection:
            user = linked_user(connection, claim)
        if user is None:
            log.warning("No user is linked to this identity", extra={"fields": vars(claim)})
        return user

    def _check_password(
        self, secret: Secret, digest: str, source: str, remembered: Credential | None
    ) -> Credential | None:
        """Try a secret as a password, unless its slow hash is pointless or throttled."""
        password = secret.value
        if credentials.looks_generated(password) or len(password) > credentials.MAX_SECRET_LENGTH:
            return None
        is_short = len(password) < credentials.SHORT_PASSWORD_LENGTH
        if is_short and secret.user_id is None and self._store.settings.mode == "remote":
            return None
        address_blocked = self._addresses.is_blocked(source)
        account_blocked = (
            self._accounts.is_blocked(_account(secret.user_id))
            if secret.user_id
            else address_blocked
        )
        # Letting a remembered short password through would let the guessing go on at full speed.
        if account_blocked and (is_short or remembered is None):
            raise _throttled()
        if remembered is not None or address_blocked:
            return remembered
        slow_digest = self._slow_digest(password)
        found = self._cached(slow_digest)
        if found is not None:
            self._slow_digests[digest] = slow_digest
        return found

    def _slow_digest(self, password: str) -> str:
        # Bounded, so that a flood of guesses takes neither the memory nor every worker thread.
        if not self._hash_queue.acquire(blocking=False):
            raise _throttled()
        try:
            with self._hashing:
                return credentials.slow_digest(password, credentials.password_salt(self._store))
        finally:
            self._hash_queue.release()

    def _cached(self, digest: str) -> Credential | None:
        """Return the valid credential with this digest, as it was at most a second ago."""
        asked_at = time.monotonic()
        fresh_until, found = self._fresh.get(digest, (0.0, None))
        if found is None or fresh_until < asked_at:
            with self._store.database.read() as connection:
                row = connection.execute(_BY_DIGEST, {"digest": digest}).first()
            if row is None:
                return None
            found = Credential(row[0], row[1], row[2], row[3], User(*row[4:]) if row[4] else None)
            if len(self._fresh) > _MAX_REMEMBERED:
                self._fresh.clear()
            self._fresh[digest] = (asked_at + _CACHE_SECONDS, found)
        if not found.has_expired():
            return found
        if found.machine_id:
            self._activity.note_revoked_key(found.machine_id)
        return None


def _account(user_id: str) -> str:
    return identifiers.folded(user_id).partition("@")[0][:100]


def _network_of(address: str) -> str:
    """Return the address, or its /64 for IPv6, where one subscriber has all of that."""
    if ":" not in address:
        return address
    try:
        parsed = ipaddress.IPv6Address(address.partition("%")[0])
    except ValueError:
        return address[:64]
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((parsed, 64), strict=False))


def _refusal(headers: Mapping[str, str]) -> Unauthorized:
    kind = RefusedToken if authorization(headers, "bearer") else Unauthorized
    return kind("Unauthorized")


def _throttled() -> Throttled:
    return Throttled("Too many failed sign-ins. Try again in a minute")
