"""Takes a mail apart as it streams past.

The standard library reads the headers. Its parser would hold the bodies in memory, several times.
"""

import binascii
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from email.errors import CharsetError, HeaderParseError
from email.header import decode_header, make_header
from email.message import Message
from email.parser import HeaderParser
from itertools import chain

from stanford_api.errors import TooLarge
from stanford_api.messages.archives.decompress import corrupt, peek, truncated
from stanford_api.messages.names import bare_name

MAX_HEADER_BYTES = 256 * 1024
MAX_PARTS = 1000
MAX_DEPTH = 10

_MBOX_LINE = rb"From \S{1,200} {1,9}\w{3} \w{3} [^\n]{1,50}\n"
_LEAD_IN = re.compile(rb"(?:\xef\xbb\xbf)?(?:\r?\n){0,9}(%b)?" % _MBOX_LINE)
_NEXT_MAIL = re.compile(rb"\n" + _MBOX_LINE)
_HEADER = re.compile(rb"[A-Za-z][\w.-]{0,99}:")
_USUAL_HEADER = re.compile(
    rb"^(?:From|Received|Return-Path|Delivered-To|Message-ID|MIME-Version|ARC-Seal):", re.I | re.M
)
_END_OF_HEADERS = re.compile(rb"(?:\A|\n)\r?\n")
_NOT_BASE64 = re.compile(rb"[^A-Za-z0-9+/]+")
# Longer than any line that separates two parts or two mails.
_SEPARATOR_BYTES = 1024
_MAX_FIELD_CHARS = 4000


@dataclass(frozen=True)
class MailPart:
    """An attachment or a body. A forwarded mail is one part, to be opened in turn."""

    name: str
    chunks: Iterator[bytes]
    """Read it, or leave it, before asking for the next part."""


def is_mail(head: bytes) -> bool:
    """Whether a file that starts like this is a mail, or an mbox of several."""
    text = _LEAD_IN.sub(b"", head, count=1)
    return bool(_HEADER.match(text) and _USUAL_HEADER.search(_END_OF_HEADERS.split(text, 1)[0]))


def mail_parts(chunks: Iterable[bytes]) -> Iterator[MailPart]:
    """Yield each part, decoded. A fault in the mail is raised after the parts that are whole."""
    head, chunks = peek(chunks, _SEPARATOR_BYTES)
    lead_in = _LEAD_IN.match(head)
    assert lead_in is not None
    source = _Sections(chunks)
    source.skip(lead_in.end())
    while True:
        mail = source.until(_NEXT_MAIL if lead_in[1] else None)
        for count, part in enumerate(_parts(mail, depth=0), 1):
            if count > MAX_PARTS:
                message = f"The mail holds more than the limit of {MAX_PARTS} parts"
                raise TooLarge(message, code="too_many_members")
            yield part
        _exhaust(mail)
        if source.separator is None:
            return


class _Sections:
    """Cuts a stream at separators, holding only one chunk at a time."""

    def __init__(self, chunks: Iterable[bytes]):
        self._chunks = iter(chunks)
        self._buffer = b""
        self._has_ended = False
        self.separator: re.Match[bytes] | None = None
        """What ended the last section. None is the end of the stream."""

    def skip(self, count: int) -> None:
        self._fill(count)
        self._buffer = self._buffer[count:]

    def until(self, separator: re.Pattern[bytes] | None) -> Iterator[bytes]:
        while True:
            self._fill(4 * _SEPARATOR_BYTES)
            buffer = self._buffer
            # Near the buffer's end, a separator may be only partly there.
            certain = len(buffer) - (0 if self._has_ended else _SEPARATOR_BYTES)
            found = separator.search(buffer) if separator else None
            if found and found.start() < certain:
                self.separator, self._buffer = found, buffer[found.end() :]
                yield buffer[: found.start()].removesuffix(b"\r")
                return
            if self._has_ended:
                self.separator, self._buffer = None, b""
                yield buffer
                return
            # One byte stays too, as it may be the carriage return before a separator.
            self._buffer = buffer[certain - 1 :]
            yield buffer[: certain - 1]

    def _fill(self, count: int) -> None:
        while len(self._buffer) < count and not self._has_ended:
            chunk = next(self._chunks, None)
            self._has_ended = chunk is None
            self._buffer += chunk or b""


