"""An issuer's public keys: fetched by a thread of their own, cached, and renewed as they rotate."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from joserfc.errors import JoseError
from joserfc.jwk import ECKey, JWKRegistry, OKPKey, RSAKey

from stanford_api.auth.issuer_client import IssuerClient
from stanford_api.errors import StanfordError, Unavailable

log = logging.getLogger(__name__)

PublicKey = RSAKey | ECKey | OKPKey

_MIN_RSA_BITS = 2048
# A fetch holds up few requests, and not for long, since they sit on the server's worker threads.
_PATIENCE_SECONDS = 3
_MAX_WAITING = 6
# How long known keys outlive an issuer that no longer answers.
_TRUST_SECONDS = 24 * 3600


class IssuerKeys:
    def __init__(self, client: IssuerClient, refresh_seconds: float, pause_seconds: float) -> None:
        self._client = client
        self._refresh_seconds = refresh_seconds
        self._pause_seconds = pause_seconds
        self._lock = threading.Lock()
        self._waiting = threading.Semaphore(_MAX_WAITING)
        self._keys: list[PublicKey] = []
        self._fetched_at = self._started_at = -math.inf
        self._is_failing = False
        self._idle = threading.Event()
        self._idle.set()
        self._start_fetch()

    def any_fits(self, fits: Callable[[PublicKey], bool]) -> bool:
        """Whether a key fits. Raises Unavailable if one that could not be had might have."""
        if self._age() < self._refresh_seconds and any(map(fits, self._keys)):
            return True
        self._start_fetch()
        self._wait_for_fetch()
        # Read before the keys, so that a fetch which ends just now is not taken for a "no".
        is_current = self._idle.is_set() and not self._is_failing
        if self._age() < _TRUST_SECONDS and any(map(fits, self._keys)):
            return True
        if not is_current:
            message = "The keys of this token's issuer cannot be fetched just now"
            raise Unavailable(message, code="issuer_unavailable")
        return False

    def _age(self) -> float:
        return time.monotonic() - self._fetched_at

    def _start_fetch(self) -> None:
        with self._lock:
            if self._idle.is_set() and time.monotonic() - self._started_at >= self._pause_seconds:
                self._started_at = time.monotonic()
                self._idle.clear()
                threading.Thread(target=self._fetch, name="issuer-keys", daemon=True).start()

    def _wait_for_fetch(self) -> None:
        if not self._is_failing and self._waiting.acquire(blocking=False):
            try:
                self._idle.wait(max(0, self._started_at + _PATIENCE_SECONDS - time.monotonic()))
            finally:
                self._waiting.release()

    def _fetch(self) -> None:
        try:
            self._keys = [key for key in map(_signing_key, self._client.key_set()) if key]
            self._fetched_at, self._is_failing = time.monotonic(), False
        except Exception as error:
            self._is_failing = True
            log.warning(
                "Cannot fetch an issuer's keys",
                extra={"fields": {"issuer": self._client.issuer, "cause": error}},
                exc_info=not isinstance(error, StanfordError),
            )
        finally:
            self._idle.set()


def _signing_key(entry: Any) -> PublicKey | None:
    """Read a sound signing key, or return None, since one odd key must not spoil the set."""
    try:
        key = JWKRegistry.import_key(entry) if isinstance(entry, dict) else None
    except (JoseError, ValueError, TypeError, KeyError):
        return None
    is_weak = isinstance(key, RSAKey) and key.public_key.key_size < _MIN_RSA_BITS
    if isinstance(key, PublicKey) and key.get("use") in (None, "sig") and not is_weak:
        return key
    return None
