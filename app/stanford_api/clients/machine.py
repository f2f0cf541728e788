"""A machine's side of the machine routes."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote, urlencode

import httpx
from lxml import etree

from stanford_api.clients import http
from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.clients.http import ServiceClient, UnexpectedReply
from stanford_api.common.dispositions import attachment
from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.patches import UnusablePatch

SERVICE = "the fleet service"
# On a last part it says that nothing else waits, and on the reply that the sync counted.
SYNC_HEADER = "StanForD-Sync"

# Just under the server's, so that an idle cab pays for one TLS handshake.
_KEEP_ALIVE_SECONDS = 320
_MAX_REPLY_BYTES = 16 * 1024 * 1024
_CODE = "stanford-error-code"
_NOT_THE_FILES_FAULT = ("hung_up", "bad_parameter", "forbidden")
_OTHER_TREE = re.compile(r"/(File[/_]v\d+\.\d+/*|console(/.*)?)$", re.IGNORECASE)


class Refused(GiveUp):
    """The service has looked at this file or code, and will not have it."""

    code = "refused"


class NoPairing(GiveUp):
    """The service is older than pairing."""

    code = "no_pairing"


@dataclass(frozen=True)
class Accepted:
    """The ids that the service gave a file's reports, and whether that completed a sync."""

    ids: list[str]
    is_synchronized: bool = False


def is_usable_key(key: str) -> bool:
    """Whether a key can be sent in a header."""
    return re.fullmatch(r"[!-~]+", key) is not None


def service_url(text: str) -> httpx.URL:
    """Return the root of a service, also from the address of its File API or its console."""
    url = http.parse_url(text)
    if url.scheme != "https" and not http.is_loopback(url):
        raise InvalidInput(
            "The URL must start with https://, or the key would travel in the clear",
            code="invalid_url",
        )
    path = _OTHER_TREE.sub("", url.path).rstrip("/")
    return url.copy_with(path=path, query=None, fragment=None)


class MachineClient(ServiceClient):
    """Calls the machine API, one repeatable request at a time. `on_contact` hears each answer."""

    def __init__(
        self,
        url: httpx.URL,
        machine_id: str,
        key: str,
        *,
        timeout: float,
        ca_file: Path | None = None,
        on_contact: Callable[[], None] = lambda: None,
    ) -> None:
        self._root = f"{str(url).rstrip('/')}/Machine/v1/{quote(machine_id, safe='')}"
        self._on_contact = on_contact
        self._http = http.open_client(
            url, timeout=timeout, ca_file=ca_file, keep_alive_seconds=_KEEP_ALIVE_SECONDS
        )
        # An idle cab pays for each header once a minute.
        for name in ("Accept", "Accept-Encoding", "Connection"):
            del self._http.headers[name]
        self._http.headers["Authorization"] = f"Bearer {key}"

    def pair(self, code: str, key: str) -> None:
        """Have the service take `key` as this machine's. Raises Refused for a bad code."""
        form = urlencode({"code": code, "key": key}, errors="replace").encode()
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        response, body = self._fetch("POST", "pairing", form, headers)
        root = _parsed(body)
        if response.is_client_error and (root is None or root.tag != "Error"):
            raise _not_ours()
        # An older service asks for a key before it looks at the path.
        if response.status_code in (401, 404):
            raise NoPairing("The service takes no pairing codes")
        if response.is_client_error:
            raise Refused(_message(response, body), code=response.headers.get(_CODE))
        self._entries(response, body)

    def has_file(self, file_id: str) -> bool:
        """Whether the service has an intact copy of this report."""
        response, body = self._fetch("GET", f"files/{file_id}")
        return response.status_code != 404 and self._entries(response, body) == [file_id]

    def send_whole(self, name: str, brotli_pieces: Iterable[bytes], size: int) -> Accepted:
        headers = {
            "Content-Disposition": attachment(name),
            "Content-Encoding": "br",
            "Content-Length": str(size),
        }
        return self._receipt(*self._fetch("POST", "files", brotli_pieces, headers))

    def patch_progress(self, patch_id: str) -> int:
        return _count(self._entries(*self._patch_call("GET", patch_id)))

    def send_part(self, patch_id: str, offset: int, part: bytes) -> int:
        """Send a part, and return how many bytes of the patch the service now holds."""
        return _count(self._entries(*self._patch_call("PUT", f"{patch_id}/{offset}", part)))

    def send_last_part(
        self, patch_id: str, offset: int, part: bytes, name: str, *, ends_sync: bool = False
    ) -> Accepted:
        """Finish a patch. `ends_sync` spares `report_synchronized`, unless the service is old."""
        headers = {"Content-Disposition": attachment(name)}
        if ends_sync:
            headers[SYNC_HEADER] = "1"
        return self._receipt(*self._patch_call("POST", f"{patch_id}/{offset}", part, headers))

    def inbox(self) -> list[str]:
        return self._entries(*self._fetch("GET", "inbox"))

    @contextmanager
    def open_item(
        self, item_id: str, *, offset: int = 0, etag: str | None = None
    ) -> Iterator[httpx.Response | None]:
        """Yield the reply with its body unread, or None for an item that was withdrawn."""
        headers = {"Accept-Encoding": "br, gzip"}
        if offset and etag:
            headers |= {"Range": f"bytes={offset}-", "If-Range": etag}
        url = f"{self._root}/inbox/{quote(item_id, safe='')}"
        with http.network_errors(SERVICE), self._http.stream("GET", url, headers=headers) as reply:
            if reply.status_code == 404:
                yield None
                return
            http.raise_for_status(reply, SERVICE)
            if "content-disposition" not in reply.headers:
                raise _not_ours()
            self._on_contact()
            yield reply

    def acknowledge(self, item_id: str) -> None:
        response, body = self._fetch("DELETE", f"inbox/{quote(item_id, safe='')}")
        if response.status_code != 404:
            http.raise_for_status(response, SERVICE, _message(response, body))

    def report_synchronized(self) -> bool:
        """Say that all is sent. Returns whether that counted, as it does with an empty inbox."""
        return bool(self._entries(*self._fetch("POST", "synchronization")))

    def _patch_call(
        self, method: str, path: str, part: bytes = b"", headers: dict[str, str] | None = None
    ) -> tuple[httpx.Response, bytes]:
        response, body = self._fetch(method, f"patches/{path}", part, headers)
        if response.status_code in (404, 405, 501):
            raise UnusablePatch("The service takes no patches", code="unknown_format")
        code = response.headers.get(_CODE)
        if response.status_code == 409 and code:
            if code == "patch_incomplete":
                raise TryAgain("The service no longer holds the first parts.", code=code)
            raise UnusablePatch(_message(response, body), code=code)
        return response, body

    def _fetch(
        self,
        method: str,
        path: str,
        content: bytes | Iterable[bytes] = b"",
        headers: dict[str, str] | None = None,
    ) -> tuple[httpx.Response, bytes]:
        url = f"{self._root}/{path}"
        request = self._http.build_request(method, url, content=content or None, headers=headers)
        return http.fetch(self._http, request, SERVICE, max_bytes=_MAX_REPLY_BYTES)

    def _receipt(self, response: httpx.Response, body: bytes) -> Accepted:
        # Only the service names a code. A proxy's 403 or 413 says nothing about the file.
        code = response.headers.get(_CODE)
        if response.status_code in (400, 403, 413) and code and code not in _NOT_THE_FILES_FAULT:
            self._on_contact()
            raise Refused(_message(response, body) or code, code=code)
        ids = self._entries(response, body)
        if not ids:
            raise _not_ours()
        return Accepted(ids, SYNC_HEADER in response.headers)

    def _entries(self, response: httpx.Response, body: bytes) -> list[str]:
        if not response.is_success:
            http.raise_for_status(response, SERVICE, _message(response, body))
        root = _parsed(body)
        if root is None or root.tag != "Response":
            raise _not_ours()
        self._on_contact()
        return [entry.text or "" for entry in root.iterfind("Entry")]


def _parsed(body: bytes) -> etree._Element | None:
    try:
        return etree.fromstring(body, etree.XMLParser(resolve_entities=False, no_network=True))
    except etree.XMLSyntaxError:
        return None


def _message(response: httpx.Response, body: bytes) -> str:
    root = _parsed(body)
    message = root.findtext("Message", "") if root is not None else ""
    return (unquote(response.headers.get("stanford-error-detail", "")) or message)[:500]


def _count(entries: list[str]) -> int:
    if len(entries) != 1 or not re.fullmatch(r"[0-9]{1,15}", entries[0]):
        raise _not_ours()
    return int(entries[0])


def _not_ours() -> UnexpectedReply:
    return UnexpectedReply(
        f"The reply is not from {SERVICE}. A proxy or a login page is in the way."
    )
