"""Writes rows as CSV, a workbook or GeoJSON, a few at a time. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from typing import Any, NamedTuple

from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.production.fields import DAY_FIELDS, FLAG_FIELDS, TIME_FIELDS
from stanford_api.production.records import encode
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.scratch import Scratch

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "geojson": "application/geo+json",
}
ROWS_PER_SHEET = 1_048_575

# A Nordic Excel splits a line at its semicolons, whatever the quotes say.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")


class Sheet(NamedTuple):
    name: str
    fields: Sequence[str]
    batches: Iterable[Sequence[Sequence[Any]]]


def as_csv(sheet: Sheet) -> Iterator[bytes]:
    """Yield the sheet as CSV. Without its byte-order mark, Excel would not read it as UTF-8."""
    yield f"\ufeff{','.join(sheet.fields)}\r\n".encode()
    flags = [place for place, field in enumerate(sheet.fields) if field in FLAG_FIELDS]
    for rows in sheet.batches:
        texts = (cell for cell in set(chain.from_iterable(rows)) if type(cell) is str)
        guarded = {text: _FORMULA.sub("'", text) for text in filter(_FORMULA.search, texts)}
        if guarded:
            rows = [[guarded.get(cell, cell) for cell in row] for row in rows]
        if flags:
            rows = [_with_flags_spelt(row, flags) for row in rows]
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
        yield text.getvalue().encode()


def _with_flags_spelt(row: Sequence[Any], flags: list[int]) -> list[Any]:
    """Return the row with TRUE and FALSE, since R takes Python's spelling for text."""
    cells = list(row)
    for place in flags:
        if cells[place] is not None:
            cells[place] = "TRUE" if cells[place] else "FALSE"
    return cells


def as_geojson(sheet: Sheet) -> Iterator[bytes]:
    yield b'{"type":"FeatureCollection","features":['
    separator = "\n"
    for rows in filter(None, sheet.batches):
        features = (encode(_feature(dict(zip(sheet.fields, row, strict=True)))) for row in rows)
        yield (separator + ",\n".join(features)).encode()
        separator = ",\n"
    yield b"\n]}\n"


def _feature(stem: dict[str, Any]) -> dict[str, Any]:
    position = [stem.pop("longitude"), stem.pop("latitude")]
    point = None if None in position else {"type": "Point", "coordinates": position}
    return {"type": "Feature", "id": stem["id"], "geometry": point, "properties": stem}


def as_workbook(sheets: Iterable[Sheet], scratch: Scratch) -> Iterator[bytes]:
    """Yield an xlsx workbook. As a zip that ends with its index, it is first made on disk."""
    import xlsxwriter

    options = {"constant_memory": True, "tmpdir": str(scratch.folder), "use_zip64": True}
    with disk_errors(), scratch.spool() as file:
        with xlsxwriter.Workbook(file, options) as workbook:
            for sheet in sheets:
                _write_sheet(workbook, sheet, scratch)
        file.seek(0)
        yield from read_pieces(file)


def _write_sheet(workbook: Any, sheet: Sheet, scratch: Scratch) -> None:
    """Write the rows, going on in a further sheet where Excel's limit is reached."""
    page, writers = _add_page(workbook, sheet.name, sheet.fields)
    pages, line = 1, 0
    for rows in sheet.batches:
        scratch.require_space()
        for row in rows:
            if line == ROWS_PER_SHEET:
                page.autofilter(0, 0, line, len(writers) - 1)
                pages, line = pages + 1, 0
                page, writers = _add_page(workbook, f"{sheet.name} {pages}", sheet.fields)
            line += 1
            for column, cell in enumerate(row):
                if cell is not None:
                    writers[column](line, column, cell)
    page.autofilter(0, 0, line, len(writers) - 1)


def _add_page(
    workbook: Any, name: str, fields: Sequence[str]
) -> tuple[Any, list[Callable[[int, int, Any], None]]]:
    """Return a new worksheet with its header, and the writer of each column."""
    page = workbook.add_worksheet(name)
    page.freeze_panes(1, 0)
    page.write_row(0, 0, fields, workbook.add_format({"bold": True}))
    shown_as = dict.fromkeys(DAY_FIELDS, "yyyy-mm-dd")
    shown_as |= dict.fromkeys(TIME_FIELDS, "yyyy-mm-dd hh:mm:ss")

    def write_plain(line: int, column: int, cell: Any) -> None:
        if type(cell) is bool:
            page.write_boolean(line, column, cell)
        elif type(cell) is not str:
            page.write_number(line, column, cell)
        elif cell.startswith("<r>"):
            # The library would take this for its own markup, and not escape it.
            page.write_rich_string(line, column, cell[0], cell[1], cell[2:])
        else:
            page.write_string(line, column, cell)

    def time_writer(pattern: str) -> Callable[[int, int, str], None]:
        """Return a writer of times on the machine's own clock, since Excel knows no zones."""
        style = workbook.add_format({"num_format": pattern})
        return lambda line, column, cell: page.write_datetime(
            line, column, datetime.fromisoformat(cell).replace(tzinfo=None), style
        )

    for column, field in enumerate(fields):
        page.set_column(column, column, max(len(shown_as.get(field, field)) + 3, 12))
    return page, [time_writer(shown_as[f]) if f in shown_as else write_plain for f in fields]
