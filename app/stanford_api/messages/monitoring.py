"""Reads what a report says of the machine itself: its make, its meters and its stops."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from stanford_api.common.times import parse_instant
from stanford_api.errors import TooLarge
from stanford_api.messages.collector import REAL_YEARS, holding
from stanford_api.messages.reader import XmlStream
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
    "maintenance": ("Maintenance", "Maintenance"),
    "disturbance": ("Disturbance", "Disturbance"),
    "other": ("OtherMachineDownTimeCategory", "OtherMachineDownTime"),
}

_Fields = dict[str, str]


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
    """By the standard's codes, such as "Carrier, Hydraulics, Hose"."""
    makers_code: str | None
    makers_reason: str | None
    spare_parts: tuple[SparePart, ...]


@dataclass(frozen=True)
class Monitoring:
    """What is missing, blank or unreadable is None. Only a mom has meters and stops."""

    maker: str | None = None
    model: str | None = None
    serial: str | None = None
    read_at: datetime | None = None
    engine_minutes: float | None = None
    fuel_litres: float | None = None
    distance_metres: float | None = None
    stops: tuple[Stop, ...] = ()


def read_monitoring(chunks: Iterable[bytes]) -> Monitoring:
    """One streaming pass over a report of any type."""
    gatherer = _Gatherer()
    stream = XmlStream(lambda _root: gatherer.rule(), max_depth=PARSER_MAX_DEPTH)
    for chunk in chunks:
        stream.feed(chunk)
    stream.close()
    return replace(gatherer.latest, stops=tuple(gatherer.stops))


class _Gatherer:
    def __init__(self) -> None:
        self.latest = Monitoring()
        self.stops: list[Stop] = []
        self._machine: _Fields = {}
        self._spell: _Fields = {}
        self._stop: _Fields = {}
        self._part: _Fields = {}
        self._parts: list[SparePart] = []

    def rule(self) -> Rule:
        individual = holding(
            IndividualMachineDownTime=self._down_time(),
            **_into(self._spell, "MonitoringStartTime", "MonitoringTimeLength"),
        )
        combined = holding(
            CombinedMachineDownTime=replace(self._down_time(), end=self._end_stop),
            **_into(self._spell, "StartTime"),
        )
        machine = holding(
            IndividualMachineWorkTime=replace(individual, end=self._end_spell),
            CombinedMachineWorkTime=replace(combined, end=self._end_spell),
            ReportInterval=holding(**_into(self._machine, "ReportEndTime")),
            **_into(self._machine, *_MACHINE_FIELDS),
        )
        return holding(Machine=replace(machine, end=self._end_machine))

    def _down_time(self) -> Rule:
        reason = Rule(value=partial(self._stop.setdefault, "reason"))
        code = holding(**_into(self._stop, "Code", "CodeDescription"))
        system = Rule({"*": replace(reason, start=self._start_system)})
        units = {name: self._noting("unit", words, system) for name, words in _UNITS.items()}
        repair = holding(OtherRepairReason=reason, RepairManufacturerCode=code, **units)
        children = {"Repair": self._noting("kind", "repair", repair)}
        for kind, (name, prefix) in _KINDS.items():
            codes = {f"{prefix}StandardCode": reason, f"{prefix}ManufacturerCode": code}
            children[name] = self._noting("kind", kind, holding(**codes))
        names = ("SparePartIdentity", "SparePartDescription", "SparePartsNoOfItems")
        children["SpareParts"] = replace(holding(**_into(self._part, *names)), end=self._end_part)
        return holding(**children, **_into(self._stop, "StartTime", "TimeLength"))

    def _noting(self, name: str, value: str, rule: Rule) -> Rule:
        return replace(rule, end=partial(self._stop.__setitem__, name, value))

    def _start_system(self, element: Element) -> None:
        self._stop.setdefault("system", str(element.tag).rpartition("}")[2])

    def _end_part(self) -> None:
        names = ("SparePartIdentity", "SparePartDescription", "SparePartsNoOfItems")
        if self._part and len(self._parts) < MAX_SPARE_PARTS:
            self._parts.append(SparePart(*(_text(self._part.get(name)) for name in names)))
        self._part.clear()

    def _end_stop(self) -> None:
        fields = self._spell | self._stop
        if "kind" in fields:
            if len(self.stops) == MAX_STOPS:
                message = f"The file holds more than the limit of {MAX_STOPS} stops"
                raise TooLarge(message, code="too_many_items")
            self.stops.append(_stop_of(fields, tuple(self._parts)))
        self._stop.clear()
        self._parts.clear()

    def _end_spell(self) -> None:
        self._end_stop()
        self._spell.clear()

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


def _stop_of(fields: _Fields, parts: tuple[SparePart, ...]) -> Stop:
    seconds = _number(fields.get("TimeLength") or fields.get("MonitoringTimeLength"))
    reason = ", ".join(fields[name] for name in ("unit", "system", "reason") if name in fields)
    return Stop(
        kind=fields["kind"],
        started_at=_instant(fields.get("StartTime") or fields.get("MonitoringStartTime")),
        seconds=min(round(seconds or 0), _MAX_STOP_SECONDS),
        reason=_text(reason),
        makers_code=_text(fields.get("Code")),
        makers_reason=_text(fields.get("CodeDescription")),
        spare_parts=parts,
    )


def _into(fields: _Fields, *names: str) -> dict[str, Rule]:
    return {name: Rule(value=partial(fields.setdefault, name)) for name in names}


def _text(text: str | None) -> str | None:
    return " ".join((text or "").split())[:_MAX_TEXT_CHARS] or None


def _number(text: str | None) -> float | None:
    return float(text) if text and _NUMBER.fullmatch(text) else None


def _instant(text: str | None) -> datetime | None:
    try:
        instant = parse_instant(text or "")
    except ValueError:
        return None
    return instant if instant.year in REAL_YEARS else None
