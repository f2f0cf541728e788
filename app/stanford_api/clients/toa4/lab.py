"""A laboratory's oil-sample CSV as TOA4 test data."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta

from stanford_api.clients.toa4 import lab_columns, lab_units
from stanford_api.clients.toa4.lab_columns import ColumnNames
from stanford_api.clients.toa4.lab_values import (
    Ambiguous,
    Contradicted,
    Convention,
    DateOrder,
    DecimalMark,
    read_date,
    read_number,
)
from stanford_api.clients.toa4.requests import KEY_COLUMNS, cell_text
from stanford_api.common.spreadsheet import Row, Sheet, from_text_cell, read_rows
from stanford_api.common.text_files import require_certain_code_page
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput

_NOT_MEASURED = ("", "-", "--", "–", "—", "n/a", "na", "n.a.", "#n/a", "null", "nan", "none")
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d+")
# As #DIV/0!, #VÄRDEFEL!, #NAME?, #N/A, a column too narrow, and LibreOffice's Err:502.
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]|#N/A|#{3,}|Err:\d{3}")
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'(\d.*)')


@dataclass(frozen=True)
class LabFile:
    """What a laboratory's file holds."""

    samples: dict[int, dict[str, str]] = field(default_factory=dict)
    """Records for the test data commands, by line."""
    rejected: dict[int, str] = field(default_factory=dict)
    """Why each other line cannot be sent."""
    unknown_columns: list[str] = field(default_factory=list)
    """Headings that have values below them, but no TOA4 name. They are left out."""


class _BadRow(Exception):
    pass


def read_lab_file(
    data: bytes,
    *,
    columns: Mapping[str, str] | None = None,
    apprtype: str | None = None,
    tank: str = "MAIN",
    date_order: DateOrder | None = None,
    decimal_mark: DecimalMark | None = None,
    encoding: str | None = None,
) -> LabFile:
    """Read a laboratory's CSV, which has one sample in each row.

    `columns` maps headings to TOA4 names, and `apprtype` and `tank` fill in where a row has none.
    Raises InvalidInput. Its code is "ambiguous_date", "ambiguous_number" or "ambiguous_encoding"
    if the file leaves `date_order`, `decimal_mark` or `encoding` open.
    """
    known = ColumnNames(columns or {})
    sheet = _read_sheet(data, known, encoding)
    names = known.of_header(sheet.header)
    sheet = _without_units(sheet, names)
    if "apprtype" not in names and not apprtype:
        raise InvalidInput("The file has no apprtype column. Give the type with --apprtype.")
    defaults = {"apprtype": apprtype or "", "tank": tank}
    reader = _SampleReader(sheet, names, defaults, date_order, decimal_mark)
    lab_file = LabFile(unknown_columns=_unknown_columns(sheet, names))
    lines_by_key: dict[tuple[str, ...], int] = {}
    for row in sheet.rows:
        try:
            sample = reader.sample(row)
        except _BadRow as fault:
            lab_file.rejected[row.line] = str(fault)
            continue
        first = lines_by_key.setdefault(_sample_key(sample), row.line)
        if first == row.line:
            lab_file.samples[row.line] = sample
        elif sample != lab_file.samples[first]:
            lab_file.rejected[row.line] = (
                f"TOA4 would merge it with line {first}, which has the same equipment, tank and "
                "date. Give each sample its own container_id."
            )
    return lab_file


def _read_sheet(data: bytes, known: ColumnNames, encoding: str | None) -> Sheet:
    try:
        if encoding is None:
            require_certain_code_page(data)
        return read_rows(data, is_header=known.is_header, code_page=encoding)
    except InvalidInput as error:
        if error.code in ("ambiguous_encoding", "not_text") and encoding is None:
            message = f"{error.message} Or name its code page, as in --encoding cp1257."
            raise InvalidInput(message, code=error.code) from None
        if error.code != "no_header":
            raise
        raise InvalidInput(
            "No row names the columns sampledate and equipnum (or serialnum). "
            "Map the laboratory's headings, as in --column 'Taken=sampledate'.",
            code=error.code,
        ) from None


def _without_units(sheet: Sheet, names: list[str | None]) -> Sheet:
    """Leave out the rows of units. Refuse a file that states another unit than TOA4's."""
    unit_rows = [row for row in sheet.rows if _is_unit_row(row, names)]
    for index, (heading, name) in enumerate(zip(sheet.header, names, strict=True)):
        expected = lab_units.expected_unit(name or "")
        stated = [("The heading", lab_units.unit_in_heading(heading))] + [
            (f"Line {row.line}", lab_units.unit_named(row.cells[index]) or row.cells[index])
            for row in unit_rows
        ]
        for place, unit in stated:
            if expected and unit and unit != expected and unit.lower() not in _NOT_MEASURED:
                raise InvalidInput(
                    f"{place} gives {heading!r} in {unit}, and TOA4's {name} is in {expected}. "
                    f"Convert the column, or leave it out with --column '{heading}='.",
                    code="other_unit",
                )
    unit_lines = {row.line for row in unit_rows}
    return replace(sheet, rows=[row for row in sheet.rows if row.line not in unit_lines])


