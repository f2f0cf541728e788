"""One method for each call of the File API."""

import tempfile
import time
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import IO
from urllib.parse import quote

import httpx

from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.clients.http import (
    AccessDenied,
    ServiceClient,
    UnexpectedReply,
    fetch,
    network_errors,
    open_client,
    tls_context,
)
from stanford_api.clients.stanford import connection, discovery, replies
from stanford_api.clients.stanford.connection import Auth, Query, query_string, segment
from stanford_api.clients.stanford.replies import Capabilities
from stanford_api.common.dispositions import attachment, name_in
from stanford_api.common.times import parse_instant
from stanford_api.errors import FILE_FAULTS, InvalidInput, TooLarge, UnknownEncoding
from stanford_api.messages.archives.decompress import limited
from stanford_api.messages.archives.unpack import decode_content
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES, TYPES

MAX_FILE_BYTES = 4 * 1024**3

# The standard's spelling, and that of a service in the field.
_SYNC_WORDS = ("synchronization", "syncronization")
# Over a million ids.
_MAX_LIST_BYTES = 64 * 1024**2
_PAUSES_PER_CALL = 3
_LONGEST_PAUSE_SECONDS = 60
_ERROR_PIECES = 16


class StanfordClient(ServiceClient):
    """Calls one server's File API.

    `url` is the API's root, under any prefix. It may also spell out the File API's path.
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
        self._sync_words: tuple[str, ...] = _SYNC_WORDS
        self._may_need_api_key = auth == "basic"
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

    @property
    def file_api_url(self) -> str:
        """The root and the File API's path. The first use asks the server how it spells that."""
        if self._spelling is None:
            self._spelling = discovery.find_spelling(self._root, self._list)
        return self._root + self._spelling

    def capabilities(self) -> Capabilities:
        return replies.read_capabilities(self._get(f"{self._root}/Capabilities"), self._service)

    def file_types(self) -> list[str]:
        """Return the server's types in lower case, as every method takes them."""
        return [entry.lower() for entry in self._list(self.file_api_url)]

    def file_ids(
        self,
        file_type: str,
        *,
        machine: str | None = None,
        object_user_id: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[str]:
        """List reports. `start` is included and `end` is not; both are cut to whole seconds."""
        query: Query = {
            "BaseMachineManufacturerID": machine,
            "ObjectUserID": object_user_id,
            "StartDate": start,
            "EndDate": end,
        }
        path = _type_path(file_type, REPORT_TYPES) + query_string(query)
        return self._list(self.file_api_url + path)

    def download(
        self, file_type: str, file_id: str, target: IO[bytes], *, max_bytes: int = MAX_FILE_BYTES
    ) -> str | None:
        """Write a report to `target`, and return the server's name for it, which is no safe path.

        After a failure `target` may hold a part of the file.
        """
        path = _type_path(file_type, REPORT_TYPES) + segment(file_id)
        url = self.file_api_url + path
        for pauses_left in reversed(range(_PAUSES_PER_CALL + 1)):
            with (
                network_errors(self._service),
                closing(self._http.send(self._request("GET", url), stream=True)) as response,
            ):
                if response.is_success:
                    self._save(response, target, max_bytes)
                    break
                body = b"".join(islice(response.iter_bytes(), _ERROR_PIECES))
            if not (pauses_left and _paused_as_asked(response)):
                self._require_success(response, body)
        headers = {name.lower(): value for name, value in response.headers.raw}
        return name_in(headers.get(b"content-disposition", b"").decode("latin-1"))

    def machines(self, file_type: str, *, business_id: str | None = None) -> list[str]:
        """List the machines that take this type. Not every server knows `business_id` here."""
        path = _type_path(file_type, INSTRUCTION_TYPES) + query_string({"BusinessID": business_id})
        return self._list(self.file_api_url + path)

    def synchronized_at(self, machine: str) -> datetime | None:
        """Return when the machine last had nothing left to exchange with the server."""
        entries = self._sync_status(segment(machine))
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
        request = self._request("POST", self.file_api_url + path, headers, content)
        response, body = fetch(self._http, request, self._service)
        self._require_success(response, body)
        replies.require_acceptance(body, self._service)

    def _sync_status(self, machine_step: str) -> list[str]:
        """Ask in each spelling until one has answered, and from then on in that one alone."""
        url = f"{self.file_api_url}/status"
        failures = []
        for word in self._sync_words:
            try:
                entries = self._list(f"{url}/{word}{machine_step}")
            except ClientError as error:
                if not replies.is_not_offered(error):
                    raise
                failures.append(error)
            else:
                self._sync_words = (word,)
                return entries
        raise failures[-1] if failures[0].code.startswith("http_") else failures[0]

    def _require_success(self, response: httpx.Response, body: bytes) -> None:
        """Raise unless the status is 2xx, with advice while Basic has never been accepted."""
        try:
            replies.require_success(response, body, self._service)
        except AccessDenied as error:
            if not self._may_need_api_key:
                raise
            raise AccessDenied(
                f"{error.message.rstrip('.')}. If the key is right, the server may want it as "
                "X-Api-Key: try --auth api-key."
            ) from None
        if not replies.is_web_page(body[:1000]):
            self._may_need_api_key = False

    def _list(self, url: str) -> list[str]:
        return replies.read_entries(self._get(url), self._service)

    def _get(self, url: str) -> bytes:
        for pauses_left in reversed(range(_PAUSES_PER_CALL + 1)):
            request = self._request("GET", url)
            response, body = fetch(self._http, request, self._service, max_bytes=_MAX_LIST_BYTES)
            if not (pauses_left and _paused_as_asked(response)):
                break
        self._require_success(response, body)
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

    def _save(self, response: httpx.Response, target: IO[bytes], max_bytes: int) -> None:
        # httpx's own decoders take a stream that ends early for a whole one, and have no limit.
        encoding = response.headers.get("Content-Encoding", "")
        try:
            if response.is_stream_consumed:
                target.write(response.content)
                return
            chunks = limited(response.iter_raw(), max_bytes)
            if not encoding:
                target.writelines(chunks)
                return
            with tempfile.TemporaryFile() as raw:
                raw.writelines(chunks)
                raw.seek(0)
                target.writelines(decode_content(raw, encoding, max_bytes=max_bytes))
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
