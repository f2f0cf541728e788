"""A request with its reply as it came over the wire, and how to read one."""

import functools
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import brotli
import httpx
from lxml import etree

from stanford_api.common.bundled import bundled_folder

_KEPT_BYTES = 16_384
_SHOWN_CHARACTERS = 400
_SECRET_HEADERS = ("authorization", "x-api-key", "cookie", "set-cookie")
_DULL_HEADERS = ("host", "user-agent")


@dataclass(frozen=True)
class Exchange:
    request: httpx.Request
    sender: str
    status: int
    """0 when no reply came."""
    headers: httpx.Headers
    wire_size: int
    body: bytes
    """The body with its Content-Encoding undone."""
    flaw: str = ""
    """Why the reply could not be read to its end."""

    @property
    def encoding(self) -> str:
        return encoding_in(self.headers)

    @property
    def is_refusal(self) -> bool:
        """Any 4xx, since the standard names no status for what a user may not see."""
        return 400 <= self.status < 500

    def shortened(self) -> "Exchange":
        return replace(self, body=self.body[:_KEPT_BYTES])

    def transcript(self, hide: Callable[[str], str]) -> list[str]:
        request = self.request
        lines = [f"> {request.method} {request.url.raw_path.decode()}  ({self.sender})"]
        lines += _shown(">", request.headers, request.content, hide)
        if self.status:
            lines.append(f"< {self.status} {httpx.codes.get_reason_phrase(self.status)}")
            lines += _shown("<", self.headers, self.body, hide)
        if self.flaw:
            lines.append(f"< ({self.flaw})")
        return lines


def _shown(mark: str, headers: httpx.Headers, body: bytes, hide: Callable[[str], str]) -> list[str]:
    lines = [
        f"{mark} {name}: {'[secret]' if name in _SECRET_HEADERS else value}"
        for name, value in headers.multi_items()
        if name not in _DULL_HEADERS
    ]
    # Hidden before it is cut, or half a secret would get through.
    text = " ".join(hide(body[:_KEPT_BYTES].decode(errors="replace")).split())
    if text:
        more = " ..." if len(text) > _SHOWN_CHARACTERS else ""
        lines.append(f"{mark} {text[:_SHOWN_CHARACTERS]}{more}")
    return lines


def encoding_in(headers: httpx.Headers) -> str:
    return str(headers.get("content-encoding", "")).strip().lower() or "identity"


def decoded(raw: bytes, encoding: str, limit: int) -> bytes:
    """Undo a Content-Encoding, stopping soon after `limit` bytes. Raises ValueError."""
    if encoding == "identity" or not raw:
        return raw
    try:
        if encoding == "br":
            stream = brotli.Decompressor()
            body: bytes = stream.process(raw, output_buffer_limit=limit + 1)
            is_whole = stream.is_finished()
        elif encoding in ("gzip", "x-gzip", "deflate"):
            body, is_whole = _inflated(raw, 15 if encoding == "deflate" else 31, limit)
        else:
            raise ValueError(f"its Content-Encoding, {encoding}, was not asked for")
    except (zlib.error, brotli.error):
        raise ValueError(f"its body is not {encoding}, as Content-Encoding says") from None
    if not is_whole and len(body) <= limit:
        raise ValueError(f"its {encoding} stream is cut short")
    return body


def _inflated(raw: bytes, window_bits: int, limit: int) -> tuple[bytes, bool]:
    body, is_whole = bytearray(), False
    # A gzip body may be several members, one after another.
    while raw and len(body) <= limit:
        stream = zlib.decompressobj(window_bits)
        body += stream.decompress(raw, limit + 1 - len(body))
        raw, is_whole = stream.unused_data, stream.eof
    return bytes(body), is_whole


def parse(body: bytes, *, recover: bool = False) -> etree._Element:
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, recover=recover
    )
    return etree.fromstring(body, parser)


def unquoted(text: str | None) -> str:
    """Strip the quotes that the standard's examples put round values, which may be meant."""
    text = (text or "").strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def values_anywhere(body: bytes, name: str) -> list[str]:
    """Return the text of each element of this name, in any place, namespace or case."""
    try:
        root = parse(body.lstrip(), recover=True)
    except etree.XMLSyntaxError:
        return []
    elements = () if root is None else root.iter(etree.Element)
    named = (
        each for each in elements if re.split("[}:]", str(each.tag))[-1].lower() == name.lower()
    )
    return [unquoted(each.text) for each in named]


def valid_document(body: bytes, schema: str) -> etree._Element:
    """Parse a reply, unquote its values and check it against a schema. Raises ValueError."""
    try:
        root = parse(body)
        for element in root.iter(etree.Element):
            element.text = unquoted(element.text) or None
        _schema(schema).assertValid(root)
    except etree.XMLSyntaxError as error:
        raise ValueError(f"is not XML: {error.msg}") from None
    except (etree.DocumentInvalid, etree.XMLSchemaValidateError) as error:
        raise ValueError(f"does not match {schema}.xsd: {error}") from None
    return root


@functools.cache
def _schema(name: str) -> etree.XMLSchema:
    return etree.XMLSchema(parse((bundled_folder("schemas") / "api" / f"{name}.xsd").read_bytes()))