def _is_unit_row(row: Row, names: list[str | None]) -> bool:
    """Whether a row names a unit and has no date and no measured value, or holds only dashes."""
    if all(cell.lower() in _NOT_MEASURED for cell in row.cells):
        return True
    cells = list(zip(names, row.cells, strict=False))
    if any(read_date(cell) for name, cell in cells if name == "sampledate"):
        return False
    measured = [cell for name, cell in cells if name not in lab_columns.TEXTS]
    return any(map(lab_units.unit_named, measured)) and not any(map(read_number, measured))


def _unknown_columns(sheet: Sheet, names: list[str | None]) -> list[str]:
    return [
        heading or f"column {index + 1}"
        for index, heading in enumerate(sheet.header)
        if names[index] is None and any(row.cells[index] for row in sheet.rows)
    ]


def _sample_key(sample: dict[str, str]) -> tuple[str, ...]:
    unused = "serialnum" if "equipnum" in sample else ""
    return tuple(sample.get(name, "").casefold() for name in KEY_COLUMNS if name != unused)


class _SampleReader:
    def __init__(
        self,
        sheet: Sheet,
        names: list[str | None],
        defaults: dict[str, str],
        date_order: DateOrder | None,
        decimal_mark: DecimalMark | None,
    ):
        self._names = names
        self._defaults = defaults
        cells = [
            (name, _unwrapped(cell))
            for row in sheet.rows
            if len(row.cells) == len(names)
            for name, cell in zip(names, row.cells, strict=True)
            if name and name not in lab_columns.TEXTS
        ]
        dates = {cell for name, cell in cells if name in lab_columns.DATES}
        numbers = {
            lab_units.split_unit(cell)[0] for name, cell in cells if name not in lab_columns.DATES
        }
        self._dates = Convention(read_date, dates, date_order)
        self._numbers = Convention(read_number, numbers, decimal_mark)

    def sample(self, row: Row) -> dict[str, str]:
        if len(row.cells) > len(self._names):
            raise _BadRow(
                f"It has {len(row.cells)} cells under {len(self._names)} headings. "
                "A value that holds the separator needs quotation marks."
            )
        values: dict[str, str] = {}
        for name, cell in zip(self._names, row.cells, strict=True):
            if name:
                value = self._value(name, _unwrapped(cell), row.line)
                values[name] = "; ".join(filter(None, (values.get(name), value)))
        values |= {name: values.get(name) or value for name, value in self._defaults.items()}
        if not (values.get("equipnum") or values.get("serialnum")):
            raise _BadRow("It has no equipnum or serialnum.")
        for name in ("sampledate", "apprtype"):
            if not values[name]:
                raise _BadRow(f"It has no {name}.")
        try:
            return {name: cell_text(name, value) for name, value in values.items() if value}
        except InvalidInput as error:
            raise _BadRow(error.message) from None

    def _value(self, name: str, cell: str, line: int) -> str:
        if name in lab_columns.IDENTIFIERS and _ROUNDED_BY_A_SPREADSHEET.fullmatch(cell):
            raise _BadRow(f"{name} {cell!r} lost digits in a spreadsheet. Format it as text.")
        if name not in lab_columns.TEXTS and cell.lower() in _NOT_MEASURED:
            return ""
        if _SPREADSHEET_ERROR.fullmatch(cell):
            raise _BadRow(f"{name} {cell!r} is a spreadsheet's error, and not a value.")
        if name in lab_columns.TEXTS:
            return unicodedata.normalize("NFC", cell)
        is_date = name in lab_columns.DATES
        try:
            return self._date(name, cell) if is_date else self._number(name, cell)
        except Contradicted as chosen:
            option = "--date-order" if is_date else "--decimal-mark"
            raise InvalidInput(
                f"Line {line}: {name} {cell!r} does not fit {option} {chosen}. "
                "Correct one of the two."
            ) from None
        except Ambiguous as doubt:
            option = "--date-order dmy, mdy or ymd" if is_date else "--decimal-mark point or comma"
            raise InvalidInput(
                f"Line {line}: {name} {cell!r} could be {' or '.join(doubt.meanings)}. "
                f"Say which with {option}.",
                code="ambiguous_date" if is_date else "ambiguous_number",
            ) from None

    def _date(self, name: str, cell: str) -> str:
        day = self._dates.meaning(cell)
        if day is None:
            order = f" in the order {self._dates.chosen}" if self._dates.chosen else ""
            raise _BadRow(f"{name} {cell!r} is not a date{order}. Write it as YYYY-MM-DD.")
        if day > (now() + timedelta(days=1)).date().isoformat():
            raise _BadRow(f"{name} {cell!r} is in the future, on {day}.")
        return day

    def _number(self, name: str, cell: str) -> str:
        bare, unit = lab_units.split_unit(cell)
        if unit and read_number(bare) and unit != lab_units.expected_unit(name):
            raise _BadRow(f"{name} {cell!r} is not a number in the column's own unit.")
        number = self._numbers.meaning(bare)
        if number is not None:
            return number
        if read_number(bare):
            raise _BadRow(f"{name} {cell!r} is not written with a decimal {self._numbers.chosen}.")
        if lab_columns.usual_name(name) in lab_columns.NUMBERS:
            raise _BadRow(f"{name} {cell!r} is not a number, or a limit such as '< 5'.")
        return cell  # A column of the user's own may hold words.


def _unwrapped(cell: str) -> str:
    """Undo the ways of keeping a spreadsheet from touching a cell: ="007" and '007."""
    match = _KEPT_AS_TEXT.fullmatch(cell)
    return (match[1] or match[2] or "") if match else from_text_cell(cell)
