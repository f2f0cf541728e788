"""Brings an instruction down into the cab's inbox. A cut download resumes, also after a kill."""

import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import httpx
from sqlalchemy import select

from stanford_api.access import machines
from stanford_api.clients.errors import TryAgain
from stanford_api.clients.machine import MachineClient
from stanford_api.common.dispositions import name_in
from stanford_api.errors import InvalidInput
from stanford_api.inbox.sending import Sending, enqueue
from stanford_api.messages.archives.unpack import decode_content
from stanford_api.messages.archives.upload import original_name
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.staged import Staged
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access
from stanford_api.storage.tables.inbox import instructions

_SENDER = "local:upstream"
_DIGEST_IN_ETAG = re.compile(r'"([0-9a-f]{32})-')
_TYPE_IN_ID = re.compile(r"\.([a-z0-9]{1,8})$")
_NO_LIMIT = 2**62


class Fetcher:
    """Downloads inbox items. The upstream accepted them, so no limit of the cab's refuses one."""

    def __init__(self, store: Store, client: MachineClient, machine_id: str) -> None:
        self._store = store
        self._client = client
        self._machine_id = machine_id
        self._body = store.settings.data_dir / "download.part"
        self._etag = store.settings.data_dir / "download.etag"

    def held_bytes(self) -> int:
        """Return how much of the present download is here."""
        try:
            return self._body.stat().st_size
        except OSError:
            return 0

    def fetch(self, item_id: str) -> None:
        """Bring an item into the cab's inbox, and acknowledge it once it is durable there."""
        with self._store.database.read() as connection:
            is_here = connection.scalar(select(instructions.c.id).filter_by(id=item_id))
        if not is_here:
            with disk_errors():
                headers = self._download(item_id)
                if headers is None:
                    return
                self._keep(item_id, headers)
        self._client.acknowledge(item_id)

    def _download(self, item_id: str) -> httpx.Headers | None:
        self._store.scratch.require_space()
        etag, offset = self._resume_point()
        with self._client.open_item(item_id, offset=offset, etag=etag) as reply:
            if reply is None:
                return None
            self._store.scratch.require_space(int(reply.headers.get("content-length", 0)))
            if reply.status_code != 206:
                offset = 0
            with self._body.open("ab", buffering=0) as body:
                body.truncate(offset)
                if not offset:
                    self._etag.write_text(reply.headers.get("etag", ""), "ascii", "replace")
                for piece in reply.iter_raw():
                    body.write(piece)
            return reply.headers

    def _resume_point(self) -> tuple[str | None, int]:
        """Return the tag and offset to go on from: one byte back, so that the range is valid."""
        if not (self._etag.exists() and self._body.exists()):
            return None, 0
        etag = self._etag.read_text("ascii", "replace")
        # Only a tag with the file's hash lets us check what a power cut left.
        if not (_DIGEST_IN_ETAG.match(etag) and etag.isascii() and etag.isprintable()):
            return None, 0
        size = etag.strip('"').rpartition("-")[2]
        held = self.held_bytes()
        return etag, max(held - 1, 0) if size.isdigit() and held <= int(size) else 0

    def _keep(self, item_id: str, headers: httpx.Headers) -> None:
        expected = _DIGEST_IN_ETAG.search(headers.get("etag", ""))
        chunks = _decoded(self._body, headers.get("content-encoding", ""))
        try:
            with closing(chunks), self._store.contents.stage(chunks) as staged:
                if expected and not staged.content.sha256.startswith(expected[1]):
                    raise InvalidInput("Its hash is wrong")
                name = original_name(name_in(headers["content-disposition"]))
                self._enqueue(item_id, name or item_id, staged)
        except InvalidInput as error:
            self._discard()
            raise TryAgain(f"An instruction arrived damaged. {error}.", code="damaged") from None
        self._discard()

    def _enqueue(self, item_id: str, name: str, staged: Staged) -> None:
        store = self._store
        ending = _TYPE_IN_ID.search(item_id)
        file_type = ending[1] if ending else "xml"
        this_machine = select(access.machines.c.id).filter_by(id=self._machine_id)
        with store.contents.publish(staged) as content, store.database.write() as connection:
            machines.register(connection, _SENDER, self._machine_id)
            enqueue(
                store, connection, Sending(item_id, file_type, name, _SENDER, content), this_machine
            )

    def _discard(self) -> None:
        self._etag.unlink(missing_ok=True)
        self._body.unlink(missing_ok=True)


def _decoded(path: Path, encoding: str) -> Generator[bytes, None, None]:
    with path.open("rb") as body:
        yield from decode_content(body, encoding, max_bytes=_NO_LIMIT)
