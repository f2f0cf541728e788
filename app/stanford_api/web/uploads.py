"""Receives request bodies: a bounded number at a time, up to a size, and none for ever."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import BinaryIO
from weakref import WeakValueDictionary

from starlette.requests import Request
from starlette.types import Message

from stanford_api.common.dispositions import name_in
from stanford_api.errors import InvalidInput, TimedOut, TooLarge, Unavailable
from stanford_api.messages.archives.unpack import check_content_encoding
from stanford_api.messages.archives.upload import Upload
from stanford_api.settings import MIB
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.store import Store

_QUEUE_SECONDS = 20


class Uploads:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._slots = asyncio.Semaphore(store.settings.max_uploads)
        self._slots_of: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def limited(self, request: Request, max_bytes: int) -> Request:
        """Return the same request, with a body that fails if it is too large, slow or cut short."""
        if _declared_size(request) > max_bytes:
            raise _too_large(max_bytes)
        started, size, has_ended = 0.0, 0, False

        async def receive() -> Message:
            nonlocal started, size, has_ended
            if has_ended:
                return await request.receive()
            started = started or time.monotonic()
            message = await self._next_piece(request, started, size)
            before, size = size, size + len(message.get("body", b""))
            if size > max_bytes:
                raise _too_large(max_bytes)
            if size // MIB > before // MIB:
                self._store.scratch.require_space()
            has_ended = not message.get("more_body")
            return message

        return Request(request.scope, receive)

    @asynccontextmanager
    async def admitted(
        self, request: Request, *, sender: str, max_bytes: int
    ) -> AsyncIterator[Request]:
        """Hold an upload slot, and give the request `limited`, if the disk has room for it."""
        limited = self.limited(request, max_bytes)
        async with self._slot(sender):
            self._store.scratch.require_space(_declared_size(request))
            yield limited

    @asynccontextmanager
    async def spooled(
        self, request: Request, *, sender: str, max_bytes: int
    ) -> AsyncIterator[Upload]:
        """Give the whole body, in a temporary file that goes when the block ends."""
        encoding = ", ".join(request.headers.getlist("content-encoding"))
        check_content_encoding(encoding)
        name = name_in(request.headers.get("content-disposition", ""))
        async with self.admitted(request, sender=sender, max_bytes=max_bytes) as limited:
            file = self._store.scratch.spool()
            try:
                await self._copy(limited, file)
                yield Upload(file, name, encoding)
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

    async def _next_piece(self, request: Request, started: float, size: int) -> Message:
        settings = self._store.settings
        idle, rate = settings.upload_idle_seconds, settings.upload_min_bytes_per_second
        earned = size / rate - (time.monotonic() - started)
        try:
            async with asyncio.timeout(idle + min(earned, 0)):
                message = await request.receive()
        except TimeoutError:
            raise TimedOut(
                f"The upload stood still for {idle:g} seconds, or ran below {rate} bytes a second"
            ) from None
        if message["type"] != "http.request":
            raise InvalidInput("The connection closed before the body ended", code="hung_up")
        return message

    async def _copy(self, request: Request, file: BinaryIO) -> None:
        pending = bytearray()
        async for piece in request.stream():
            pending += piece
            # The stream ends with an empty piece.
            if len(pending) >= MIB or not piece:
                await asyncio.to_thread(_write, file, pending)
                pending = bytearray()


def _write(file: BinaryIO, data: bytearray) -> None:
    with disk_errors():
        file.write(data)
        file.flush()


def _declared_size(request: Request) -> int:
    return int(request.headers.get("content-length") or 0)


def _too_large(max_bytes: int) -> TooLarge:
    return TooLarge(f"The body is larger than the limit of {max_bytes} bytes")
