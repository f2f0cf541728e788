"""One method for each call of the File API."""

import tempfile
import time
from contextlib import closing
from datetime import datetime
from itertools import islice, product
from pathlib import Path
from typing import IO
from urllib.parse import quote

import httpx

from stanford_api.clients.errors import GiveUp
from stanford_api.clients.http import (
    ServiceClient,
    UnexpectedReply,
    fetch,
    network_errors,
    open_client,
    tls_context,
)
from stanford_api.clients.stanford import connection, replies
from stanford_api.clients.stanford.connection import Auth, Query, query_string, segment
from stanford_api.clients.stanford.replies import Capabilities
from stanford_api.common.dispositions import attachment, name_in
from stanford_api.common.times import parse_instant
from stanford_api.errors import FILE_FAULTS, InvalidInput, TooLarge, UnknownEncoding
from stanford_api.messages.archives.decompress import limited
from stanford_api.messages.archives.unpack import decode_content
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES, TYPES

MAX_FILE_BYTES = 4 * 1024**3

_EMPTY_WINDOW = "/HPR?StartDate=2000-01-01T00:00:00Z&EndDate=2000-01-01T00:00:01Z"
_PAUSES_PER_CALL = 3
_LONGEST_PAUSE_SECONDS = 60
_ERROR_PIECES = 16


