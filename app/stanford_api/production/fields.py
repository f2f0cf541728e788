"""The fields of a stem, log, load and spell as users get them, and their units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Table

from stanford_api.production.records import MILLION, THOUSAND
from stanford_api.production.selection import Names
from stanford_api.storage.tables import production as tables
from stanford_api.storage.tables.production import WORK_AMOUNTS

Rows = Literal["stems", "logs", "loads", "work"]

G15_TIME = ("processing_s", "terrain_travel_s", "other_work_s")
DOWN_TIME = ("repair_s", "maintenance_s", "disturbance_s", "other_down_s")
OBJECT_FIELDS = ("machine_id", "business_id", "object_user_id", "object_name", "contract_number")
TIME_FIELDS = ("time", "start", "end")
DAY_FIELDS = ("day", "first_day", "last_day")
FLAG_FIELDS = ("time_is_estimated", "withdrawn")

_LOG_VOLUMES = ("m3sub", "m3sob", "m3sub_estimated")
_LOAD_VOLUMES = ("load_m3sob", "load_m3sub", "load_m3_loose", "load_m3_biomass", "load_m3_bundles")
DIVISORS = {
    **dict.fromkeys((*_LOG_VOLUMES, *_LOAD_VOLUMES, "m3_price", "felled_m3sub"), MILLION),
    **dict.fromkeys(("load_kg", "fuel_l"), THOUSAND),
}

Page = Mapping[str, Sequence[Any]]
"""Some stored rows, column by column."""


def in_units(field: str, stored: int | None) -> float | None:
    return stored / DIVISORS[field] if stored is not None and field in DIVISORS else stored


def _key(place: int) -> Callable[[Page, Names], Sequence[Any]]:
    """Return the reader of one of the file's own keys, which are parts of a record's key."""
    return lambda page, _: [key.split(":")[place] for key in page["record"]]


def _sum(fields: Sequence[str]) -> Callable[[Page, Names], Sequence[Any]]:
    return lambda page, _: list(map(sum, zip(*(page[field] for field in fields), strict=True)))


_DERIVED: dict[str, Callable[[Page, Names], Sequence[Any]]] = {
    "stem_key": _key(1),
    "load_key": _key(1),
    "partial_load_key": _key(2),
    "log_key": lambda page, _: page["part"],
    "stem_id": lambda page, _: page["record"],
    "load_id": lambda page, _: page["load"],
    "g15_s": _sum(G15_TIME),
    "down_s": _sum(DOWN_TIME),
    "products": lambda page, names: [
        "; ".join(filter(None, names[each][2:])) or None for each in page["delivery"]
    ],
}


@dataclass(frozen=True)
class Listing:
    table: Table
    keys: tuple[str, ...]
    named: tuple[str, ...]
    """The columns that refer to a definition. Each gives a UserID and a name."""
    figures: tuple[str, ...]

    @property
    def fields(self) -> list[str]:
        named = (field for name in self.named for field in (f"{name}_user_id", name))
        return ["id", *OBJECT_FIELDS, "day", *self.keys, *named, *self.figures]

    def present(self, page: Page, described: Any, names: Names) -> list[tuple[Any, ...]]:
        """Return one object's rows as values in the order of `fields`.

        It works on whole columns, which is several times faster than row by row.
        """
        size = len(page["record"])
        columns: list[Sequence[Any]] = [list(map(row_id, page["record"], page["part"]))]
        columns += ([getattr(described, field)] * size for field in OBJECT_FIELDS)
        columns += (_column(field, page, names) for field in ("day", *self.keys))
        for name in self.named:
            is_hidden = name == "operator" and not described.names_operators
            named = [names[None if is_hidden else each] for each in page[name]]
            columns += [each[0] for each in named], [each[1] for each in named]
        columns += (_column(field, page, names) for field in self.figures)
        return list(zip(*columns, strict=True))


def row_id(record: str, part: str) -> str:
    return f"{record}:{part}" if part else record


def _column(field: str, page: Page, names: Names) -> Sequence[Any]:
    if field in _DERIVED:
        return _DERIVED[field](page, names)
    if field in DIVISORS:
        divisor = DIVISORS[field]
        return [None if each is None else each / divisor for each in page[field]]
    return page[field]


_DATED = ("time", "time_is_estimated")

LISTINGS: dict[Rows, Listing] = {
    "stems": Listing(
        tables.stems,
        (*_DATED, "stem_key", "stem_number"),
        ("sub_object", "species", "operator"),
        ("processing", "dbh_mm", "latitude", "longitude", "logs", *_LOG_VOLUMES, "felled_m3sub"),
    ),
    "logs": Listing(
        tables.logs,
        ("stem_id", "stem_key", "log_key"),
        ("species", "product", "operator"),
        ("length_cm", "top_ob_mm", "top_ub_mm", *_LOG_VOLUMES, "m3_price", "cutting_reason"),
    ),
    "loads": Listing(
        tables.loads,
        (*_DATED, "load_id", "load_key", "partial_load_key", "load_number"),
        ("landing", "delivery", "species", "product", "operator"),
        ("products", "distance_m", *_LOAD_VOLUMES, "load_kg"),
    ),
    "work": Listing(
        tables.work,
        ("start", "end"),
        ("operator",),
        ("g15_s", "down_s", *WORK_AMOUNTS, "stop_cause"),
    ),
}
