"""Replies that are made for one request, and the standard's XML forms of them."""

from collections.abc import Iterable
from functools import lru_cache, partial
from xml.sax.saxutils import escape

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from stanford_api.common.text import printable
from stanford_api.web.context import context_of
from stanford_api.web.negotiation import compressed

_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'
# More than this is compressed in a thread.
_SMALL_BYTES = 16 * 1024
# Most replies are the same few: above all, a poll's empty list.
_TINY_BYTES = 64
_compressed_once = lru_cache(maxsize=64)(compressed)


class CompressedResponse(Response):
    """Is compressed as the request allows, and by default is never cached."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        context = context_of(scope)
        accepted, body = context.headers.get("accept-encoding", ""), bytes(self.body)
        if len(body) <= _TINY_BYTES:
            encoding, self.body = _compressed_once(body, accepted)
        elif len(body) <= _SMALL_BYTES:
            encoding, self.body = compressed(body, accepted)
        else:
            encoding, self.body = await context.state.requests.run(
                partial(compressed, body, accepted)
            )
        self.headers.setdefault("cache-control", "no-store")
        self.raw_headers.append((b"vary", b"Accept-Encoding"))
        if encoding != "identity":
            self.raw_headers.append((b"content-encoding", encoding.encode()))
            self.headers["content-length"] = str(len(self.body))
        await super().__call__(scope, receive, send)


class XmlResponse(CompressedResponse):
    media_type = "application/xml"


def element(name: str, text: object) -> str:
    return f"<{name}>{escape(_xml_text(str(text)))}</{name}>"


def parent(name: str, children: Iterable[str]) -> str:
    lines = "\n".join(children).replace("\n", "\n  ")
    return f"<{name}>\n  {lines}\n</{name}>" if lines else f"<{name}/>"


def document(root: str, status: int = 200) -> XmlResponse:
    return XmlResponse(f"{_DECLARATION}{root}\n", status)


def entries(values: Iterable[str], status: int = 200) -> XmlResponse:
    return document(parent("Response", (element("Entry", value) for value in values)), status)


def error_document(status: int, message: str, details: Iterable[str] = ()) -> XmlResponse:
    children = [element("Code", status), element("Message", message)]
    return document(parent("Error", children + [element("Entry", e) for e in details]), status)


def _xml_text(text: str) -> str:
    """Replace what XML cannot carry. Ids go back into URLs, so every other space stays."""
    if text.isprintable():
        return text
    return "".join(char if "\x9f" < char < "\ud800" else printable(char) for char in text)
