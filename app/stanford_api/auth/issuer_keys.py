"""An issuer's public keys: fetched by a thread of their own, cached, and renewed as they rotate."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from joserfc.errors import JoseError
from joserfc.jwk import ECKey, JWKRegistry, OKPKey, RSAKey

from stanford_api.clients import http
from stanford_api.clients.http import UnexpectedReply
from stanford_api.errors import InvalidInput, StanfordError, Unavailable

log = logging.getLogger(__name__)

PublicKey = RSAKey | ECKey | OKPKey

_TIMEOUT_SECONDS = 5
_MAX_DOCUMENT_BYTES = 1024 * 1024
_MIN_RSA_BITS = 2048
# A fetch holds up few requests, and not for long, since they sit on the server's worker threads.
_PATIENCE_SECONDS = 3
_MAX_WAITING = 6
# How long known keys outlive an issuer that no longer answers.
_TRUST_SECONDS = 24 * 3600


def secure_url(text: str) -> str:
    try:
        url = http.parse_url(text)
    except InvalidInput as error:
        raise ValueError(error.message.rstrip(".")) from None
    if url != http.force_https(url):
        raise ValueError("must be https, unless it is on this computer")
    return text.strip()


class KeySource:
    def __init__(self, issuer: str, jwks_url: str | None, ca_file: Path | None) -> None:
        self.issuer = issuer
        self._jwks_url = jwks_url
        self._ca_file = ca_file
        # A bad file should stop the start, not the first sign-in.
        http.tls_context(ca_file)

    def fetch(self) -> list[PublicKey]:
        entries = self._document(self._jwks_url or self._discover()).get("keys")
        if not isinstance(entries, list):
            raise UnexpectedReply("The reply is not a key set.")
        return [key for entry in entries if (key := _signing_key(entry))]

    def _discover(self) -> str:
        found = self._document(f"{self.issuer.rstrip('/')}/.well-known/openid-configuration")
        if found.get("issuer") != self.issuer:
            raise UnexpectedReply(f"The provider calls itself {str(found.get('issuer'))[:200]}.")
        url = http.parse_url(str(found.get("jwks_uri")))
        is_local = http.is_loopback(url) and http.is_loopback(http.parse_url(self.issuer))
        if url.scheme != "https" and not is_local:
            raise UnexpectedReply("The provider's jwks_uri is not https.")
        return str(url)

    def _document(self, address: str) -> dict[str, Any]:
        url, service = http.parse_url(address), "the provider"
        with http.open_client(url, timeout=_TIMEOUT_SECONDS, ca_file=self._ca_file) as client:
            request = client.build_request("GET", url)
            reply, body = http.fetch(client, request, service, max_bytes=_MAX_DOCUMENT_BYTES)
        http.raise_for_status(reply, service)
        with suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(body), dict):
                return document
        raise UnexpectedReply("The provider's reply is not a JSON object.")


class IssuerKeys:
    def __init__(self, source: KeySource, refresh_seconds: float, pause_seconds: float) -> None:
        self._source = source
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
        """Raises Unavailable when a key that could not be had might have fitted."""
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
            self._keys = self._source.fetch()
            self._fetched_at, self._is_failing = time.monotonic(), False
        except Exception as error:
            self._is_failing = True
            log.warning(
                "Cannot fetch an issuer's keys",
                extra={"fields": {"issuer": self._source.issuer, "cause": error}},
                exc_info=not isinstance(error, StanfordError),
            )
        finally:
            self._idle.set()


def _signing_key(entry: Any) -> PublicKey | None:
    """One key of an odd kind must not spoil the set."""
    try:
        key = JWKRegistry.import_key(entry) if isinstance(entry, dict) else None
    except (JoseError, ValueError, TypeError, KeyError):
        return None
    is_weak = isinstance(key, RSAKey) and key.public_key.key_size < _MIN_RSA_BITS
    if isinstance(key, PublicKey) and key.get("use") in (None, "sig") and not is_weak:
        return key
    return None
