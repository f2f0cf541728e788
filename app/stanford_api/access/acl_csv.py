"""The access list as the table that the standard prints, read from and written to CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from stanford_api.access import identifiers
from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY
from stanford_api.common.spreadsheet import Row, Sheet, as_text_cell, from_text_cell, read_rows
from stanford_api.common.times import format_instant, parse_end, parse_instant
from stanford_api.errors import Conflict, InvalidInput, NotFound

_HEADER = ("User", "BaseMachineManufacturerID", "LoggingOrg.BusinessID", "File types")
# Written only where the table needs them.
_MORE_HEADERS = {
    "from": "Valid from",
    "until": "Valid until",
    "figures": "Figures only",
    "maker": "User made by",
    "owner": "Machine owner",
}
_COLUMNS = {
    "user": r"user(name|id)?",
    "password": r"password",
    "machine": r"(base)?machine(manufacturer)?(id)?",
    "business": r"(logging)?(org|organi[sz]ation)?businessid|(logging)?organi[sz]ation",
    "types": r"(file)?types?",
    "from": r"(valid)?(from|since)|(start|begin)s?(date)?|firstday",
    "until": r"(valid)?(until|to|till|through)|(ends?|expir(es|y|ation))(date)?|lastday",
    "figures": r"figuresonly",
    "maker": r"(user)?madeby",
    "owner": r"machineowner",
}
_REQUIRED = ("user", "machine", "business", "types")
_WILDCARD = re.compile(r"\*\s*(\(\s*all\s*\))?", re.IGNORECASE)
# What a spreadsheet makes of a long number. The digits are gone, so it cannot be mended here.
_ROUNDED_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"|\'(\d+)')
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")
_ANSWERS = dict.fromkeys(("yes", "true", "x", "1"), True)
_ANSWERS |= dict.fromkeys(("no", "false", "", "0"), False)


@dataclass(frozen=True)
class Line:
    number: int
    grant: Grant
    password: str | None = field(default=None, repr=False)
    made_by: str | None = None
    """The owner whose user it is. Empty for nobody's, and None if the table does not say."""
    machine_owner: str | None = None


@dataclass(frozen=True)
class AccessTable:
    lines: list[Line]
    ignored_columns: list[str]
    """Columns that have values, and no meaning here."""


def write_table(lines: list[Line]) -> str:
    """Return the CSV text that `read_table` reads back unchanged."""
    rows = [_written_cells(line) for line in lines]
    more = ["from", "until"] if any(row["from"] or row["until"] for row in rows) else []
    if any(row["figures"] for row in rows):
        more.append("figures")
    if any("@" in line.grant.user for line in lines):
        more += "maker", "owner"
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow([*_HEADER, *(_MORE_HEADERS[column] for column in more)])
    writer.writerows([_as_literal(row[column]) for column in (*_REQUIRED, *more)] for row in rows)
    return output.getvalue()


def read_table(data: bytes) -> AccessTable:
    """Read the table as the standard prints it, or as a spreadsheet saves it."""
    try:
        sheet = read_rows(data, is_header=lambda cells: set(_REQUIRED) <= set(_positions(cells)))
    except InvalidInput as error:
        if error.code != "no_header":
            raise
        raise InvalidInput(
            f"No row of the file has the headers {', '.join(_HEADER)}", code=error.code
        ) from None
    positions = _positions(sheet.header)
    ignored = _ignored_columns(sheet, positions)
    lines: list[Line] = []
    above: dict[str, str] = {}
    for row in sheet.rows:
        with naming_row(row.line):
            cells = _cells(row, positions, len(sheet.header))
            if not any(cells.values()):
                continue
            above = _filled_from_above(cells, above)
            password, owner = cells.get("password") or None, cells.get("owner") or None
            lines.append(Line(row.line, _grant(above), password, above.get("maker"), owner))
    if not lines:
        raise InvalidInput("The table has no rows below its header", code="empty_table")
    return AccessTable(lines, ignored)


def _written_cells(line: Line) -> dict[str, str]:
    grant = line.grant
    return {
        "user": grant.user,
        "machine": grant.machine_id,
        "business": grant.business_id,
        "types": ", ".join(grant.types),
        "from": format_instant(grant.valid_from, exact=True) if grant.valid_from else "",
        "until": format_instant(grant.valid_until, exact=True) if grant.valid_until else "",
        "figures": "yes" if grant.figures_only else "",
        "maker": line.made_by or "",
        "owner": line.machine_owner or "",
    }


def _as_literal(value: str) -> str:
    """Put an apostrophe before what a spreadsheet would run, or the import would reinterpret."""
    return f"'{value}" if _is_reinterpreted(value) else as_text_cell(value)


def _is_reinterpreted(value: str) -> bool:
    bare = value.lstrip("'")
    is_special = _ROUNDED_NUMBER.fullmatch(bare) or (bare != ANY and _WILDCARD.fullmatch(bare))
    return bool(is_special) or (bare != value and bare.isdigit())


def _ignored_columns(sheet: Sheet, positions: dict[str, int]) -> list[str]:
    """Name the unknown columns that have values. Refuse one that may be meant to limit a grant."""
    ignored = []
    for position, heading in enumerate(sheet.header):
        values = [row.cells[position] for row in sheet.rows if row.cells[position]]
        if position in positions.values() or not values:
            continue
        name = heading or f"number {position + 1}"
        if _positions([heading]):
            raise InvalidInput(f"The column {name} is there twice", code="unknown_column")
        if any(_DATE.match(value) for value in values):
            raise InvalidInput(
                f"The column {name} holds dates, and would be ignored. "
                "Head it Valid from or Valid until, or take it out",
                code="unknown_column",
            )
        ignored.append(name)
    return ignored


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
    if cell.startswith("'") and _is_reinterpreted(cell[1:]):
        return cell[1:]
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
        limits = ("from", "until", "figures", "maker")
        filled |= {column: above[column] for column in limits if cells.get(column) == ""}
    return filled


def _grant(cells: dict[str, str]) -> Grant:
    types = identifiers.file_types(re.split(r"[\s,;/]+", cells["types"]))
    period = _instant(cells.get("from"), parse_instant), _instant(cells.get("until"), parse_end)
    figures_only = _ANSWERS.get(cells.get("figures", "").lower())
    if figures_only is None:
        raise InvalidInput(f"Figures only is yes, no or blank, and not {cells['figures']}")
    return Grant(cells["user"], cells["machine"], cells["business"], types, *period, figures_only)


def _instant(cell: str | None, parse: Callable[[str], datetime]) -> datetime | None:
    try:
        return parse(cell) if cell else None
    except ValueError:
        raise InvalidInput(f"{cell} is not a date of the form YYYY-MM-DD") from None


@contextmanager
def naming_row(line: int) -> Iterator[None]:
    """Put the row's number before any error that the block raises."""
    try:
        yield
    except (InvalidInput, Conflict, NotFound) as error:
        raise InvalidInput(f"Row {line}: {error}. Nothing was imported", code=error.code) from None
