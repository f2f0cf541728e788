"""What happens before a request reaches the application: limits on its head, and XML errors."""

import asyncio

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from stanford_api.web.replies import error_document

MAX_HEAD_BYTES = 64 * 1024
_HEAD_SECONDS = 60


class _HeadTooLarge(Exception):
    pass


class GuardedProtocol(HttpToolsProtocol):
    """uvicorn alone would read a request's head for ever, however slow or large it is."""

    _head_timer: asyncio.TimerHandle | None = None
    _in_head = False
    _head_bytes = 0
    _reads_in_head = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_head(_HEAD_SECONDS)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        was_in_head = self._in_head
        super().data_received(data)
        # The parser hands over no header until it ends, so count what goes in meanwhile.
        if was_in_head and self._in_head:
            self._reads_in_head += len(data)
            if self._reads_in_head > MAX_HEAD_BYTES:
                self._head_bytes = self._reads_in_head
                self.send_400_response("")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_head, self._head_bytes, self._reads_in_head = True, 0, 0

    def on_headers_complete(self) -> None:
        self._in_head = False
        self._stop_timer()
        self._head_bytes = len(self.url) + sum(
            len(name) + len(value) for name, value in self.headers
        )
        if self._head_bytes > MAX_HEAD_BYTES:
            raise _HeadTooLarge
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        is_pipelined = bool(self.pipeline)
        super().on_response_complete()
        if not is_pipelined and not self.transport.is_closing():
            self._await_head(self.timeout_keep_alive + _HEAD_SECONDS)

    def send_400_response(self, msg: str) -> None:
        status, message = 400, "The request is not valid HTTP"
        if self._head_bytes > MAX_HEAD_BYTES:
            status, message = 431, f"The request's head is over the limit of {MAX_HEAD_BYTES} bytes"
        reply = error_document(status, message)
        reply.headers["connection"] = "close"
        headers = (*self.server_state.default_headers, *reply.raw_headers())
        head = b"".join(b"%s: %s\r\n" % header for header in headers)
        self.transport.write(STATUS_LINE[status] + head + b"\r\n" + reply.body)
        self.transport.close()

    def _await_head(self, seconds: float) -> None:
        self._stop_timer()
        self._head_timer = self.loop.call_later(seconds, self.transport.abort)

    def _stop_timer(self) -> None:
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None
