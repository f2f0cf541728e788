"""Reads what a report says of the machine itself: its make, its meters and its stops."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

from stanford_api.common.times import parse_instant
from stanford_api.messages.collector import REAL_YEARS
from stanford_api.messages.limits import check_count
from stanford_api.messages.types import NAMESPACE
from stanford_api.messages.xml.paths import Fields, holding, values_into
from stanford_api.messages.xml.stream import XmlStream
from stanford_api.messages.xml.walker import PARSER_MAX_DEPTH, Element, Rule

MAX_STOPS = 20_000
MAX_SPARE_PARTS = 100

_MAX_TEXT_CHARS = 200
_MAX_STOP_SECONDS = 366 * 86400
_NUMBER = re.compile(r"\+?[0-9]{1,15}(\.[0-9]*)?")
_MACHINE_FIELDS = (
    "MachineBaseManufacturer",
    "MachineBaseModel",
    "BaseMachineManufacturerID",
    "MachineEngineTime",
    "MachineFuelConsumption",
    "MachineDrivenDistance",
)
_UNITS = {
    "CarrierRepairReason": "Carrier",
    "LoaderLinkageRepairReason": "Loader and linkage",
    "HarvestingHeadRepairReason": "Harvesting head",
    "AttachmentRepairReason": "Attachment",
}
# For each kind of stop: its element, and what the names of its codes begin with.
_KINDS = {
    "repair": ("Repair", "Repair"),
    "maintenance": ("Maintenance", "Maintenance"),
    "disturbance": ("Disturbance", "Disturbance"),
    "other": ("OtherMachineDownTimeCategory", "OtherMachineDownTime"),
}

_PART_FIELDS = ("SparePartIdentity", "SparePartDescription", "SparePartsNoOfItems")
_NAMES = {"": NAMESPACE}


@dataclass(frozen=True)
class SparePart:
    identity: str | None
    description: str | None
    count: str | None


@dataclass(frozen=True)
class Stop:
    kind: str
    """repair, maintenance, disturbance or other."""
    started_at: datetime | None
    seconds: int
    reason: str | None
    """The cause by the standard's codes, such as "Carrier, Hydraulics, Hose"."""
    makers_code: str | None
    makers_reason: str | None
    spare_parts: tuple[SparePart, ...]
    description: str | None = None
    """The operator's own words, which version 4 allows."""


@dataclass(frozen=True)
class Monitoring:
    """A report's word on its machine. Only a mom has meters and stops; what is unknown is None."""

    maker: str | None = None
    model: str | None = None
    serial: str | None = None
    read_at: datetime | None = None
    engine_minutes: float | None = None
    fuel_litres: float | None = None
    distance_metres: float | None = None
    stops: tuple[Stop, ...] = ()


def read_monitoring(chunks: Iterable[bytes]) -> Monitoring:
    """Read a report of any type in one streaming pass."""
    gatherer = _Gatherer()
    stream = XmlStream(lambda _root: gatherer.rule(), max_depth=PARSER_MAX_DEPTH)
    for chunk in chunks:
        stream.feed(chunk)
    stream.close()
    return replace(gatherer.latest, stops=tuple(gatherer.stops))


def read_stop(down_time: Element) -> Stop | None:
    """Read a complete IndividualMachineDownTime or CombinedMachineDownTime.

    Only the combined form holds its own start and length. None means that it names no cause.
    """
    for kind, (name, prefix) in _KINDS.items():
        cause = down_time.find(name, _NAMES)
        if cause is None:
            continue
        parts = (
            SparePart(*(_text_at(part, field) for field in _PART_FIELDS))
            for part in down_time.iterfind("SpareParts", _NAMES)
        )
        named_parts = (part for part in parts if any(vars(part).values()))
        standard_code = cause.find(f"{prefix}StandardCode", _NAMES)
        return Stop(
            kind=kind,
            started_at=_instant(_text_at(down_time, "StartTime")),
            seconds=_seconds(_text_at(down_time, "TimeLength")),
            reason=_repair_reason(cause) if kind == "repair" else _code_name(standard_code),
            makers_code=_text_at(cause, f"{prefix}ManufacturerCode/Code"),
            makers_reason=_text_at(cause, f"{prefix}ManufacturerCode/CodeDescription"),
            spare_parts=tuple(islice(named_parts, MAX_SPARE_PARTS)),
        )
    return None


