"""Takes the embedded documents and attachments out of an envelope, one at a time."""

import binascii
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.decompress import peek
from stanford_api.messages.archives.spooling import spool
from stanford_api.messages.reader import XmlStream
from stanford_api.messages.types import NAMESPACE, TYPES
from stanford_api.messages.xml.charsets import is_classic, other_format
from stanford_api.messages.xml.walker import Element, Rule

_ROOTS = "|".join(kind.root for kind in TYPES.values())
_SIGNS = (re.compile(f"[<:](?:{_ROOTS})[\\s/>]".encode()), re.compile(NAMESPACE.encode()))
_OVERLAP = 64
# UTF-7 and EBCDIC, in which the signs above would not show.
_DISGUISED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["'][^"']*utf-?7|^Lo\xa7\x94""", re.I)
_ZIP_END = b"PK\x05\x06\0\0\0\0"
_BLANKS = " \t\r\n\ufeff"


@dataclass(frozen=True)
class Part:
    line: int
    is_attachment: bool
    content: IO[bytes]


def for_each_part(
    chunks: Iterable[bytes], visit: Callable[[Part], None], max_depth: int, scratch: Path
) -> bool:
    """Call `visit` with each embedded part. Returns whether any part is external instead."""
    external: set[str] = set()
    with spool(scratch) as content:
        extractor = _Extractor(content, visit)
        outside = Rule(end=partial(external.add, "seen"))
        holder = Rule({"{*}ExternalDocument": outside, "{*}ExternalAttachment": outside})
        for name in ("{*}EmbeddedDocument", "{*}EmbeddedAttachment"):
            holder.children[name] = Rule(
                start=extractor.start, text=extractor.write, end=extractor.end
            )
        # Any namespace will do, since a machine may not look at it.
        message = Rule({"{*}MessageDocument": holder, "{*}MessageAttachment": holder})
        root = Rule({"{*}StanForD2010Message": message})
        stream = XmlStream(lambda _: root, max_depth=max_depth, exact_text=True)
        for chunk in chunks:
            stream.feed(chunk)
        stream.close()
    return bool(external)


class _Extractor:
    def __init__(self, content: IO[bytes], visit: Callable[[Part], None]):
        self._visit = visit
        self._part = Part(0, False, content)
        self._claims_base64 = False
        self._is_base64: bool | None = None
        self._digits = ""

    def start(self, element: Element) -> None:
        content = self._part.content
        content.seek(0)
        content.truncate()
        self._part = Part(element.sourceline or 0, str(element.tag).endswith("Attachment"), content)
        self._claims_base64 = element.get("encodingMethod", "").strip().lower() == "base64"
        self._is_base64 = None

    def write(self, text: str) -> None:
        if self._is_base64 is None:
            if not (text := text.lstrip(_BLANKS)):
                return
            self._is_base64 = self._claims_base64 and text[0] != "<"
            if not self._is_base64:
                # The text is decoded already; a mark overrules whatever encoding it declares.
                text = "\ufeff" + text
        if self._is_base64:
            digits = self._digits + "".join(text.split())
            whole = len(digits) - len(digits) % 4
            self._digits = digits[whole:]
            self._write_base64(digits[:whole])
        else:
            self._part.content.write(text.encode())

    def end(self) -> None:
        self._write_base64(self._digits + "=" * (-len(self._digits) % 4))
        self._digits = ""
        self._visit(self._part)

    def _write_base64(self, digits: str) -> None:
        try:
            self._part.content.write(binascii.a2b_base64(digits, strict_mode=True))
        except ValueError:
            message = f"The embedded text at line {self._part.line} is not valid Base64"
            raise InvalidInput(message, code="invalid_base64") from None


def may_be_message(chunks: Iterable[bytes]) -> bool:
    """Whether a machine might take this unpacked attachment for a StanForD file of any age."""
    head, chunks = peek(chunks, 1024)
    # Without its zero bytes, UTF-16 and UTF-32 text reads as ASCII.
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if is_classic(start.decode("latin-1")) or _DISGUISED.search(start):
        return True
    if other_format(head) and not head.startswith(b"%PDF"):
        return True
    text = raw = b""
    for chunk in chunks:
        text = text[-_OVERLAP:] + chunk.replace(b"\0", b"")
        raw = raw[-_OVERLAP:] + chunk
        # Unzip programs find an archive from its end, whatever stands before it.
        if _ZIP_END in raw or any(sign.search(text) for sign in _SIGNS):
            return True
    return False
