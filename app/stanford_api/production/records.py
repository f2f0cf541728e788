"""What a file says of one stem, partial load or spell, in the form in which it is stored.

A record's body is the JSON `[references, values]`. The references are the ids of definitions, and
the values are one of the tuples here. Both are stored by position, so only add to their ends.
"""

import hashlib
import json
from typing import Any, Literal, NamedTuple

from stanford_api.messages.types import TYPES

Kind = Literal["stem", "load", "work", "definition", "object"]

KIND_OF_TYPE: dict[str, Kind] = {
    code: "stem" if each.series == "stems" else "load"
    for code, each in TYPES.items()
    if each.series
}
KIND_OF_TYPE["mom"] = "work"

# Volumes are stored in millionths, and mass and fuel in thousandths.
MILLION = 1_000_000
THOUSAND = 1000
MAX_SPELL_SECONDS = 62 * 86400

encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode


class Log(NamedTuple):
    key: str
    length_cm: int | None
    top_ob_mm: int | None
    top_ub_mm: int | None
    m3sub: int | None
    m3sob: int | None
    m3sub_estimated: int
    m3_price: int | None
    cutting_reason: str | None


class Stem(NamedTuple):
    """Refers to its object, sub-object, species and operator, and then to each log's product."""

    time: str | None
    number: int | None
    processing: str | None
    dbh_mm: int | None
    latitude: float | None
    longitude: float | None
    felled_m3sub: int
    logs: list[Log]


class PartialLoad(NamedTuple):
    """Refers to its object, species, operator, product, delivery and landing."""

    time: str | None
    number: int | None
    distance_m: int | None
    m3sob: int | None
    m3sub: int | None
    m3_loose: int | None
    m3_biomass: int | None
    m3_bundles: int | None
    kg: int | None


class Spell(NamedTuple):
    """Refers to its object and operator."""

    start: str
    seconds: int
    amounts: list[int | None]
    """In the order of WORK_AMOUNTS."""
    stops: list[tuple[str, str | None, int]]
    """The category, cause and seconds of each."""
    whose: str
    """The file's own keys of its object and operator."""
    has_gaps: bool
    """Its categories leave room for others' work, as when it sums up one operator's week."""


class Entry(NamedTuple):
    """A record as a file has it, before its references have been looked up."""

    key: str
    references: list[str | None]
    """Keys of definitions, such as "species:12". The first is the object's."""
    values: str
    is_undated: bool = False
    starts: int | None = None
    ends: int | None = None


class Version(NamedTuple):
    """A row of `production_records`."""

    id: int
    key: str
    body: str
    object: int | None
    is_undated: bool
    series: int | None
    starts: int | None
    ends: int | None

    def decoded(self) -> Any:
        return json.loads(self.body)


def key_prefix(kind: Kind, machine_id: str, machine_key: str | None) -> str:
    """Return what makes a file's own keys unique among all machines'.

    A machine has only one stretch of time, even when its computer and MachineKey are replaced.
    """
    scope = encode([machine_id, None if kind == "work" else machine_key])
    return f"{kind[0]}{hashlib.sha256(scope.encode()).hexdigest()[:16]}:"
