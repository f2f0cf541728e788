"""Tables as people and spreadsheets save them, and cells that a spreadsheet will not run."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stanford_api.common.text_files import decode_text
from stanford_api.errors import InvalidInput

_DELIMITERS = (",", ";", "\t", "|")
_LINES_SEARCHED_FOR_HEADER = 200
_SEP_LINE = re.compile(r'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_INVISIBLE = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2007": " ", "\ufeff": None, "\u200b": None}
)
_NUMBER = re.compile(r"([<>]?=?)(-?[0-9]+(?:\.[0-9]*)?)")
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


def read_rows(
    data: bytes, *, is_header: Callable[[list[str]], bool], code_page: str | None = None
) -> Sheet:
    """Read the rows below the first one that `is_header` accepts.

    The delimiter is the one that makes such a row. Empty rows and repeats of the header are left
    out. Raises InvalidInput, with the code "no_header" if there is no header.
    """
    text = decode_text(data, code_page).translate(_INVISIBLE).rstrip("\x1a")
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


def same_value(one: str, other: str) -> bool:
    """Whether two cells say the same, apart from case, spacing and the spelling of a number."""
    return _plain_value(one) == _plain_value(other)


def _plain_value(cell: str) -> tuple[str, str | float]:
    text = "".join(cell.casefold().split())
    number = _NUMBER.fullmatch(text)
    return (number[1], float(number[2])) if number else ("", text)


def _find_header(
    lines: list[str], delimiters: tuple[str, ...], is_header: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]]:
    """Return the index of the line after the header, the delimiter and the header."""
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
