"""What the console shows beside the totals: the objects, the stops and the map."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Row, Table, cast, func, select

from stanford_api.access.actors import User
from stanford_api.production.selection import (
    EVERYTHING,
    Names,
    Selection,
    visible_objects,
    visible_rows,
)
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import loads, objects, stems, stops, work_days

UNKNOWN_SPECIES = "Unknown"
_DATED = (stems, loads, work_days)


@dataclass(frozen=True)
class WorkedObject:
    id: str | None
    """None for work that names no object."""
    machine_id: str
    object_user_id: str | None
    name: str | None
    contract_number: str | None
    business_id: str | None
    last_day: date


@dataclass(frozen=True)
class Stops:
    category: str
    cause: str | None
    count: int
    seconds: int


def list_objects(store: Store, user: User, selection: Selection = EVERYTHING) -> list[WorkedObject]:
    """List the objects that have figures for the user, those worked on last first.

    An object whose files name different organisations is listed once for each.
    """
    parts: dict[tuple[str | None, ...], list[Row[*tuple[Any, ...]]]] = {}
    with store.database.snapshot() as connection:
        for table in _DATED:
            last = _last_day(table, selection).label("last_day")
            worked = visible_objects(user, selection).add_columns(last).where(last.is_not(None))
            for row in connection.execute(worked):
                parts.setdefault((row.machine_id, row.object_id, row.business_id), []).append(row)
    return sorted(map(_joined, parts.values()), key=lambda each: each.last_day, reverse=True)


def last_days(store: Store, user: User, *conditions: ColumnElement[bool]) -> dict[str, date]:
    """Return the last day of work on each object that has figures for the user, by its id."""
    days = [_last_day(table, EVERYTHING) for table in _DATED]
    statement = visible_objects(user, EVERYTHING).with_only_columns(objects.c.object_id, *days)
    found: dict[str, str] = {}
    with store.database.read() as connection:
        for object_id, *lasts in connection.execute(statement.where(*conditions)):
            if object_id and any(lasts):
                found[object_id] = max(filter(None, (*lasts, found.get(object_id))))
    return {object_id: date.fromisoformat(day) for object_id, day in found.items()}


def stops_by_cause(store: Store, user: User, selection: Selection = EVERYTHING) -> list[Stops]:
    """Add up the down time, longest first. A stop goes by the day on which its spell began."""
    seconds = cast(func.sum(stops.c.seconds), BigInteger)
    statement = (
        select(stops.c.category, stops.c.cause, func.count(), seconds)
        .where(*visible_rows(user, selection, stops))
        .group_by(stops.c.category, stops.c.cause)
        .order_by(seconds.desc(), stops.c.category, stops.c.cause)
    )
    with store.database.read() as connection:
        return [Stops(*row) for row in connection.execute(statement)]


def stem_positions(
    store: Store, user: User, selection: Selection = EVERYTHING
) -> list[tuple[str, float, float]]:
    """Return the species, latitude and longitude of each stem that has a position."""
    statement = select(stems.c.species, stems.c.latitude, stems.c.longitude).where(
        *visible_rows(user, selection, stems), stems.c.latitude.is_not(None)
    )
    names = Names()
    positions: list[tuple[str, float, float]] = []
    with store.database.snapshot() as connection:
        # A few rows at a time, or the garbage collector would go through them all, repeatedly.
        for rows in connection.execute(statement).partitions(500):
            species, north, east = zip(*rows, strict=True)
            names.look_up(connection, species)
            named = {s: names[s][1] or names[s][0] or UNKNOWN_SPECIES for s in set(species)}
            positions += zip(map(named.__getitem__, species), north, east, strict=True)
    return positions


def _last_day(table: Table, selection: Selection) -> ColumnElement[str]:
    own = table.c.object == objects.c.id
    return select(func.max(table.c.day)).where(own, *selection.of_days(table)).scalar_subquery()


def _joined(parts: list[Row[*tuple[Any, ...]]]) -> WorkedObject:
    """Describe an object as the files of its latest work do."""
    parts.sort(key=lambda part: (part.last_day, part.id), reverse=True)

    def latest(field: str) -> str | None:
        return next(filter(None, (getattr(part, field) for part in parts)), None)

    return WorkedObject(
        id=parts[0].object_id,
        machine_id=parts[0].machine_id,
        object_user_id=latest("object_user_id"),
        name=latest("object_name"),
        contract_number=latest("contract_number"),
        business_id=parts[0].business_id,
        last_day=date.fromisoformat(parts[0].last_day),
    )
