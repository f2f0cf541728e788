"""Gathers the stem or load numbers in a report, and finds the object that each belongs to."""

import re
from collections.abc import Callable, Collection

from stanford_api.messages.facts import Ranges
from stanford_api.messages.limits import MAX_KEYS, MAX_RANGES, check_count, checked_identifier
from stanford_api.messages.numbering import merge, with_shared, without
from stanford_api.messages.types import MessageType
from stanford_api.messages.xml.paths import Fields, holding, values_into
from stanford_api.messages.xml.walker import Rule

MAX_NUMBER = 2**63 - 2

_NUMBER = re.compile(r"\+?0*([0-9]{1,19})")
_MAX_LOCATIONS_PER_LOAD = 8

_Runs = list[tuple[int, int]]


class SeriesCollector:
    """Collects one Machine element at a time; `by_object` ends it."""

    def __init__(self, kind: MessageType, warn: Callable[[str], None]):
        self._kind = kind
        self._warn = warn
        self._noun = (kind.series or "").removesuffix("s")
        self._runs: dict[tuple[str, ...], _Runs] = {}
        """The numbers, by a stem's ObjectKey, or by a load's LocationKeys."""
        self._object_keys: dict[str, str | None] = {}
        """Each location's object, by LocationKey."""
        self._unmerged = 0
        # The location, stem or load being read.
        self._fields: Fields = {}
        self._locations: dict[str, None] = {}

    def rules(self) -> dict[str, Rule]:
        """Return the rules for the children of Machine."""
        fields = self._fields
        if self._kind.series == "stems":
            stem = values_into(fields, "ObjectKey", "StemNumber")
            return {"Stem": holding(self._end_stem, **stem)}
        if self._kind.series is None:
            return {}
        load = "Load" if self._kind.code == "fpr" else "StemLoad"
        of_load = {
            f"{load}Number": values_into(fields, "Number")["Number"],
            f"Partial{load}": holding(LocationKey=Rule(value=self._add_location)),
        }
        location = values_into(fields, "LocationKey", "ObjectKey")
        return {
            "LocationDefinition": holding(self._end_location, **location),
            load: holding(self._end_load, **of_load),
        }

    def by_object(self, defined: Collection[str]) -> dict[str, tuple[Ranges, Ranges]]:
        """Return the numbers and the further shared loads of each object that is defined."""
        found: dict[str, _Runs] = {key: [] for key in defined}
        shared: dict[str, _Runs] = {key: [] for key in defined}
        for keys, runs in self._runs.items():
            candidates = self._objects_of(keys, defined)
            if len(candidates) == 1:
                found[candidates[0]] += runs
            elif candidates:
                for key in candidates:
                    shared[key] += runs
            else:
                self._warn(f"Some {self._noun}s belong to an object that the file does not define")
        self._runs, self._object_keys = {}, {}
        counted = {key: with_shared(merge(found[key]), merge(shared[key])) for key in defined}
        return {key: (own, without(merge(shared[key]), own)) for key, own in counted.items()}

    def check_runs(self, count: int) -> None:
        check_count(count, MAX_RANGES, f"separate runs of {self._noun} numbers")

    def _objects_of(self, keys: tuple[str, ...], defined: Collection[str]) -> list[str]:
        if self._kind.series == "stems":
            return [key for key in keys if key in defined]
        reached = dict.fromkeys(self._object_keys.get(key) or "" for key in keys)
        if reached.keys() <= {""} and len(defined) == 1:
            # A load that leads to no object is held all the same, and there is only one.
            return list(defined)
        return [key for key in reached if key in defined]

    def _take(self, name: str) -> str | None:
        value = self._fields.pop(name, None)
        return value and checked_identifier(name, value)

    def _end_location(self) -> None:
        location, object_key = self._take("LocationKey"), self._take("ObjectKey")
        if location:
            self._object_keys[location] = object_key
            check_count(len(self._object_keys), MAX_KEYS, "locations")

    def _add_location(self, key: str) -> None:
        self._object_keys.setdefault(checked_identifier("LocationKey", key))
        check_count(len(self._object_keys), MAX_KEYS, "locations")
        if len(self._locations) < _MAX_LOCATIONS_PER_LOAD:
            self._locations[key] = None

    def _end_stem(self) -> None:
        self._add((self._take("ObjectKey") or "",), self._fields.pop("StemNumber", ""))

    def _end_load(self) -> None:
        self._add(tuple(self._locations), self._fields.pop("Number", ""))
        self._locations.clear()

    def _add(self, keys: tuple[str, ...], text: str) -> None:
        match = _NUMBER.fullmatch(text)
        if match is None or int(match[1]) > MAX_NUMBER:
            self._warn(f"Some {self._noun}s have no readable number and were not counted")
            return
        number = int(match[1])
        runs = self._runs.setdefault(keys, [])
        if runs and runs[-1][1] + 1 == number:
            runs[-1] = (runs[-1][0], number)
            return
        runs.append((number, number))
        check_count(len(self._runs), MAX_KEYS, f"keys in its {self._noun}s")
        self._unmerged += 1
        if self._unmerged > MAX_RANGES // 2:
            self._unmerged = 0
            for kept in self._runs.values():
                kept[:] = merge(kept)
            self.check_runs(sum(map(len, self._runs.values())))
