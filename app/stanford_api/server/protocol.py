"""uvicorn's HTTP/1.1, with limits on a request's head, and mended for the clients that we meet."""

import asyncio
import math
import sys
from functools import lru_cache
from itertools import chain
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
    RequestResponseCycle,
)

MAX_HEAD_BYTES = 64 * 1024
_HEAD_SECONDS = 60
# On Windows the event loop fails if it has to watch more than 512 sockets.
_MAX_CONNECTIONS = 450 if sys.platform == "win32" else sys.maxsize

_ERROR = """<?xml version="1.0" encoding="utf-8"?>
<Error>
  <Code>{status}</Code>
  <Message>{message}</Message>
</Error>
"""
_UNUSUAL_CAPITALS = {b"etag": b"ETag", b"www": b"WWW", b"stanford": b"StanForD", b"id": b"ID"}


class _HeadTooLarge(Exception):
    pass


class GuardedProtocol(HttpToolsProtocol):
    """Bounds the size and time of a head, ignores Upgrade, and capitalises header names."""

    _timer: asyncio.TimerHandle
    _head_deadline = math.inf
    _in_head = False
    _head_bytes = 0
    _reads_in_head = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        has_room = len(self.connections) <= _MAX_CONNECTIONS
        self._head_deadline = self.loop.time() + (_HEAD_SECONDS if has_room else 0)
        self._watch_deadline()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        was_in_head = self._in_head
        try:
            self._parse(data)
        except httptools.HttpParserError:
            self.send_400_response("")
            return
        # The parser hands over no header until it ends, so count what goes in meanwhile.
        if was_in_head and self._in_head:
            self._reads_in_head += len(data)
            if self._reads_in_head > MAX_HEAD_BYTES:
                self._head_bytes = self._reads_in_head
                self.send_400_response("")

    def _parse(self, data: bytes) -> None:
        """Feed the parser. A request that offers an upgrade is parsed again, without the offer.

        Java and `curl --http2` offer h2c, and the parser would take the body for HTTP/2.
        """
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if not self._should_upgrade():
                    return  # CONNECT, which no route takes
                data = self._head_without_upgrade() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def _should_upgrade(self) -> bool:
        """Keep uvicorn from starting on a request that `_parse` will give it again."""
        return any(name == b"upgrade" for name, _ in self.headers)

    def _head_without_upgrade(self) -> bytes:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        lines = (b"%s: %s\r\n" % header for header in self.headers if header[0] != b"upgrade")
        return b"%s %s HTTP/%s\r\n%s\r\n" % (method, self.url, version, b"".join(lines))

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        cycle.transport = cast(asyncio.Transport, _CapitalisingTransport(self.transport))
        super()._start_asgi_task(cycle, app)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_head, self._head_bytes, self._reads_in_head = True, 0, 0

    def on_headers_complete(self) -> None:
        self._in_head, self._head_deadline = False, math.inf
        self._head_bytes = len(self.url) + sum(map(len, chain.from_iterable(self.headers)))
        if self._head_bytes > MAX_HEAD_BYTES:
            raise _HeadTooLarge
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
            return
        # The deadline ends an idle connection too, which spares uvicorn's timer for each request.
        self._head_deadline = self.loop.time() + self.timeout_keep_alive + _HEAD_SECONDS
        self.flow.resume_reading()

    def send_400_response(self, msg: str) -> None:
        status, message = 400, "The request is not valid HTTP"
        if self._head_bytes > MAX_HEAD_BYTES:
            status, message = 431, f"The request's head is over the limit of {MAX_HEAD_BYTES} bytes"
        body = _ERROR.format(status=status, message=message).encode()
        headers = (
            *self.server_state.default_headers,
            (b"content-type", b"application/xml"),
            (b"content-length", b"%d" % len(body)),
            (b"connection", b"close"),
        )
        head = b"".join(b"%s: %s\r\n" % (_capitalised(name), value) for name, value in headers)
        self.transport.write(STATUS_LINE[status] + head + b"\r\n" + body)
        self.transport.close()

    def _watch_deadline(self) -> None:
        """Drop a connection whose head is late. One timer serves all of its requests."""
        left = self._head_deadline - self.loop.time()
        self._timer = self.loop.call_later(min(left, _HEAD_SECONDS), self._watch_deadline)
        if left <= 0:
            self._timer.cancel()
            self.transport.abort()


class _CapitalisingTransport:
    """Writes one reply, with its header names spelt as the standard spells them.

    uvicorn puts them in lower case, and some clients look them up by exact case.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._has_sent_head = False
        self.close, self.is_closing = transport.close, transport.is_closing

    def write(self, data: bytes) -> None:
        if not self._has_sent_head and not data.startswith(b"HTTP/1.1 100 "):
            self._has_sent_head = True
            status, *lines = data.split(b"\r\n")
            data = b"\r\n".join([status, *map(_capitalised_line, lines)])
        self._transport.write(data)


# Most lines are the same in every reply.
@lru_cache(maxsize=256)
def _capitalised_line(line: bytes) -> bytes:
    name, colon, value = line.partition(b":")
    return _capitalised(name) + colon + value


@lru_cache(maxsize=128)
def _capitalised(name: bytes) -> bytes:
    return b"-".join(_UNUSUAL_CAPITALS.get(word) or word.title() for word in name.split(b"-"))
