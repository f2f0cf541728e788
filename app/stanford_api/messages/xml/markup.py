"""Takes out of UTF-8 XML all that a parser would have to hold whole, or must never see.

Comments and processing instructions (the declaration too) lose their content, CDATA becomes
escaped text, and a DTD or an endless tag is refused. Lines keep their numbers.
"""

import re

from stanford_api.errors import InvalidInput, TooLarge, UnsupportedType

MAX_TAG_BYTES = 64 * 1024
SHORT_TAG_BYTES = 128

# Stands where something was taken out, so that the parser still judges whether it belonged there.
SEAM = b"<!---->"

_CDATA = b"<![CDATA["
_DOCTYPE = b"<!DOCTYPE"
_ENDINGS = {b"<!--": b"--", b"<?": b"?>", _CDATA: b"]]>"}
_OPENING = re.compile(rb"<(?:!--|\?|!\[CDATA\[|!(?i:DOCTYPE))")
_WHOLE_TAG = re.compile(rb"""<(?:[^"'<>]++|"[^"<]*+"|'[^'<]*+')*+>""")
_FAR_FROM_NEXT_TAG = re.compile(rb"<[^<]{%d}" % SHORT_TAG_BYTES)
# What a power cut leaves in space that was set aside for a file, and the DOS end-of-file mark.
_PADDING = b"\0\x1a"


def malformed(line: int, reason: str) -> InvalidInput:
    return InvalidInput(f"The XML is malformed at line {line}: {reason}", code="malformed_xml")


class MarkupFilter:
    def __init__(self, warnings: list[str]):
        self._warnings = warnings
        self._held = b""
        self._ending = b""
        self._is_padded = False
        self.line = 1

    def feed(self, data: bytes, *, final: bool) -> bytes:
        """Filter the next piece, which should be no longer than MAX_TAG_BYTES."""
        data = self._held + self._without_padding(data)
        if self._held[:1] == b"<" and not self._ending:
            self._check_first_tag(data)
        if self._ending or b"!" in data or b"?" in data:
            passed, rest = self._filter(data)
        else:
            passed, rest = b"", data
        keep = len(rest) if self._ending else 0 if final else _unfinished_tag_length(rest)
        self._held = rest[len(rest) - keep :]
        passed += rest[: len(rest) - keep]
        self.line += passed.count(b"\n")
        if final and self._ending:
            passed += b"<!--"
        if final and self._is_padded:
            self._warnings.append("The file ends in padding bytes, which were ignored")
        return passed

    def _without_padding(self, data: bytes) -> bytes:
        content = data.rstrip(_PADDING)
        if content and self._is_padded:
            raise malformed(self.line, "it holds a control character")
        self._is_padded |= len(content) < len(data)
        return content

    def _check_first_tag(self, data: bytes) -> None:
        if len(data) <= MAX_TAG_BYTES or _OPENING.match(data):
            return
        if data.find(b"<", 1, MAX_TAG_BYTES) < 0 and not _WHOLE_TAG.match(data, 0, MAX_TAG_BYTES):
            message = f"The tag at line {self.line} is over the limit of {MAX_TAG_BYTES} bytes"
            raise TooLarge(message, code="tag_too_long")

    def _filter(self, data: bytes) -> tuple[bytes, bytes]:
        """Return what can be passed on, and the rest: plain markup, or the start of an ending."""
        passed: list[bytes] = []
        position = 0
        while True:
            if self._ending:
                position = self._pass_section(data, position, passed)
                if self._ending:
                    break
            opening = _OPENING.search(data, position)
            if opening is None:
                break
            if opening[0].upper() == _DOCTYPE:
                raise self._refuse_doctype(data, opening.end())
            passed += data[position : opening.start()], SEAM
            position, self._ending = opening.end(), _ENDINGS[opening[0]]
        return b"".join(passed), data[position:]

    def _pass_section(self, data: bytes, start: int, passed: list[bytes]) -> int:
        ending = self._ending
        is_comment = ending == b"--"
        end = data.find(ending, start, len(data) - is_comment)
        body = data[start : end if end >= 0 else max(start, len(data) - 2)]
        if ending == b"]]>":
            passed.append(
                body.replace(b"&", b"&amp;").replace(b"<", b"&lt;").replace(b">", b"&gt;")
            )
        else:
            passed.append(b"\n" * body.count(b"\n"))
        if end < 0:
            return start + len(body)
        if is_comment and data[end + 2 : end + 3] != b">":
            raise malformed(self.line + data.count(b"\n", 0, end), "a comment holds '--'")
        self._ending = b""
        passed.append(SEAM)
        return end + len(ending) + is_comment

    def _refuse_doctype(self, data: bytes, position: int) -> InvalidInput | UnsupportedType:
        if data[position : position + 5].lower() == b" html":
            message = "This is not a StanForD 2010 file: it is a web page"
            return UnsupportedType(message, code="not_stanford")
        line = self.line + data.count(b"\n", 0, position)
        return InvalidInput(f"The XML has a DTD at line {line}; DTDs are not allowed", code="dtd")


def long_tag_lengths(data: bytes) -> list[int]:
    """Return the lengths of the tags that are longer than SHORT_TAG_BYTES."""
    tags = (_WHOLE_TAG.match(data, found.start()) for found in _FAR_FROM_NEXT_TAG.finditer(data))
    return [len(tag[0]) for tag in tags if tag and len(tag[0]) > SHORT_TAG_BYTES]


def _unfinished_tag_length(data: bytes) -> int:
    start = data.rfind(b"<")
    return 0 if start < 0 or _WHOLE_TAG.match(data, start) else len(data) - start
