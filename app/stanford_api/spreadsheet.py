"""Tables as people and spreadsheets save them, and cells that a spreadsheet will not run."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stanford_api.errors import InvalidInput

_DELIMITERS = (",", ";", "\t", "|")
_LINES_SEARCHED_FOR_HEADER = 200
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
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_INVISIBLE = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2007": " ", "\ufeff": None, "\u200b": None}
)
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@＝＋－＠])")


@dataclass(frozen=True)
class Row:
    line: int
    """Where the row starts in the file, counted from 1."""
    cells: list[str]
    """Trimmed, and at least as many as the header has. Any beyond those end in a filled cell."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    delimiter: str


def read_rows(data: bytes, *, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Read the rows below the first one that `is_header` accepts.

    The delimiter is the one that makes such a row. Empty rows and repeats of the header are left
    out. Raises InvalidInput, with the code "no_header" if there is no header.
    """
    text = decode_text(data).translate(_INVISIBLE).rstrip("\x1a")
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() :]
    lines = io.StringIO(text, newline=None).readlines()
    delimiters = (declared[1], *_DELIMITERS) if declared else _DELIMITERS
    start, delimiter, header = _find_header(lines, delimiters, is_header)
    folded_header = [name.casefold() for name in header]
    rows = [
        Row(line, cells + [""] * (len(header) - len(cells)))
        for line, cells in _records(lines, start, delimiter)
        if cells and [cell.casefold() for cell in cells] != folded_header
    ]
    return Sheet(header, rows, delimiter)


def as_text_cell(value: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{value}" if _FORMULA.match(value) else value


def from_text_cell(cell: str) -> str:
    """Undo `as_text_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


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


def _find_header(
    lines: list[str], delimiters: tuple[str, ...], is_header: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]]:
    """Returns the index of the line after the header, the delimiter and the header."""
    for index in range(min(len(lines), _LINES_SEARCHED_FOR_HEADER)):
        found = []
        for delimiter in delimiters:
            # Each line is tried afresh, so that a stray quote in a title hides nothing.
            reader = csv.reader(
                lines[index : index + 20], delimiter=delimiter, skipinitialspace=True
            )
            try:
                cells = _trimmed(next(reader))
            except (csv.Error, ValueError):
                continue
            if cells and is_header(cells):
                found.append((index + reader.line_num, delimiter, cells))
        if found:
            return max(found, key=lambda candidate: len(candidate[2]))
    raise InvalidInput("The file has no header row that names the columns.", code="no_header")


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # The added empty line is a record of its own unless an open quote swallows it.
    reader = csv.reader([*lines[start:], "\n"], delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if cells and start + reader.line_num > len(lines):
                raise csv.Error("a quotation mark is never closed")
            yield line, _trimmed(cells)
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InvalidInput(f"Line {line}: {error}.", code="bad_csv") from None


def _trimmed(cells: list[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed
