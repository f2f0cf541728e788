"""The access list as the table that the standard prints, read from and written to CSV."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from stanford_api.access import identifiers
from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY
from stanford_api.common.spreadsheet import Row, as_text_cell, from_text_cell, read_rows
from stanford_api.common.times import format_instant, parse_instant
from stanford_api.errors import Conflict, InvalidInput, NotFound

_HEADER = ("User", "BaseMachineManufacturerID", "LoggingOrg.BusinessID", "File types")
_PERIOD_HEADER = ("Valid from", "Valid until")
_COLUMNS = {
    "user": r"user(name|id)?",
    "password": r"password",
    "machine": r"(base)?machine(manufacturer)?(id)?",
    "business": r"(logging)?(org|organi[sz]ation)?businessid|(logging)?organi[sz]ation",
    "types": r"(file)?types?",
    "from": r"validfrom",
    "until": r"validuntil",
}
_REQUIRED = ("user", "machine", "business", "types")
_WILDCARD = re.compile(r"\*\s*(\(\s*all\s*\))?", re.IGNORECASE)
# What a spreadsheet makes of a long number. The digits are gone, so it cannot be mended here.
_ROUNDED_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"|\'(\d+)')


@dataclass(frozen=True)
class Line:
    number: int
    grant: Grant
    password: str | None = field(repr=False)


def write_table(held: list[Grant]) -> str:
    has_periods = any(grant.valid_from or grant.valid_until for grant in held)
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(_HEADER + _PERIOD_HEADER if has_periods else _HEADER)
    for grant in held:
        cells = [grant.user, grant.machine_id, grant.business_id, ", ".join(grant.types)]
        if has_periods:
            cells += [
                format_instant(at) if at else "" for at in (grant.valid_from, grant.valid_until)
            ]
        writer.writerow(map(as_text_cell, cells))
    return output.getvalue()


def read_table(data: bytes) -> list[Line]:
    try:
        sheet = read_rows(data, is_header=lambda cells: set(_REQUIRED) <= set(_positions(cells)))
    except InvalidInput as error:
        if error.code != "no_header":
            raise
        raise InvalidInput(
            f"No row of the file has the headers {', '.join(_HEADER)}", code=error.code
        ) from None
    positions = _positions(sheet.header)
    lines: list[Line] = []
    above: dict[str, str] = {}
    for row in sheet.rows:
        with blaming(row.line):
            cells = _cells(row, positions, len(sheet.header))
            if not any(cells.values()):
                continue
            above = _filled_from_above(cells, above)
            lines.append(Line(row.line, _grant(above), cells.get("password") or None))
    if not lines:
        raise InvalidInput("The table has no rows below its header", code="empty_table")
    return lines


def _positions(header: list[str]) -> dict[str, int]:
    words = [re.sub(r"[^a-z]", "", cell.lower()) for cell in header]
    return {
        column: position
        for column, pattern in _COLUMNS.items()
        for position, word in reversed(list(enumerate(words)))
        if re.fullmatch(pattern, word)
    }


def _cells(row: Row, positions: dict[str, int], width: int) -> dict[str, str]:
    cells = {column: row.cells[position] for column, position in positions.items()}
    if surplus := row.cells[width:]:
        # Typed by hand with commas: `hpr, mom` without quotes spills into further cells.
        if positions["types"] != width - 1:
            raise InvalidInput("It has more cells than the header")
        cells["types"] = ",".join([cells["types"], *surplus])
    return {name: cell if name == "password" else _as_typed(cell) for name, cell in cells.items()}


def _as_typed(cell: str) -> str:
    if kept := _KEPT_AS_TEXT.fullmatch(cell):
        return kept[1] or kept[2] or ""
    if _ROUNDED_NUMBER.fullmatch(cell):
        raise InvalidInput(
            f"{cell} is an id that a spreadsheet has rounded. Format the column as text, "
            "and type the id again"
        )
    return ANY if _WILDCARD.fullmatch(cell) else from_text_cell(cell)


def _filled_from_above(cells: dict[str, str], above: dict[str, str]) -> dict[str, str]:
    # Only within one user's rows: a forgotten cell must not hand over the previous user's rights.
    is_same_user = identifiers.folded(cells["user"]) in (
        "",
        identifiers.folded(above.get("user", "")),
    )
    filled = dict(cells)
    for column, label in zip(_REQUIRED, _HEADER, strict=True):
        if not cells[column]:
            if not above or not (is_same_user or column == "machine"):
                raise InvalidInput(f"{label} is blank in a user's first row")
            filled[column] = above[column]
    if filled["machine"] == ANY and not cells["machine"] and not is_same_user:
        raise InvalidInput(f"{_HEADER[1]} is blank in a user's first row")
    if not cells["user"]:
        filled |= {end: above[end] for end in ("from", "until") if cells.get(end) == ""}
    return filled


def _grant(cells: dict[str, str]) -> Grant:
    types = identifiers.file_types(re.split(r"[\s,;/]+", cells["types"]))
    period = (_instant(cells.get(column)) for column in ("from", "until"))
    return Grant(cells["user"], cells["machine"], cells["business"], types, *period)


def _instant(cell: str | None) -> datetime | None:
    try:
        return parse_instant(cell) if cell else None
    except ValueError:
        raise InvalidInput(f"{cell} is not a date of the form YYYY-MM-DD") from None


@contextmanager
def blaming(line: int) -> Iterator[None]:
    try:
        yield
    except (InvalidInput, Conflict, NotFound) as error:
        raise InvalidInput(f"Row {line}: {error}. Nothing was imported", code=error.code) from None
