"""The stem and load numbers that each object has received, stored in stretches.

A file rewrites only the stretches that it touches, so its cost does not grow with the gaps that
the object has already.
"""

from collections.abc import Iterable, Mapping

from sqlalchemy import ColumnElement, Connection, bindparam, delete, exists, insert, or_, select

from stanford_api.common.batches import batched
from stanford_api.messages.facts import Ranges
from stanford_api.messages.numbering import format_ranges, merge, parse_ranges
from stanford_api.storage.tables.reports import object_numbers, objects

Series = tuple[str, str]
"""An object's id, and "stems" or "loads"."""

_RANGES_PER_STRETCH = 1000
_column = object_numbers.c
_TAKE_NEIGHBOURS = (
    delete(object_numbers)
    .where(_column.object_id == bindparam("id"), _column.series == bindparam("kind"))
    .where(_column.last >= bindparam("low"), _column.first <= bindparam("high"))
    .returning(_column.numbers)
)


def add(connection: Connection, series: Series, numbers: Ranges) -> None:
    """Add numbers to a series, joining the stretches that they overlap or abut."""
    reach = {"low": numbers[0][0] - 1, "high": numbers[-1][1] + 1}
    taken = connection.scalars(_TAKE_NEIGHBOURS, {"id": series[0], "kind": series[1]} | reach)
    held = [run for text in taken.all() for run in parse_ranges(text)]
    begin(connection, {series: merge([*held, *numbers])})


def begin(connection: Connection, numbers: Mapping[Series, Ranges]) -> None:
    """Store numbers that touch no stored stretch, such as those of new objects."""
    rows = [
        {"object_id": object_id, "series": kind, "numbers": format_ranges(tuple(stretch))}
        | {"first": stretch[0][0], "last": stretch[-1][1]}
        for (object_id, kind), ranges in numbers.items()
        for stretch in batched(ranges, _RANGES_PER_STRETCH)
    ]
    if rows:
        connection.execute(insert(object_numbers), rows)


def replace(connection: Connection, series: Series, numbers: Ranges) -> None:
    connection.execute(delete(object_numbers).filter_by(object_id=series[0], series=series[1]))
    begin(connection, {series: numbers})


def read(connection: Connection, object_ids: Iterable[str]) -> dict[Series, Ranges]:
    """Return each series of these objects that has a number."""
    stored = select(_column.object_id, _column.series, _column.numbers)
    stored = stored.where(_column.object_id.in_(object_ids)).order_by(_column.first)
    found: dict[Series, list[tuple[int, int]]] = {}
    for object_id, kind, text in connection.execute(stored):
        found.setdefault((object_id, kind), []).extend(parse_ranges(text))
    return {series: tuple(ranges) for series, ranges in found.items()}


def has_gaps() -> ColumnElement[bool]:
    """Whether a number is missing, for a query on `objects`. Stretches never abut."""
    is_broken = or_(_column.first > 1, _column.numbers.contains(","))
    return exists().where(_column.object_id == objects.c.id, is_broken)
