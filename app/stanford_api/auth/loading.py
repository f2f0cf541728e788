"""Makes the authenticators that the settings name: our own, and those of other packages."""

import logging
import traceback
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from types import MappingProxyType
from typing import Any

from stanford_api.auth.authenticators import ApiKey, Authenticator, Basic, Bearer, Identity, Secret
from stanford_api.errors import InvalidInput, Unavailable

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "stanford_api.authenticators"


def load_authenticator(name: str, options: Mapping[str, Any]) -> Authenticator:
    """Make one. A plugin's entry point names a callable that takes the options and does so."""
    if name in _BUILT_IN:
        return _BUILT_IN[name](options)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        known = ", ".join([*_BUILT_IN, *sorted(installed.names)])
        raise InvalidInput(
            f"There is no authenticator {name}. There are: {known}", code="bad_setting"
        )
    try:
        return _Plugin(name, installed[name].load()(options))
    except Exception as error:
        message = f"The authenticator {name} cannot start: {error}"
        raise InvalidInput(message, code="bad_setting") from error


class _Plugin:
    """Wraps another package's authenticator, so that a bug in it refuses only its own callers."""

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
    # Imported only when it is used, which saves a cab the memory.
    from stanford_api.auth.oidc import OpenIdConnect

    return OpenIdConnect(options)


_BUILT_IN: dict[str, Callable[[Mapping[str, Any]], Authenticator]] = {
    "basic": lambda _options: Basic(),
    "api-key": lambda _options: ApiKey(),
    "bearer": lambda _options: Bearer(),
    "oidc": _oidc,
}
