"""Text files in whatever encoding an editor, a shell or a spreadsheet saved them."""

import codecs
import re
import tomllib
from typing import Any, Self

from stanford_api.errors import InvalidInput

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NON_ASCII = re.compile(rb"[\x80-\xff]+")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_UNUSED_IN_CP1252 = frozenset(b"\x81\x8d\x8f\x90\x9d")

# The accented letters of each language that Windows saves in another Latin code page.
_EASTERN_ALPHABETS = {
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "õšž"),
    "cp1250": ("áčďéěíňóřšťúůýž", "áčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóőúű", "ăâîşţ", "čćđšž"),
}
_IN_ANY_LANGUAGE = frozenset("äöüß°µ²³€–—‘’“”„…\xa0")
# Accents where Western languages put them, and the signs that a table of measurements holds.
_WESTERN_SPELLING = re.compile(
    r"[åäöüßéóáíúšž°µ²]|ø(?![aáeiíú])|(?<!i)æ|ñ(?=[aeiouáéó])|ç(?=[aouãõ])|ão|õe|œu|\bà\b"
    r"|è(?=[^aeiou]{1,2}e|s\b)|(?<=m)³|(?<![a-z])[£¥¼½¾](?![a-z])"
)


class WrittenNumber(float):
    """A number in a TOML file that remembers its spelling, since an id of 17.10 is not 17.1."""

    _text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number._text = str(text)
        return number

    def __str__(self) -> str:
        return self._text


def read_toml(data: bytes) -> dict[str, Any]:
    """Parse a TOML file. Raises InvalidInput or TOMLDecodeError."""
    return tomllib.loads(decode_text(data), parse_float=WrittenNumber)


def decode_text(data: bytes, code_page: str | None = None) -> str:
    """Decode a text file. One that is not Unicode is in `code_page`, or else in Windows-1252."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InvalidInput(
            "This is a workbook (.xlsx, .xls or .ods) or a zip. Save the sheet as CSV.",
            code="workbook",
        )
    encoding = _unicode_encoding(data) or code_page
    try:
        text = data.decode(encoding) if encoding else _decode_western(data)
    except UnicodeError as error:
        place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InvalidInput(
            f"The file is not valid {encoding}{place}. Save it as UTF-8.", code="not_text"
        ) from None
    except LookupError:
        raise InvalidInput(f"{encoding!r} is no known encoding. Try cp1250 or cp1257.") from None
    if "\0" in text:
        raise InvalidInput("The file is not text. Save it as UTF-8.", code="not_text")
    return text.lstrip("\ufeff")


def require_certain_code_page(data: bytes) -> None:
    """Refuse a file that reads as well in a Baltic or Central European code page as in Western."""
    if data.startswith(_WORKBOOK_SIGNATURES) or _unicode_encoding(data):
        return
    words = list(dict.fromkeys(word for word in _WORD.findall(data) if not _is_utf8(word)))
    code_pages = [each for each in _EASTERN_ALPHABETS if _is_one_language(words, each)]
    for word in words:
        western = word.decode("cp1252", "replace")
        others = [
            f"{word.decode(each)!r} in {each}"
            for each in code_pages
            if word.decode(each) != western
        ]
        if others and not _WESTERN_SPELLING.sub("", western.lower()).isascii():
            raise InvalidInput(
                f"Line {_line_at(data, data.index(word) + 1)} reads {' or '.join(others)}, "
                f"and {western!r} in cp1252. Save the file as UTF-8.",
                code="ambiguous_encoding",
            )


def _is_one_language(words: list[bytes], code_page: str) -> bool:
    text = b"".join(words).decode(code_page, "replace").lower()
    letters = {char for char in text if not char.isascii()} - _IN_ANY_LANGUAGE
    # With no other Hungarian letter beside it, that byte is the Estonian õ.
    return letters != {"ő"} and any(letters <= set(each) for each in _EASTERN_ALPHABETS[code_page])


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every delimiter and Latin letter.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _is_utf8(data) else None


def _decode_western(data: bytes) -> str:
    """Decode Windows-1252, with any UTF-8 that was pasted in from another program."""
    runs = _NON_ASCII.findall(data)
    mostly_utf8 = sum(map(_is_utf8, runs)) * 2 > len(runs)

    def as_utf8(match: re.Match[bytes]) -> bytes:
        run = match[0]
        # "Å" before a no-break space is valid UTF-8 by chance; "Â", "Ã" and "â" never stand so.
        if _is_utf8(run) and (mostly_utf8 or run[0] in b"\xc2\xc3\xe2"):
            return run
        # Western words never string four different accented letters together; other scripts do.
        if len(set(run)) >= 4 or not _UNUSED_IN_CP1252.isdisjoint(run):
            raise InvalidInput(
                f"Line {_line_at(data, match.end())} is neither UTF-8 nor Windows-1252. "
                "Save the file as UTF-8.",
                code="not_text",
            )
        return run.decode("cp1252").encode()

    return _NON_ASCII.sub(as_utf8, data).decode("utf-8")


def _line_at(data: bytes, offset: int) -> int:
    return len(data[:offset].splitlines())


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True
