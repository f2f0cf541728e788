"""Text files in whatever encoding an editor, a shell or a spreadsheet saved them."""

import codecs
import re

from stanford_api.errors import InvalidInput

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NON_ASCII = re.compile(rb"[\x80-\xff]+")
_UNUSED_IN_CP1252 = frozenset(b"\x81\x8d\x8f\x90\x9d")


def decode_text(data: bytes) -> str:
    """Decode a text file from an editor or a spreadsheet. Raises InvalidInput."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InvalidInput(
            "This is a workbook (.xlsx, .xls or .ods) or a zip. Save the sheet as CSV.",
            code="workbook",
        )
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except UnicodeDecodeError as error:
        raise InvalidInput(
            f"The file is not valid {error.encoding} at byte {error.start}. Save it as UTF-8.",
            code="not_text",
        ) from None
    if "\0" in text:
        raise InvalidInput("The file is not text. Save it as UTF-8.", code="not_text")
    return text.lstrip("\ufeff")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every delimiter and Latin letter.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes) -> str:
    """UTF-8, Windows-1252, or both, as when rows from two programs are pasted into one file."""
    if _is_utf8(data):
        return data.decode("utf-8")
    runs = _NON_ASCII.findall(data)
    mostly_utf8 = sum(map(_is_utf8, runs)) * 2 > len(runs)

    def as_utf8(match: re.Match[bytes]) -> bytes:
        run = match[0]
        # "Å" before a no-break space is valid UTF-8 by chance; "Â", "Ã" and "â" never stand so.
        if _is_utf8(run) and (mostly_utf8 or run[0] in b"\xc2\xc3\xe2"):
            return run
        # Western words never string four different accented letters together; other scripts do.
        if len(set(run)) >= 4 or not _UNUSED_IN_CP1252.isdisjoint(run):
            line = len(data[: match.end()].splitlines())
            raise InvalidInput(
                f"Line {line} is neither UTF-8 nor Windows-1252. Save the file as UTF-8.",
                code="not_text",
            )
        return run.decode("cp1252").encode()

    return _NON_ASCII.sub(as_utf8, data).decode("utf-8")


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True
