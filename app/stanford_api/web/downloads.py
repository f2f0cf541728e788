"""A stored file as a reply: encoding, ETag and ranges."""

import re
from collections.abc import Mapping

from stanford_api.common.dispositions import attachment
from stanford_api.storage.contents import StoredFile
from stanford_api.storage.store import Store
from stanford_api.web.negotiation import encoding_for
from stanford_api.web.replies import Reply, error_document

_ONE_RANGE = re.compile(r"bytes=\s*(\d{0,18})-(\d{0,18})", re.ASCII | re.IGNORECASE)


def download(
    store: Store, file: StoredFile, request: Mapping[str, str], *, headers_only: bool = False
) -> Reply:
    """Blocks for the first piece, so that a store that is down gives 503 and not half a reply."""
    content = file.content
    encoding = encoding_for(content, request.get("accept-encoding", ""))
    size = content.size_in(encoding)
    etag = f'"{content.sha256[:32]}-{encoding}-{size}"'
    headers = {
        "content-length": str(size),
        "content-disposition": attachment(file.name),
        "etag": etag,
        "accept-ranges": "bytes",
        "vary": "Accept-Encoding",
        "cache-control": "private, no-cache",
        # XML can carry XHTML, and the console shares this origin.
        "content-security-policy": "sandbox; default-src 'none'",
    }
    if _has_already(request.get("if-none-match"), etag):
        return Reply(
            304, headers={name: headers[name] for name in ("etag", "vary", "cache-control")}
        )
    if encoding != "identity":
        headers["content-encoding"] = encoding
    if headers_only:
        return Reply(headers=headers)
    status, start, stop = 200, 0, size
    if request.get("if-range", etag) == etag and (wanted := _range(request.get("range"), size)):
        status, (start, stop) = 206, wanted
        if start >= stop:
            reply = error_document(416, f"The range starts beyond the file's {size} bytes")
            reply.headers["content-range"] = f"bytes */{size}"
            return reply
        headers["content-range"] = f"bytes {start}-{stop - 1}/{size}"
        headers["content-length"] = str(stop - start)
    pieces = store.contents.read(content, encoding, start, stop)
    first = next(pieces)
    return Reply(status, first, headers, pieces if len(first) < stop - start else None)


def _has_already(if_none_match: str | None, etag: str) -> bool:
    tags = (tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(","))
    return any(tag in (etag, "*") for tag in tags)


def _range(header: str | None, size: int) -> tuple[int, int] | None:
    """Anything but one well-formed range gets the whole file, as HTTP allows."""
    match = _ONE_RANGE.fullmatch(header) if header else None
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return max(size - int(last), 0), size
    if last and int(last) < int(first):
        return None
    return int(first), min(int(last) + 1, size) if last else size