class StanfordClient(ServiceClient):
    """`url` is the API's root, under any prefix. It may also spell out the File API's path.

    A call fails with TryAgain or GiveUp, and a bad argument with InvalidInput.
    """

    def __init__(
        self,
        url: str,
        key: str,
        *,
        user: str = "",
        auth: Auth = "basic",
        ca_file: Path | None = None,
        allow_http: bool = False,
        timeout: float = 60,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        parsed = connection.checked_url(url, allow_http=allow_http)
        headers = connection.credentials(key, user, auth)
        self._root, self._spelling = connection.split_url(parsed)
        self._service = parsed.netloc.decode()
        if transport is None and parsed.scheme == "http":
            # Its own transport keeps a key in clear text away from the environment's proxy.
            transport = httpx.HTTPTransport(verify=tls_context())
        self._http = open_client(parsed, timeout=timeout, ca_file=ca_file, transport=transport)
        self._http.headers.update(headers)
        self._http.headers["Accept"] = "application/xml, text/xml, */*;q=0.1"
        self._http.headers["Accept-Encoding"] = "br, gzip, deflate"

    @property
    def url(self) -> str:
        """The API's root."""
        return self._root

    def capabilities(self) -> Capabilities:
        return replies.read_capabilities(self._get(f"{self._root}/Capabilities"), self._service)

    def file_types(self) -> list[str]:
        """In lower case, as every method takes them."""
        return [entry.lower() for entry in self._list(self._tree())]

    def file_ids(
        self,
        file_type: str,
        *,
        machine: str | None = None,
        object_user_id: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[str]:
        """`start` is included and `end` is not. Both are cut to whole seconds."""
        query: Query = {
            "BaseMachineManufacturerID": machine,
            "ObjectUserID": object_user_id,
            "StartDate": start,
            "EndDate": end,
        }
        path = _type_path(file_type, REPORT_TYPES) + query_string(query)
        return self._list(self._tree() + path)

    def download(self, file_type: str, file_id: str, target: IO[bytes]) -> str | None:
        """Write a report to `target`, and return the server's name for it, which is no safe path.

        After a failure `target` may hold a part of the file.
        """
        path = _type_path(file_type, REPORT_TYPES) + segment(file_id)
        url = self._tree() + path
        for pauses_left in reversed(range(_PAUSES_PER_CALL + 1)):
            with (
                network_errors(self._service),
                closing(self._http.send(self._request("GET", url), stream=True)) as response,
            ):
                if response.is_success:
                    self._save(response, target)
                    break
                body = b"".join(islice(response.iter_bytes(), _ERROR_PIECES))
            if not (pauses_left and _paused_as_asked(response)):
                replies.require_success(response, body, self._service)
        headers = {name.lower(): value for name, value in response.headers.raw}
        return name_in(headers.get(b"content-disposition", b"").decode("latin-1"))

    def machines(self, file_type: str, *, business_id: str | None = None) -> list[str]:
        """Those that this type may be sent to. Not every server knows `business_id` here."""
        path = _type_path(file_type, INSTRUCTION_TYPES) + query_string({"BusinessID": business_id})
        return self._list(self._tree() + path)

    def synchronized_at(self, machine: str) -> datetime | None:
        """When the machine last had nothing left to exchange with the server."""
        step = segment(machine)
        try:
            entries = self._list(f"{self._tree()}/status/synchronization{step}")
        except GiveUp as error:
            if error.code != "http_404":
                raise
            entries = self._list(f"{self._tree()}/status/syncronization{step}")
        try:
            return parse_instant(entries[0]) if entries else None
        except ValueError as error:
            raise UnexpectedReply(f"The sync status from {self._service} is {error}.") from None

    def send(
        self,
        file_type: str,
        content: bytes,
        *,
        name: str,
        machine: str | None = None,
        business_id: str | None = None,
        all_machines: bool = False,
    ) -> None:
        """Post an instruction, unchecked and only once. Name exactly one kind of recipient."""
        path = _type_path(file_type, INSTRUCTION_TYPES)
        if (machine is not None) + (business_id is not None) + all_machines != 1:
            raise InvalidInput("Give exactly one of machine, business_id and all_machines.")
        headers = {"Content-Type": "application/xml", "Content-Disposition": attachment(name)}
        if machine is not None:
            path += segment(machine)
        elif not TYPES[file_type.lower()].can_broadcast:
            raise InvalidInput(f"Type {file_type} goes to one machine at a time.")
        elif business_id is not None:
            # The standard's text says header and its example says query. A server that looked
            # only in the other place would hand a price list to every machine.
            path += query_string({"BusinessID": business_id})
            headers["BusinessID"] = quote(business_id, safe="")
        request = self._request("POST", self._tree() + path, headers, content)
        response, body = fetch(self._http, request, self._service)
        replies.require_success(response, body, self._service)
        replies.require_acceptance(body, self._service)

    def _tree(self) -> str:
        if self._spelling is None:
            self._spelling = self._find_spelling()
        return self._root + self._spelling

    def _find_spelling(self) -> str:
        """A server that has no list of types is known by its list of hpr."""
        failures: list[GiveUp | UnexpectedReply] = []
        for probe, spelling in product(("", _EMPTY_WINDOW), connection.SPELLINGS):
            try:
                self._list(self._root + spelling + probe)
            except UnexpectedReply as error:
                failures.append(error)
            except GiveUp as error:
                if not error.code.startswith("http_"):
                    raise
                failures.append(error)
            else:
                return spelling
        telling = next((each for each in failures if each.code != "http_404"), failures[0])
        message = f"Found no StanForD File API under {self._root}. {telling}"
        if isinstance(telling, UnexpectedReply):
            raise UnexpectedReply(message)
        raise GiveUp(message, code="no_api")

    def _list(self, url: str) -> list[str]:
        return replies.read_entries(self._get(url), self._service)

    def _get(self, url: str) -> bytes:
        for pauses_left in reversed(range(_PAUSES_PER_CALL + 1)):
            response, body = fetch(self._http, self._request("GET", url), self._service)
            if not (pauses_left and _paused_as_asked(response)):
                break
        replies.require_success(response, body, self._service)
        return b"<Response/>" if response.status_code == 204 else body

    def _request(
        self,
        method: str,
        url: str,
        headers: dict[str, str] | None = None,
        body: bytes | None = None,
    ) -> httpx.Request:
        with network_errors(self._service):
            return self._http.build_request(method, url, headers=headers, content=body)

    def _save(self, response: httpx.Response, target: IO[bytes]) -> None:
        # httpx's own decoders take a stream that ends early for a whole one, and have no limit.
        encoding = response.headers.get("Content-Encoding", "")
        try:
            if response.is_stream_consumed:
                target.write(response.content)
                return
            with tempfile.TemporaryFile() as raw:
                raw.writelines(limited(response.iter_raw(), MAX_FILE_BYTES))
                raw.seek(0)
                target.writelines(decode_content(raw, encoding, max_bytes=MAX_FILE_BYTES))
        except TooLarge as error:
            raise GiveUp(f"{error}.", code=error.code) from None
        except (*FILE_FAULTS, UnknownEncoding) as error:
            raise UnexpectedReply(
                f"The download from {self._service} is damaged: {error}."
            ) from None


def _type_path(file_type: str, known: tuple[str, ...]) -> str:
    if file_type.lower() not in known:
        raise InvalidInput(f"The type must be one of {', '.join(known)}, not {file_type}.")
    return f"/{file_type.upper()}"


def _paused_as_asked(response: httpx.Response) -> bool:
    """Wait out a rate limit, if it is short."""
    wait = response.headers.get("Retry-After", "1")
    if response.status_code != 429 or not wait.isdecimal() or float(wait) > _LONGEST_PAUSE_SECONDS:
        return False
    time.sleep(float(wait))
    return True
