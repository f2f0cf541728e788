"""Reads a spell of a machine's time, in either of the two forms that makers write."""

from collections import Counter
from datetime import UTC, datetime

from stanford_api.messages.monitoring import read_stop
from stanford_api.messages.xml.walker import Element
from stanford_api.production.parsing.values import (
    NS,
    Children,
    Values,
    children,
    reference,
    text_of,
)
from stanford_api.production.records import MAX_SPELL_SECONDS, THOUSAND, Entry, Spell, encode
from stanford_api.storage.tables.production import WORK_AMOUNTS

_RUN_TIME = {"Processing": "processing_s", "Terrain travel": "terrain_travel_s"}
_DOWN_TIME = {
    "repair": "repair_s",
    "maintenance": "maintenance_s",
    "disturbance": "disturbance_s",
    "other": "other_down_s",
}
_MAX_LITRES = 1_000_000
# Further stops of one spell count in its seconds only.
_MAX_CAUSES = 200
# Machines round, and drop the shortest times, so even an unbroken spell falls a little short.
_FULL = 0.95


class _Times:
    """The seconds of one spell, by category."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self.stops: list[tuple[str, str | None, int]] = []

    def add_run(self, category: Element | None, seconds: int) -> None:
        self.seconds[_RUN_TIME.get(text_of(category) or "", "other_work_s")] += seconds

    def add_unutilised(self, category: str | None, seconds: int) -> None:
        is_break = (category or "").lower() in ("meal break", "break")
        self.seconds["break_s" if is_break else "unutilised_s"] += seconds

    def add_stop(self, down_time: Element, seconds: int) -> None:
        stop = read_stop(down_time)
        kind, cause = (stop.kind, stop.makers_reason or stop.reason) if stop else ("other", None)
        self.seconds[_DOWN_TIME[kind]] += seconds
        if len(self.stops) < _MAX_CAUSES:
            self.stops.append((kind, cause, seconds))


def read_individual(element: Element, values: Values) -> Entry | None:
    fields = children(element)
    start = values.time(fields.get(f"{NS}MonitoringStartTime"))
    seconds = values.whole(fields.get(f"{NS}MonitoringTimeLength"), MAX_SPELL_SECONDS) or 0
    times = _Times()
    if (run := fields.get(f"{NS}IndividualMachineRunTimeCategory")) is not None:
        times.add_run(run, seconds)
    elif (down := fields.get(f"{NS}IndividualMachineDownTime")) is not None:
        times.add_stop(down, seconds)
    elif (code := fields.get(f"{NS}IndividualUnutilizedTimeCategoryCode")) is not None:
        # From 4.0 the code is the owner's own, and only its name says what it means.
        times.add_unutilised(code.get("individualUnutilizedTimeCategoryName"), seconds)
    else:
        times.add_unutilised(text_of(fields.get(f"{NS}IndividualUnutilizedTimeCategory")), seconds)
    return _entry(fields, values, start, seconds, times)


def read_combined(element: Element, values: Values) -> Entry | None:
    times = _Times()
    for child in element:
        name = str(child.tag).removeprefix(f"{NS}Combined")
        if name not in ("MachineRunTime", "MachineDownTime", "UnutilizedTime"):
            continue
        own = children(child)
        length = values.whole(own.get(f"{NS}TimeLength"), MAX_SPELL_SECONDS) or 0
        if name == "MachineRunTime":
            times.add_run(own.get(f"{NS}MachineRunTimeCategory"), length)
        elif name == "MachineDownTime":
            times.add_stop(child, length)
        else:
            times.add_unutilised(text_of(own.get(f"{NS}UnutilizedTimeCategory")), length)
    fields = children(element)
    start, end = (values.time(fields.get(NS + name)) for name in ("StartTime", "CombinedEndTime"))
    seconds = int((end - start).total_seconds()) if start and end else -1
    if not 0 <= seconds <= MAX_SPELL_SECONDS:
        if start and end:
            values.warn("Some CombinedEndTime is not believable beside its StartTime")
        seconds = min(times.seconds.total(), MAX_SPELL_SECONDS)
    return _entry(fields, values, start, seconds, times)


def _entry(
    fields: Children, values: Values, start: datetime | None, seconds: int, times: _Times
) -> Entry | None:
    if start is None:
        values.warn("Some work time has no start, and was left out")
        return None
    other = fields.get(f"{NS}OtherMachineData")
    meters = {} if other is None else children(other)
    measured = {
        "engine_s": values.whole(meters.get(f"{NS}EngineTime"), MAX_SPELL_SECONDS),
        "fuel_l": values.scaled(meters.get(f"{NS}FuelConsumption"), THOUSAND, _MAX_LITRES),
        "distance_m": values.whole(meters.get(f"{NS}DrivenDistance")),
    }
    amounts = [measured.get(name, times.seconds[name]) for name in WORK_AMOUNTS]
    references = [
        reference("object", fields.get(f"{NS}ObjectKey")),
        reference("operator", fields.get(f"{NS}OperatorKey")),
    ]
    has_gaps = times.seconds.total() < _FULL * seconds
    whose = " ".join(filter(None, references))
    spell = Spell(start.isoformat(), seconds, amounts, times.stops, whose, has_gaps)
    key, starts = f"{start.astimezone(UTC):%Y%m%dT%H%M%SZ}", int(start.timestamp())
    return Entry(key, references, encode(spell), False, starts, starts + seconds)
