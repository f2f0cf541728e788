"""The ways in which a request can say who sent it."""

import base64
import binascii
import logging
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from types import MappingProxyType
from typing import Any, Protocol

from stanford_api.common.text import utf8_or_latin1
from stanford_api.errors import InvalidInput, Unavailable

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "stanford_api.authenticators"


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
        if not (encoded := authorization(headers, "basic")):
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
    """What follows `scheme` in the Authorization header, or nothing."""
    given, _, rest = headers.get("authorization", "").partition(" ")
    return rest.strip() if given.lower() == scheme else ""


def load_authenticator(name: str, options: Mapping[str, Any]) -> Authenticator:
    """An entry point names a callable that takes the options table and returns one."""
    if name in _BUILT_IN:
        return _BUILT_IN[name](options)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        known = ", ".join([*_BUILT_IN, *sorted(installed.names)])
        raise InvalidInput(
            f"There is no authenticator {name}. There are: {known}", code="bad_setting"
        )
    try:
        return _Contained(name, installed[name].load()(options))
    except Exception as error:
        message = f"The authenticator {name} cannot start: {error}"
        raise InvalidInput(message, code="bad_setting") from error


class _Contained:
    """Another package's bug refuses its own callers, and nobody else's."""

    def __init__(self, name: str, authenticator: Authenticator) -> None:
        self._name = name
        self._identify = authenticator.identify

    def identify(self, headers: Mapping[str, str]) -> Secret | Identity | None:
        try:
            claim = self._identify(MappingProxyType(headers))
            if not isinstance(claim, Secret | Identity | None):
                raise TypeError
        except Unavailable:
            raise
        except Exception as error:
            # Its message may quote a credential, so only its kind and place are logged.
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{type(error).__name__} at {place.filename}:{place.lineno}"
            log.error("The authenticator %s failed: %s", self._name, fault)
            return None
        return claim


def _oidc(options: Mapping[str, Any]) -> Authenticator:
    from stanford_api.auth.oidc import OpenIdConnect

    return OpenIdConnect(options)


_BUILT_IN: dict[str, Callable[[Mapping[str, Any]], Authenticator]] = {
    "basic": lambda _options: Basic(),
    "api-key": lambda _options: ApiKey(),
    "bearer": lambda _options: Bearer(),
    "oidc": _oidc,
}


def _header_secret(value: str) -> Secret | None:
    return Secret(utf8_or_latin1(value.encode("latin-1"))) if value else None
