"""Finds how a file's text is encoded, whatever it claims, and turns it into UTF-8."""

import codecs
import re

from stanford_api.common.text_files import BYTE_ORDER_MARKS
from stanford_api.errors import UnsupportedType
from stanford_api.messages.archives.decompress import empty, truncated

_HEAD_BYTES = 1024
_UNMARKED = (
    (re.compile(rb"[<\s]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0\0\0[<\s]"), "utf-32-be"),
    (re.compile(rb"[^\0]\0[^\0]\0"), "utf-16-le"),
    (re.compile(rb"\0[^\0]\0[^\0]"), "utf-16-be"),
)
# Python's codecs also hold transforms, such as "hex" and "unicode-escape", that are no charsets.
_LEGACY = re.compile(r"iso8859-|cp(125\d|437|85\d|86\d|775|932)$|koi8|mac-|shift_jis$|euc_|gb|big5")
_LEAD_IN = re.compile(r"(?:[ \t\r\n\ufeff]|<U\+FEFF>|ï»¿)*+")
_DECLARED = re.compile(r"""<\?xml\s[^>]*?encoding\s*=\s*["']\s*([^"'>\s]*)""")
# A spreadsheet or a script may have put the whole text in quotes.
_CLASSIC = re.compile(r"[\"']?\s*~?\s*\d{1,4} \d{1,2}\s[^~<]{0,200}~")
_CLASSIC_TYPE = re.compile(r"(?:^[\"']?|~)\s*1 2\s+([A-Za-z]{3})\s*~")
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7z archive; use zip or gzip",
    b"\x78\x9f\x3e\x22": "Outlook's winmail.dat; send the mail as plain text or HTML",
    b"Rar!": "a RAR archive; use zip or gzip",
    b"BZh": "compressed with bzip2; use zip or gzip",
    b"\xfd7zXZ": "compressed with xz; use zip or gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; use zip or gzip",
}

# Windows itself reads the five bytes that its code page leaves out as Latin-1.
_WINDOWS_1252 = "".join(
    bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
)
_STRAY_RUN = re.compile("[\udc80-\udcff]+")
_STRAY_BYTES = {0xDC00 + byte: _WINDOWS_1252[byte] for byte in range(0x80, 0x100)}


class Transcoder:
    """Yields the same UTF-8 wherever the chunks of the input begin and end."""

    def __init__(self, warnings: list[str]):
        self._warnings = warnings
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._encoding = ""
        self._lead_in: str | None = ""

    def feed(self, data: bytes, *, final: bool) -> bytes:
        if self._decoder is None:
            data = self._head = self._head + data
            # The declaration ends at the first ">", unless that belongs to "<U+FEFF>".
            has_tag = b">" in data[:_HEAD_BYTES].replace(b"\0", b"").replace(b"<U+FEFF>", b"")
            if not (
                final or len(data) >= _HEAD_BYTES or (has_tag and data[:1] == b"<" and data[4:])
            ):
                return b""
            self._head = data[:_HEAD_BYTES]
            self._encoding = self._choose_encoding(self._head)
            self._decoder = codecs.getincrementaldecoder(self._encoding)(
                "replace" if self._encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
            )
        is_plain = self._lead_in is None and self._encoding in ("utf-8", "cp1252")
        if is_plain and data.isascii() and not self._decoder.getstate()[0]:
            return data
        # A character cut short by the end of the file is left out: the XML is cut short too.
        text = self._decoder.decode(data)
        return self._encode(text if self._lead_in is None else self._skip_lead_in(text, final))

    def _choose_encoding(self, head: bytes) -> str:
        found = next((name for mark, name in BYTE_ORDER_MARKS if head.startswith(mark)), None)
        found = found or next((name for form, name in _UNMARKED if form.match(head)), None)
        text = head.decode(found or "latin-1", "replace")
        declaration = _DECLARED.match(_LEAD_IN.sub("", text, count=1))
        if declaration is None:
            return found or "utf-8"
        declared = _codec_name(declaration[1])
        if found is None and _LEGACY.match(declared):
            return declared
        actual = found or "utf-8"
        if not actual.startswith(declared):
            self._warn(
                f"The file declares {declaration[1][:40]!r} but was read as {actual.upper()}"
            )
        return actual

    def _skip_lead_in(self, text: str, final: bool) -> str:
        text = (self._lead_in or "") + text
        rest = _LEAD_IN.sub("", text, count=1)
        lead_in = text[: len(text) - len(rest)]
        if "<U+FEFF>" in lead_in or "ï»¿" in lead_in:
            self._warn("The file starts with a byte-order mark written out as text")
        lines = "\n" * lead_in.count("\n")
        is_decided = not "<U+FEFF>".startswith(rest) and (rest[0] == "<" or len(rest) >= 256)
        if not (is_decided or final):
            self._lead_in = rest
            return lines
        self._lead_in = None
        if not rest.strip("\0"):
            raise truncated("XML") if self._decoder and self._decoder.getstate()[0] else empty()
        if rest[0] != "<":
            raise _not_xml(self._head, rest[:256])
        return lines + rest

    def _encode(self, text: str) -> bytes:
        try:
            return text.encode()
        except UnicodeEncodeError:
            self._warn(
                f"The file holds bytes that are not {self._encoding.upper()}; "
                "they were read as Windows-1252"
            )
            mended = _STRAY_RUN.sub(lambda run: run[0].translate(_STRAY_BYTES), text)
            return mended.encode(errors="replace")

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.append(warning)


def _codec_name(label: str) -> str:
    # Python remembers every name that it is asked for, so only a plausible one is looked up.
    plausible = re.fullmatch(r"[A-Za-z][\w-]{1,15}", label, re.ASCII)
    try:
        name = codecs.lookup(label).name if plausible else "unknown"
    except LookupError:
        return "unknown"
    # As in browsers: what is labelled Latin-1 was nearly always written as Windows-1252.
    return {"iso8859-1": "cp1252", "ascii": "utf-8", "utf-8-sig": "utf-8"}.get(name, name)


def is_classic(text: str) -> bool:
    """Whether this is the start of a file in the text format that came before StanForD 2010."""
    return _CLASSIC.match(text) is not None


def other_format(head: bytes) -> str | None:
    return next((name for magic, name in _OTHER_FORMATS.items() if head.startswith(magic)), None)


def _not_xml(head: bytes, text: str) -> UnsupportedType:
    if is_classic(text):
        match = _CLASSIC_TYPE.search(text)
        kind = f" (.{match[1].lower()})" if match else ""
        return UnsupportedType(
            f"This is a classic StanForD file{kind}, in the text format from before StanForD 2010; "
            "export it again as StanForD 2010 XML",
            code="classic_stanford",
        )
    is_form = head.startswith(b"--") and b"form-data" in head
    what = (
        "a multipart form; send the file itself as the body"
        if is_form
        else other_format(head) or "not XML"
    )
    return UnsupportedType(f"This is not a StanForD 2010 file: it is {what}", code="not_stanford")
