"""Replies in the standard's XML forms. Each has a true Content-Length."""

import asyncio
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import quote
from xml.sax.saxutils import escape

from starlette.types import Receive, Send

from stanford_api import errors
from stanford_api.common.text import printable
from stanford_api.errors import StanfordError
from stanford_api.web.failures import headers_for, presentable, status_of
from stanford_api.web.services import Pool

log = logging.getLogger(__name__)

_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'
_STALLED_READER_SECONDS = 600

# The standard fixes these messages, so what else there is to say goes in a header.
_FIXED_MESSAGES: dict[type, str] = {
    errors.Unauthorized: "Unauthorized",
    errors.NotFound: "Not found",
    errors.UnsupportedType: "Unsupported file type",
    errors.UnsupportedVersion: "Unsupported file version",
}


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    """Lower-case names. One that sets content-length has also settled its own encoding."""
    rest: Iterator[bytes] | None = None
    """What follows `body`. Reading it may block."""

    def raw_headers(self) -> list[tuple[bytes, bytes]]:
        defaults = {"content-type": "application/xml", "content-length": str(len(self.body))}
        # The length of a 304 would be taken for that of the file.
        headers = self.headers if self.status == 304 else defaults | self.headers
        return [(name.encode(), value.encode()) for name, value in headers.items()]

    async def send_to(self, receive: Receive, send: Send, pool: Pool) -> None:
        start = {"type": "http.response.start", "status": self.status}
        await send(start | {"headers": self.raw_headers()})
        await send({"type": "http.response.body", "body": self.body, "more_body": bool(self.rest)})
        if self.rest is None:
            return
        hung_up = asyncio.ensure_future(_until_disconnect(receive))
        try:
            while (piece := await pool.run(partial(next, self.rest, None))) is not None:
                if hung_up.done():
                    return
                async with asyncio.timeout(_STALLED_READER_SECONDS):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
            await send({"type": "http.response.body"})
        except (StanfordError, TimeoutError) as error:
            # The status has gone out. A body short of its Content-Length tells the client.
            log.error("A download was cut short: %s", str(error) or "the reader stalled")
        finally:
            hung_up.cancel()


def element(name: str, text: object) -> str:
    return f"<{name}>{escape(_xml_text(str(text)))}</{name}>"


def parent(name: str, children: Iterable[str]) -> str:
    lines = "\n".join(children)
    return f"<{name}>\n  {_indented(lines)}\n</{name}>" if lines else f"<{name}/>"


def document(root: str, status: int = 200) -> Reply:
    return Reply(status, f"{_DECLARATION}{root}\n".encode())


def entries(values: Iterable[str], status: int = 200) -> Reply:
    return document(parent("Response", (element("Entry", value) for value in values)), status)


def error_reply(failure: Exception) -> Reply:
    error = presentable(failure)
    status = status_of(error)
    fixed = next((text for kind, text in _FIXED_MESSAGES.items() if isinstance(error, kind)), None)
    reply = error_document(status, fixed or error.message, error.entries)
    reply.headers.update(headers_for(error))
    # What is hidden and what is absent must look the same.
    if status not in (401, 404):
        reply.headers["stanford-error-code"] = error.code
    if fixed and status == 403:
        reply.headers["stanford-error-detail"] = quote(error.message[:500], safe=" ,.:;()'/=<>")
    return reply


def error_document(status: int, message: str, details: Iterable[str] = ()) -> Reply:
    children = [element("Code", status), element("Message", message)]
    return document(parent("Error", children + [element("Entry", e) for e in details]), status)


def _xml_text(text: str) -> str:
    # Ids go back into URLs, so every space that XML can carry stays as it is.
    if text.isprintable():
        return text
    return "".join(char if char > "\x9f" and char < "\ud800" else printable(char) for char in text)


def _indented(lines: str) -> str:
    return lines.replace("\n", "\n  ")


async def _until_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
