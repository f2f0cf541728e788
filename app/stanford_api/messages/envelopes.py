"""Takes the embedded documents and attachments out of an envelope."""

import binascii
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from stanford_api.errors import FILE_FAULTS, InvalidInput, StanfordError, TooLarge
from stanford_api.messages.archives.decompress import PIECE_BYTES, peek
from stanford_api.messages.archives.spooling import Spooler
from stanford_api.messages.limits import MAX_NAME_CHARS
from stanford_api.messages.names import bare_name
from stanford_api.messages.types import NAMESPACE, TYPES
from stanford_api.messages.xml.charsets import is_classic, other_format
from stanford_api.messages.xml.stream import XmlStream
from stanford_api.messages.xml.walker import Element, Rule

MAX_PARTS = 1000

_ROOTS = "|".join(kind.root for kind in TYPES.values())
_SIGNS = (re.compile(f"[<:](?:{_ROOTS})[\\s/>]".encode()), re.compile(NAMESPACE.encode()))
_OVERLAP = 64
# UTF-7 and EBCDIC, in which the signs above would not show.
_DISGUISED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["'][^"']*utf-?7|^Lo\xa7\x94""", re.I)
_ZIP_END = b"PK\x05\x06\0\0\0\0"
_BLANKS = " \t\r\n"
_MARK = "\ufeff"
_DECLARATION_CHARS = 1024
_OTHER_ENCODING = re.compile(r"""<\?xml\s[^>]*?encoding\s*=\s*["'](?!utf-8["'])""", re.I)


@dataclass
class Part:
    """An embedded document or attachment, and its place among the extracted bytes."""

    line: int
    is_attachment: bool
    start: int
    size: int = 0
    name: str | None = None
    fault: StanfordError | None = None


@dataclass(frozen=True)
class OpenEnvelope:
    parts: list[Part]
    has_external: bool
    fault: StanfordError | None
    """What ended the reading early. The parts before it are whole."""
    _file: IO[bytes]

    def chunks(self, part: Part) -> Iterator[bytes]:
        if part.fault:
            raise part.fault
        end = part.start + part.size
        for start in range(part.start, end, PIECE_BYTES):
            self._file.seek(start)
            yield self._file.read(min(PIECE_BYTES, end - start))


@contextmanager
def open_envelope(
    chunks: Iterable[bytes], *, max_depth: int, spooler: Spooler
) -> Iterator[OpenEnvelope]:
    """Extract all that an envelope embeds into one temporary file."""
    extractor = _Extractor()
    with spooler(extractor.extract(chunks, max_depth)) as file:
        yield OpenEnvelope(extractor.parts, extractor.has_external, extractor.fault, file)


class _Extractor:
    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.has_external = False
        self.fault: StanfordError | None = None
        self._output: list[bytes] = []
        self._size = 0
        self._part = Part(0, False, 0)
        self._claims_base64 = False
        self._is_base64: bool | None = None
        self._held = ""
        """The start of a text, until its form is known; then Base64 digits left over."""

    def extract(self, chunks: Iterable[bytes], max_depth: int) -> Iterator[bytes]:
        stream = XmlStream(lambda _: self._rule(), max_depth=max_depth, exact_text=True)
        try:
            for chunk in chunks:
                stream.feed(chunk)
                yield from self._output
                self._output.clear()
            stream.close()
        except FILE_FAULTS as error:
            self.fault = error
        finally:
            stream.abandon()
        yield from self._output

    def _rule(self) -> Rule:
        embedded = Rule(start=self._start, text=self._write, end=self._end)
        children = {}
        for kind in ("Document", "Attachment"):
            # Any namespace will do, since a machine may not look at it.
            children[f"{{*}}Embedded{kind}"] = embedded
            children[f"{{*}}External{kind}"] = Rule(end=self._note_external)
            children[f"{{*}}{kind}Name"] = Rule(value=self._set_name)
        holder = Rule(children, end=self._end_holder)
        message = Rule({"{*}MessageDocument": holder, "{*}MessageAttachment": holder})
        return Rule({"{*}StanForD2010Message": message})

    def _note_external(self) -> None:
        self.has_external = True

    def _set_name(self, name: str) -> None:
        self._part.name = bare_name(name)[-MAX_NAME_CHARS:]

    def _end_holder(self) -> None:
        # A later name belongs to an external part, not to this one.
        self._part = Part(0, False, 0)

    def _start(self, element: Element) -> None:
        is_attachment = str(element.tag).endswith("Attachment")
        self._part = Part(element.sourceline or 0, is_attachment, self._size)
        self._claims_base64 = element.get("encodingMethod", "").strip().lower() == "base64"
        self._is_base64 = None

    def _write(self, text: str, *, is_last: bool = False) -> None:
        text, self._held = self._held + text, ""
        if self._is_base64 is None:
            text = text.lstrip(_BLANKS)
            if len(text) < _DECLARATION_CHARS and not is_last:
                self._held = text
                return
            text = self._decide_form(text)
        if not self._is_base64:
            self._emit(text.encode())
            return
        digits = "".join(text.split())
        digits += "=" * (-len(digits) % 4 if is_last else 0)
        whole = len(digits) - len(digits) % 4
        self._held = digits[whole:]
        try:
            self._emit(binascii.a2b_base64(digits[:whole], strict_mode=True))
        except ValueError:
            self._part.fault = InvalidInput("Its text is not valid Base64", code="invalid_base64")

    def _decide_form(self, text: str) -> str:
        bare = text.lstrip(_BLANKS + _MARK)
        self._is_base64 = self._claims_base64 and not bare.startswith("<")
        if self._is_base64 or not bare:
            return bare
        # The text becomes UTF-8. A mark overrules a declaration that says otherwise.
        return _MARK + bare if _OTHER_ENCODING.match(bare) else text

    def _emit(self, data: bytes) -> None:
        self._output.append(data)
        self._size += len(data)

    def _end(self) -> None:
        self._write("", is_last=True)
        self._part.size = self._size - self._part.start
        self.parts.append(self._part)
        if len(self.parts) > MAX_PARTS:
            raise TooLarge(f"The envelope holds more than the limit of {MAX_PARTS} files")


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
