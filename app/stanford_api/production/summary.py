"""Adds the rows up, by what people see: machines, objects, days, and UserIDs with their names."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Connection, Table, cast, func, select

from stanford_api.access.actors import User
from stanford_api.errors import InvalidInput
from stanford_api.production.fields import DOWN_TIME, G15_TIME, in_units
from stanford_api.production.selection import (
    EVERYTHING,
    Names,
    Selection,
    visible_objects,
    visible_rows,
)
from stanford_api.storage.store import Store
from stanford_api.storage.tables import production as tables
from stanford_api.storage.tables.production import WORK_AMOUNTS

GROUPINGS = {
    "machine": ("machine_id",),
    "organisation": ("business_id",),
    "object": ("object_user_id", "object_name"),
    "day": ("day",),
    "week": ("week",),
    "month": ("month",),
    "species": ("species_user_id", "species"),
    "product": ("product_user_id", "product"),
    "operator": ("operator_user_id", "operator"),
}
_VOLUMES = ("m3sub", "m3sob", "m3sub_estimated")
_LOAD_AMOUNTS = ("load_m3sob", "load_m3sub", "load_kg")
NUMBERS = (
    *("stems", "logs", *_VOLUMES, "felled_m3sub"),
    *("loads", *_LOAD_AMOUNTS),
    *("g15_s", "down_s", *WORK_AMOUNTS),
)

# The console joins the objects of several machines into jobs, by their ids.
_FIELDS = GROUPINGS | {"object_id": ("object_id",)}
_DEFINED = ("species", "product", "operator")
_PERIODS: dict[str, Callable[[str], str]] = {
    "day": lambda day: day,
    "week": lambda day: "{}-W{:02}".format(*date.fromisoformat(day).isocalendar()),
    "month": lambda day: day[:7],
}

Item = dict[str, Any]


def parse_groupings(text: str) -> list[str]:
    """Read a list such as "machine,day"."""
    words = [word.strip().lower() for word in text.split(",") if word.strip()]
    for word in words:
        if word not in GROUPINGS:
            message = f"Totals cannot be by {word[:40]!r}. Choose among {', '.join(GROUPINGS)}"
            raise InvalidInput(message, code="bad_parameter", entries=["by"])
    return list(dict.fromkeys(words))


def grouping_fields(by: Sequence[str]) -> list[str]:
    return [field for grouping in by for field in _FIELDS[grouping]]


def summary_fields(by: Sequence[str]) -> list[str]:
    return [*grouping_fields(by), "first_day", "last_day", *NUMBERS]


def sort_key(item: Item, by: Sequence[str]) -> list[list[Any]]:
    """Return an item's place among the others. What has no value comes last."""
    return [[item[field] is None, item[field] or ""] for field in grouping_fields(by)]


def summarise(
    store: Store,
    user: User,
    by: Sequence[str],
    selection: Selection = EVERYTHING,
    *,
    logs_only: bool = False,
) -> list[Item]:
    """Return one item for each group that has figures. A number that does not apply is None."""
    with store.database.snapshot() as connection:
        totals = _Totals(connection, user, by, selection)
        if logs_only or "product" in by:
            totals.add(tables.logs, _VOLUMES, count="logs")
        if not logs_only:
            if "product" in by:
                totals.add(tables.stems, ["felled_m3sub"], tables.stems.c.felled_m3sub > 0)
            else:
                totals.add(tables.stems, ["logs", *_VOLUMES, "felled_m3sub"], count="stems")
            totals.add(tables.loads, _LOAD_AMOUNTS)
            totals.add(tables.work_days, WORK_AMOUNTS)
    return sorted(totals.items(), key=lambda item: sort_key(item, by))


class _Totals:
    """SQL adds up by ids. Groups whose ids differ but whose names are the same are joined here."""

    def __init__(
        self, connection: Connection, user: User, by: Sequence[str], selection: Selection
    ) -> None:
        self._connection = connection
        self._user = user
        self._by = by
        self._selection = selection
        self._objects = {
            row.id: row._asdict() for row in connection.execute(visible_objects(user, selection))
        }
        self._names = Names()
        self._groups: dict[tuple[str | None, ...], Item] = {}

    def add(
        self,
        table: Table,
        amounts: Sequence[str],
        *conditions: ColumnElement[bool],
        count: str | None = None,
    ) -> None:
        defined = [name for name in _DEFINED if name in self._by and name in table.c]
        keys = [table.c.object, table.c.day, *(table.c[name] for name in defined)]
        sums: list[ColumnElement[Any]] = [
            cast(func.sum(table.c[name]), BigInteger).label(name) for name in amounts
        ]
        sums += [func.count().label(count)] if count else []
        # A load counts once in each group that has a part of it, so its parts come together.
        whole_load = [table.c.load] if table is tables.loads else []
        statement = (
            select(*keys, *whole_load, *sums)
            .where(*visible_rows(self._user, self._selection, table), *conditions)
            .group_by(*keys, *whole_load)
            .order_by(*whole_load)
        )
        numbers = [each.name for each in sums]
        for rows in self._connection.execute(statement).mappings().partitions(1000):
            self._names.look_up(self._connection, (row[name] for row in rows for name in defined))
            for row in rows:
                self._add_row(dict(row), numbers)

    def items(self) -> Iterator[Item]:
        fields = grouping_fields(self._by)
        for key, group in self._groups.items():
            if "processing_s" in group:
                group["g15_s"] = sum(group[name] for name in G15_TIME)
                group["down_s"] = sum(group[name] for name in DOWN_TIME)
            item: Item = dict(zip(fields, key, strict=True))
            item |= {"first_day": group["first_day"], "last_day": group["last_day"]}
            yield item | {name: in_units(name, group.get(name)) for name in NUMBERS}

    def _add_row(self, row: Item, numbers: Sequence[str]) -> None:
        # A grant whose period began between two statements is left for the next request.
        described = self._objects.get(row["object"])
        if described is None:
            return
        key = tuple(value for each in self._by for value in self._values(each, row, described))
        day = row["day"]
        group = self._groups.setdefault(key, {"first_day": day, "last_day": day})
        group["first_day"] = min(group["first_day"], day)
        group["last_day"] = max(group["last_day"], day)
        for name in numbers:
            if row[name] is not None:
                group[name] = group.get(name, 0) + row[name]
        if "load" in row and group.get("last_load") != row["load"]:
            group["last_load"], group["loads"] = row["load"], group.get("loads", 0) + 1

    def _values(self, grouping: str, row: Item, described: Item) -> Sequence[str | None]:
        if grouping in _PERIODS:
            return [_PERIODS[grouping](row["day"])]
        if grouping == "operator" and not described["names_operators"]:
            return [None, None]
        if grouping in _DEFINED:
            return self._names[row.get(grouping)][:2]
        return [described[field] for field in _FIELDS[grouping]]
