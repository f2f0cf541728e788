"""A stored file as a reply: encoding, ETag and ranges."""

import asyncio
import logging
import re
from collections.abc import Mapping
from itertools import chain

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Message, Send

from stanford_api.common.dispositions import attachment
from stanford_api.errors import StanfordError
from stanford_api.storage.contents import StoredFile
from stanford_api.web.context import context_of
from stanford_api.web.negotiation import encoding_for, preferred_encodings
from stanford_api.web.responses import error_document

log = logging.getLogger(__name__)

_ONE_RANGE = re.compile(r"bytes=\s*(\d{0,18})-(\d{0,18})", re.ASCII | re.IGNORECASE)
_STALLED_READER_SECONDS = 600
# As bytes, so that no download has to encode them again.
_CACHING = ((b"vary", b"Accept-Encoding"), (b"cache-control", b"private, no-cache"))
_OF_EVERY_FILE = (
    (b"content-type", b"application/xml"),
    (b"accept-ranges", b"bytes"),
    # XML can carry XHTML, and the console shares this origin.
    (b"content-security-policy", b"sandbox; default-src 'none'"),
)


def file_response(request: Request, file: StoredFile) -> Response:
    """Return the file, or the part of it that the request asks for.

    It blocks for the first piece, so that a store that is down gives 503 and not half a reply.
    """
    context = context_of(request.scope)
    asked, content = context.headers, file.content
    encoding = encoding_for(content, asked.get("accept-encoding", ""))
    size = content.size_in(encoding)
    etag = f'"{content.sha256[:32]}-{encoding}-{size}"'
    headers = [(b"etag", etag.encode()), *_CACHING]
    if "if-none-match" in asked and _has_already(asked["if-none-match"], etag):
        return _with_headers(Response(None, 304), headers)
    headers += [(b"content-disposition", attachment(file.name).encode()), *_OF_EVERY_FILE]
    if encoding != "identity":
        headers.append((b"content-encoding", encoding.encode()))
    is_head = request.method == "HEAD"
    may_split = "range" in asked and not is_head and asked.get("if-range", etag) == etag
    wanted = _range(asked["range"], size) if may_split else None
    status, (start, stop) = (206, wanted) if wanted else (200, (0, size))
    if wanted and start >= stop:
        response = error_document(416, f"The range starts beyond the file's {size} bytes")
        response.headers["content-range"] = f"bytes */{size}"
        return response
    if wanted:
        headers.append((b"content-range", b"bytes %d-%d/%d" % (start, stop - 1, size)))
    headers.append((b"content-length", b"%d" % (stop - start)))
    if is_head:
        return _with_headers(Response(), headers)
    pieces = context.state.store.contents.read(content, encoding, start, stop)
    first = next(pieces)
    if len(first) < stop - start:
        return _with_headers(LongDownload(chain([first], pieces), status), headers)
    # Reading to the end closes the file, at less cost than dropping the reader.
    return _with_headers(Response(first + b"".join(pieces), status), headers)


def _with_headers(response: Response, headers: list[tuple[bytes, bytes]]) -> Response:
    response.raw_headers = headers
    return response


def is_short_read(asked: Mapping[str, str]) -> bool:
    """Whether the reply starts with stored bytes as they lie, with no unpacking or seeking."""
    encodings = preferred_encodings(asked.get("accept-encoding", ""))
    return "identity" not in encodings and "range" not in asked


class LongDownload(StreamingResponse):
    """Gives up on a reader that has stopped reading, and on a store that fails midway."""

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(_STALLED_READER_SECONDS):
                await send(message)

        try:
            await super().stream_response(send_in_time)
        except (StanfordError, TimeoutError) as error:
            # The status has gone out. A body short of its Content-Length tells the client.
            log.error("A download was cut short: %s", str(error) or "the reader stalled")


def _has_already(if_none_match: str, etag: str) -> bool:
    tags = (tag.strip().removeprefix("W/") for tag in if_none_match.split(","))
    return any(tag in (etag, "*") for tag in tags)


def _range(header: str | None, size: int) -> tuple[int, int] | None:
    """Return one well-formed range. Anything else gets the whole file, as HTTP allows."""
    match = _ONE_RANGE.fullmatch(header) if header else None
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return max(size - int(last), 0), size
    if last and int(last) < int(first):
        return None
    return int(first), min(int(last) + 1, size) if last else size