def _parts(chunks: Iterator[bytes], depth: int) -> Iterator[MailPart]:
    headers, body = _split_headers(chunks)
    encoding = headers.get("content-transfer-encoding", "").strip().lower()
    if encoding.startswith("base64"):
        body = _from_base64(body)
    elif encoding.startswith("quoted-printable"):
        body = _from_quoted_printable(body)
    boundary = _boundary(headers)
    if boundary is None:
        yield MailPart(_file_name(headers), body)
        return
    if depth >= MAX_DEPTH:
        message = f"The mail's parts are nested deeper than the limit of {MAX_DEPTH}"
        raise TooLarge(message, code="too_many_layers")
    # The line break that ends a separator stays, since it may also begin the next one.
    separator = re.compile(rb"\n--%b(?:(--)|[ \t]{0,200}(?=\r?\n))" % re.escape(boundary))
    source = _Sections(chain([b"\n"], body))
    _exhaust(source.until(separator))
    if source.separator is not None and source.separator[1]:
        # It holds nothing, but must count towards the limit.
        yield MailPart("", iter(()))
    while source.separator is not None and not source.separator[1]:
        section = source.until(separator)
        yield from _parts(_without_first_line(section), depth + 1)
        _exhaust(section)
    if source.separator is None:
        raise truncated("mail")


def _without_first_line(chunks: Iterator[bytes]) -> Iterator[bytes]:
    return chain([next(chunks).partition(b"\n")[2]], chunks)


def _split_headers(chunks: Iterator[bytes]) -> tuple[Message, Iterator[bytes]]:
    block = b""
    end = None
    while end is None and len(block) <= MAX_HEADER_BYTES:
        chunk = next(chunks, None)
        if chunk is None:
            break
        block += chunk
        end = _END_OF_HEADERS.search(block)
    size = end.end() if end else len(block)
    if size > MAX_HEADER_BYTES:
        raise TooLarge(f"The mail's headers are over the limit of {MAX_HEADER_BYTES} bytes")
    try:
        text = block[:size].decode()
    except UnicodeDecodeError:
        text = block[:size].decode("latin-1")
    parsed, headers = HeaderParser().parsestr(text), Message()
    # The library's parsing of parameters takes quadratic time.
    for name in ("content-type", "content-disposition", "content-transfer-encoding"):
        headers[name] = re.sub(r"\r?\n", "", str(parsed.get(name, ""))[:_MAX_FIELD_CHARS])
    return headers, chain([block[size:]], chunks)


def _boundary(headers: Message) -> bytes | None:
    if headers.get_content_maintype() != "multipart":
        return None
    try:
        boundary = (headers.get_boundary() or "").encode()
    except (TypeError, ValueError):
        boundary = b""
    if not 0 < len(boundary) <= 200:
        raise corrupt("mail", "it does not say where its parts begin")
    return boundary


def _file_name(headers: Message) -> str:
    """Return a part's name, or none if it cannot be decoded: content is what counts."""
    try:
        name = headers.get_filename() or ""
        # Against the standard, most mail programs encode a name as they would a subject.
        return bare_name(str(make_header(decode_header(name))) if "=?" in name else name)
    except (HeaderParseError, CharsetError, LookupError, TypeError, ValueError):
        return ""


def _from_base64(chunks: Iterable[bytes]) -> Iterator[bytes]:
    digits = b""
    for chunk in chunks:
        # Padding ends the data. A mailing list may have put its footer after that.
        data, padding, _ = chunk.partition(b"=")
        digits += _NOT_BASE64.sub(b"", data)
        whole = len(digits) - len(digits) % 4
        yield binascii.a2b_base64(digits[:whole])
        digits = digits[whole:]
        if padding:
            break
    if len(digits) > 1:
        yield binascii.a2b_base64(digits + b"==")


def _from_quoted_printable(chunks: Iterable[bytes]) -> Iterator[bytes]:
    held = b""
    for chunk in chunks:
        data = held + chunk
        unfinished = data.find(b"=", max(len(data) - 2, 0))
        whole = len(data) if unfinished < 0 else unfinished
        yield binascii.a2b_qp(data[:whole])
        held = data[whole:]
    yield binascii.a2b_qp(held)


def _exhaust(chunks: Iterator[bytes]) -> None:
    deque(chunks, maxlen=0)
