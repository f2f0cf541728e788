"""Keeps stdout for results, so that they can be piped. Text from files is never read as markup."""

import dataclasses
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Annotated, Any

import typer

from stanford_api.common.text import printable
from stanford_api.common.times import format_instant

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def result(line: str) -> None:
    print(printable(line), flush=True)


def note(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, default=_jsonable))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], *, empty: str) -> None:
    """Print aligned columns that never wrap or cut an id, so that they can be copied and piped."""
    cells = [[_cell(value) for value in row] for row in rows]
    if not cells:
        note(empty)
        return
    cells.insert(0, [header.upper() for header in headers])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_listing(
    items: Sequence[object], columns: Mapping[str, str], *, as_json: bool, empty: str
) -> None:
    """Print dataclasses or dicts. `columns` maps each header to a field; JSON holds them all."""
    if as_json:
        print_json(items)
    else:
        rows = ([_field(item, name) for name in columns.values()] for item in items)
        print_table(list(columns), rows, empty=empty)


def fields_of(item: Any) -> dict[str, object]:
    """Return the fields of a dataclass that are shown: those that are in its repr."""
    return {each.name: getattr(item, each.name) for each in dataclasses.fields(item) if each.repr}


def _field(item: object, name: str) -> object:
    return item[name] if isinstance(item, dict) else getattr(item, name)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return format_instant(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value)) or "-"
    return "-" if value is None or value == "" else printable(str(value))


def _jsonable(value: object) -> object:
    if isinstance(value, datetime):
        return format_instant(value)
    if isinstance(value, date):
        return value.isoformat()
    if dataclasses.is_dataclass(value):
        return fields_of(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} has no JSON form")
