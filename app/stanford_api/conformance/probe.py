"""Sends one request at a time, with bounds on what it reads and how long it waits."""

import time
from collections.abc import Mapping
from contextlib import closing

import httpx

from stanford_api.clients.errors import ClientError
from stanford_api.clients.http import ServiceClient, network_errors, open_client, tls_context
from stanford_api.conformance.exchanges import Exchange, decoded, encoding_in
from stanford_api.conformance.expectations import Needs
from stanford_api.conformance.keys import Credential
from stanford_api.conformance.target import Target

_MAX_LIST_BYTES = 32_000_000
_RUN_BYTES_IN_FILES = 30
_TIMEOUTS_PER_REPLY = 10
_SILENCES_TO_GIVE_UP = 3
_ATTEMPTS = 3
_LONGEST_PAUSE_SECONDS = 60


class TooBig(Needs):
    """A reply is over the limit, and was left unread."""


class Probe(ServiceClient):
    def __init__(self, target: Target) -> None:
        self._target = target
        # Its own transport keeps a key in clear text away from the environment's proxy.
        direct = httpx.HTTPTransport(verify=tls_context()) if target.url.scheme == "http" else None
        self._http = open_client(
            target.url, timeout=target.timeout, ca_file=target.ca_file, transport=direct
        )
        self._bytes_left = target.max_file_bytes * _RUN_BYTES_IN_FILES
        self._silences = 0
        self._has_connected = False

    @property
    def has_given_up(self) -> bool:
        return self._silences >= _SILENCES_TO_GIVE_UP

    def send(
        self,
        method: str,
        path: str,
        credential: Credential | None,
        query: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        body: bytes = b"",
        limit: int = _MAX_LIST_BYTES,
    ) -> Exchange:
        if self.has_given_up:
            raise Needs("a server that keeps answering")
        if self._bytes_left <= 0:
            raise Needs("a higher --max-file-mb: the run has downloaded its share")
        all_headers = {"Accept": "application/xml, text/xml", "Accept-Encoding": "identity"}
        if method in ("POST", "PUT", "PATCH"):
            all_headers["Content-Type"] = "application/xml"
        if method == "HEAD":
            # A body sent by mistake would be read as the start of the next reply.
            all_headers["Connection"] = "close"
        all_headers |= {**(credential.headers() if credential else {}), **(headers or {})}
        # Cookies would let an earlier request vouch for this one.
        self._http.cookies.clear()
        request = self._http.build_request(
            method, f"{self._target.url}{path}", params=query, headers=all_headers, content=body
        )
        request.read()
        sender = f"as {credential.label}" if credential else "without credentials"
        return self._with_retries(request, sender, limit)

    def _with_retries(self, request: httpx.Request, sender: str, limit: int) -> Exchange:
        for attempt in range(1, _ATTEMPTS + 1):
            reply = self._exchange(request, sender, limit)
            pause = reply.headers.get("retry-after", "")
            if reply.status != 429 and not (reply.status == 503 and pause):
                return reply
            if attempt < _ATTEMPTS:
                time.sleep(min(float(pause) if pause.isdecimal() else 5, _LONGEST_PAUSE_SECONDS))
        self._silences = _SILENCES_TO_GIVE_UP
        raise Needs("a server that keeps answering: it asks the suite to come back later")

    def _exchange(self, request: httpx.Request, sender: str, limit: int) -> Exchange:
        status, headers, raw, body, flaw = 0, httpx.Headers(), bytearray(), b"", ""
        try:
            with network_errors("the server"), closing(self._http.send(request, stream=True)) as r:
                status, headers, self._has_connected = r.status_code, r.headers, True
                self._read(r, raw, limit)
            if len(raw) <= limit:
                body = decoded(bytes(raw), encoding_in(headers), limit)
        except (ClientError, ValueError) as error:
            if not self._has_connected:
                raise
            body, flaw = bytes(raw), str(error).rstrip(".")
        self._silences = 0 if status else self._silences + 1
        self._bytes_left -= len(raw)
        if max(len(raw), len(body)) > limit:
            raise TooBig(f"a reply of at most {limit:,} bytes")
        return Exchange(request, sender, status, headers, len(raw), body, flaw)

    def _read(self, response: httpx.Response, raw: bytearray, limit: int) -> None:
        deadline = time.monotonic() + self._target.timeout * _TIMEOUTS_PER_REPLY
        for chunk in response.iter_raw():
            raw += chunk
            if len(raw) > limit:
                return
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("the reply is too slow")