def _repair_reason(repair: Element) -> str | None:
    for name, unit in _UNITS.items():
        reason = repair.find(name, _NAMES)
        if reason is None:
            continue
        code = reason.find("*")
        if code is None:
            return unit
        system = str(code.tag).rpartition("}")[2].removesuffix("Code")
        return _text(", ".join(filter(None, (unit, system, _code_name(code)))))
    return _code_name(repair.find("OtherRepairReason", _NAMES))


def _code_name(code: Element | None) -> str | None:
    """Return a reason's words. Version 4 writes a number, with its name in an attribute."""
    if code is None:
        return None
    name = next((value for key, value in code.items() if key.endswith("Name")), None)
    return _text(name) or _text(code.text)


class _Gatherer:
    def __init__(self) -> None:
        self.latest = Monitoring()
        self.stops: list[Stop] = []
        self._machine: Fields = {}
        self._spell: Fields = {}
        self._first_of_spell = 0

    def rule(self) -> Rule:
        down_time = Rule(whole=self._add_stop)
        timing = ("MonitoringStartTime", "MonitoringTimeLength", "MonitoringTimeDescription")
        individual = values_into(self._spell, *timing) | {"IndividualMachineDownTime": down_time}
        combined = values_into(self._spell, "StartTime") | {"CombinedMachineDownTime": down_time}
        machine = holding(
            self._end_machine,
            IndividualMachineWorkTime=holding(self._end_spell, **individual),
            CombinedMachineWorkTime=holding(self._end_spell, **combined),
            ReportInterval=holding(**values_into(self._machine, "ReportEndTime")),
            **values_into(self._machine, *_MACHINE_FIELDS),
        )
        return holding(Machine=machine)

    def _add_stop(self, down_time: Element) -> None:
        stop = read_stop(down_time)
        if stop is not None:
            self.stops.append(stop)
            check_count(len(self.stops), MAX_STOPS, "stops")

    def _end_spell(self) -> None:
        """Give the spell's stops what only the spell says of them."""
        spell, first = self._spell, self._first_of_spell
        began = spell.get("StartTime") or spell.get("MonitoringStartTime")
        self.stops[first:] = [
            replace(
                stop,
                started_at=stop.started_at or _instant(began),
                seconds=stop.seconds or _seconds(spell.get("MonitoringTimeLength")),
                description=_text(spell.get("MonitoringTimeDescription")),
            )
            for stop in self.stops[first:]
        ]
        self._first_of_spell = len(self.stops)
        spell.clear()

    def _end_machine(self) -> None:
        fields = self._machine
        found = Monitoring(
            maker=_text(fields.get("MachineBaseManufacturer")),
            model=_text(fields.get("MachineBaseModel")),
            serial=_text(fields.get("BaseMachineManufacturerID")),
            read_at=_instant(fields.get("ReportEndTime")),
            engine_minutes=_number(fields.get("MachineEngineTime")),
            fuel_litres=_number(fields.get("MachineFuelConsumption")),
            distance_metres=_number(fields.get("MachineDrivenDistance")),
        )
        fields.clear()
        latest = self.latest.read_at
        if latest is None or (found.read_at is not None and found.read_at >= latest):
            self.latest = found


def _text(text: str | None) -> str | None:
    return " ".join((text or "").split())[:_MAX_TEXT_CHARS] or None


def _text_at(element: Element, path: str) -> str | None:
    return _text(element.findtext(path, namespaces=_NAMES))


def _seconds(text: str | None) -> int:
    return min(round(_number(text) or 0), _MAX_STOP_SECONDS)


def _number(text: str | None) -> float | None:
    return float(text) if text and _NUMBER.fullmatch(text) else None


def _instant(text: str | None) -> datetime | None:
    try:
        instant = parse_instant(text or "")
    except ValueError:
        return None
    return instant if instant.year in REAL_YEARS else None
