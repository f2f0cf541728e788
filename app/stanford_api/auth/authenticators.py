"""The ways in which a request can say who sent it."""

import base64
import binascii
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from stanford_api.common.text import utf8_or_latin1


@dataclass(frozen=True)
class Secret:
    """A key or password, for the server to check."""

    value: str = field(repr=False)
    user_id: str | None = None


@dataclass(frozen=True)
class Identity:
    """Somebody whom the authenticator has verified. `stanford user link` maps them to a user."""

    issuer: str
    subject: str


class Authenticator(Protocol):
    def identify(self, headers: Mapping[str, str]) -> Secret | Identity | None:
        """Read a request's headers, whose names are in lower case. None: nothing valid for me.

        Called in a worker thread, so it may block. Raise Unavailable if a backend is down.
        """


class Basic:
    def identify(self, headers: Mapping[str, str]) -> Secret | None:
        encoded = authorization(headers, "basic")
        if not encoded:
            return None
        try:
            pair = base64.b64decode(encoded + "==")
        except (binascii.Error, ValueError):
            return None
        user_id, colon, secret = utf8_or_latin1(pair).partition(":")
        return Secret(secret, user_id or None) if colon and secret else None


class ApiKey:
    def identify(self, headers: Mapping[str, str]) -> Secret | None:
        return _header_secret(headers.get("x-api-key", ""))


class Bearer:
    def identify(self, headers: Mapping[str, str]) -> Secret | None:
        token = authorization(headers, "bearer")
        # A JWT is for another authenticator, and is not worth a password hash.
        is_jwt = token.startswith("eyJ") and token.count(".") == 2
        return None if is_jwt else _header_secret(token)


def authorization(headers: Mapping[str, str], scheme: str) -> str:
    """Return what follows `scheme` in the Authorization header, or nothing."""
    given, _, rest = headers.get("authorization", "").partition(" ")
    return rest.strip() if given.lower() == scheme else ""


def _header_secret(value: str) -> Secret | None:
    return Secret(utf8_or_latin1(value.encode("latin-1"))) if value else None
