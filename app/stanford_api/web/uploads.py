"""Receives request bodies to disk, a bounded number at a time, and none for ever."""

import asyncio
import time
import weakref
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import BinaryIO

from starlette.types import Receive

from stanford_api.errors import InvalidInput, TimedOut, TooLarge, Unavailable
from stanford_api.settings import MIB
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.store import Store

_QUEUE_SECONDS = 20
_WRITE_BYTES = MIB


class Uploads:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._slots = asyncio.Semaphore(store.settings.max_uploads)
        self._slots_of: weakref.WeakValueDictionary[str, asyncio.Semaphore]
        self._slots_of = weakref.WeakValueDictionary()

    @asynccontextmanager
    async def received(
        self, receive: Receive, headers: Mapping[str, str], *, sender: str, max_bytes: int
    ) -> AsyncIterator[BinaryIO]:
        """The whole body, in a file that goes when the block ends."""
        declared = int(headers.get("content-length") or 0)
        if declared > max_bytes:
            raise _too_large(max_bytes)
        async with self._slot(sender):
            self._store.scratch.require_space(declared)
            file = self._store.scratch.spool()
            try:
                await self._copy(receive, file, max_bytes)
                yield file
            finally:
                # Freeing a large file takes a while.
                with suppress(OSError):
                    await asyncio.to_thread(file.close)

    @asynccontextmanager
    async def _slot(self, sender: str) -> AsyncIterator[None]:
        # One sender cannot take every slot.
        share = max(self._store.settings.max_uploads // 8, 1)
        own = self._slots_of.setdefault(sender, asyncio.Semaphore(share))
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(_QUEUE_SECONDS):
                    await held.enter_async_context(own)
                    await held.enter_async_context(self._slots)
            except TimeoutError:
                raise Unavailable(
                    f"Too many uploads at once. The limit is {share} for each sender, "
                    f"and {self._store.settings.max_uploads} in all",
                    code="too_many_uploads",
                ) from None
            yield

    async def _copy(self, receive: Receive, file: BinaryIO, max_bytes: int) -> None:
        started, size, written = time.monotonic(), 0, 0
        pending: list[bytes] = []
        more = True
        while more:
            piece, more = await self._next_piece(receive, started, size)
            size += len(piece)
            if size > max_bytes:
                raise _too_large(max_bytes)
            pending.append(piece)
            if size - written >= _WRITE_BYTES or not more:
                await asyncio.to_thread(self._write, file, pending)
                pending, written = [], size

    async def _next_piece(self, receive: Receive, started: float, size: int) -> tuple[bytes, bool]:
        settings = self._store.settings
        idle, rate = settings.upload_idle_seconds, settings.upload_min_bytes_per_second
        earned = size / rate - (time.monotonic() - started)
        try:
            async with asyncio.timeout(idle + min(earned, 0)):
                message = await receive()
        except TimeoutError:
            raise TimedOut(
                f"The upload stood still for {idle:g} seconds, or ran below {rate} bytes a second"
            ) from None
        if message["type"] != "http.request":
            raise InvalidInput("The connection closed before the body ended", code="hung_up")
        return message.get("body", b""), message.get("more_body", False)

    def _write(self, file: BinaryIO, pieces: list[bytes]) -> None:
        self._store.scratch.require_space()
        with disk_errors():
            file.writelines(pieces)
            file.flush()


def _too_large(max_bytes: int) -> TooLarge:
    return TooLarge(f"The body is larger than the limit of {max_bytes} bytes")
