"""Sends one file upstream by the cheapest means that works, and resumes where it was cut."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from stanford_api.cab import queue
from stanford_api.clients.errors import TryAgain
from stanford_api.clients.machine import Accepted, MachineClient
from stanford_api.messages.archives.patches import Base, Target, UnusablePatch, make_patch
from stanford_api.storage.blobs import DamagedBlob, disk_errors
from stanford_api.storage.contents import StoredFile
from stanford_api.storage.store import Store

# A cut loses one part at most. Parts shrink on a link that carries little between its cuts.
_LARGEST_PART, _SMALLEST_PART = 128 * 1024, 4 * 1024
_WORTH_ASKING_BYTES = 16 * 1024


@dataclass
class _Patch:
    file_id: str
    has_base: bool
    data: BinaryIO
    sha256: str
    size: int
    offset: int | None
    """How much the upstream holds, while that is known."""


class Sender:
    def __init__(self, store: Store, client: MachineClient) -> None:
        self._store = store
        self._client = client
        self._patch: _Patch | None = None
        self._part_bytes = _LARGEST_PART

    def send_some(
        self, file: StoredFile, *, may_be_there: bool, ends_sync: Callable[[], bool]
    ) -> Accepted | None:
        """Send a part. After the last, return the upstream's answer. Raises Refused.

        Of a large file that `may_be_there` already, it asks first. `ends_sync` is asked just
        before the last part whether anything else waits.
        """
        patch = self._patch
        if patch is None or patch.file_id != file.id or patch.offset is None:
            # The reply to the last try may be all that was lost.
            is_large = file.content.br_size > _WORTH_ASKING_BYTES
            if may_be_there and is_large and self._client.has_file(file.id):
                return Accepted([file.id])
        if patch is None or patch.file_id != file.id:
            try:
                patch = self._first_patch(file)
            except DamagedBlob:
                # The owner may have uploaded the original instead.
                if self._client.has_file(file.id):
                    return Accepted([file.id])
                raise
        try:
            return self._send_part(patch, file.name, ends_sync)
        except UnusablePatch as error:
            if patch.has_base and error.code in ("base_gone", "bad_patch"):
                self._make(file, None)
                return None
            self.close()
            size = file.content.br_size
            pieces = self._store.contents.read(file.content, "br")
            return self._client.send_whole(file.name, pieces, size)

    def close(self) -> None:
        if self._patch:
            self._patch.data.close()
        self._patch = None

    def _first_patch(self, file: StoredFile) -> _Patch:
        base = queue.base_for(self._store, file)
        if base is not None:
            with suppress(DamagedBlob):
                patch = self._make(file, base)
                # A small patch costs little more than asking whether its base is still there.
                if patch.size <= _LARGEST_PART or self._client.has_file(base.id):
                    return patch
        return self._make(file, None)

    def _make(self, file: StoredFile, base: StoredFile | None) -> _Patch:
        """Make a patch. It heeds no free-space floor, since sending is what lets files expire."""
        self.close()
        read, content = self._store.contents.read, file.content
        source = Base(base.id, base.content.size, read(base.content)) if base else None
        data, digest = self._store.scratch.spool(), hashlib.sha256()
        try:
            with disk_errors():
                for piece in make_patch(
                    Target(content.size, content.sha256), read(content), source
                ):
                    digest.update(piece)
                    data.write(piece)
                data.flush()
        except BaseException:
            with suppress(OSError):
                data.close()
            raise
        size = data.tell()
        offset = 0 if size <= _WORTH_ASKING_BYTES else None
        self._patch = _Patch(file.id, base is not None, data, digest.hexdigest(), size, offset)
        return self._patch

    def _send_part(
        self, patch: _Patch, name: str, ends_sync: Callable[[], bool]
    ) -> Accepted | None:
        known, patch.offset = patch.offset, None if patch.size > _SMALLEST_PART else 0
        offset = self._client.patch_progress(patch.sha256) if known is None else known
        offset = min(offset, patch.size)
        patch.data.seek(offset)
        part = patch.data.read(self._part_bytes)
        try:
            if offset + len(part) == patch.size:
                accepted = self._client.send_last_part(
                    patch.sha256, offset, part, name, ends_sync=ends_sync()
                )
            else:
                accepted, patch.offset = None, self._client.send_part(patch.sha256, offset, part)
        except TryAgain as error:
            if error.code != "unreachable":
                self._part_bytes = max(self._part_bytes // 2, _SMALLEST_PART)
            raise
        self._part_bytes = min(self._part_bytes * 5 // 4, _LARGEST_PART)
        if accepted is None and patch.offset == offset:
            raise TryAgain("The fleet service does not keep the parts that it is sent.")
        return accepted
