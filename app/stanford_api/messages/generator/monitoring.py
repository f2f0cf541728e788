"""The body of a mom: work time, repairs and lifetime meters."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from stanford_api.messages.generator.draft import Draft
from stanford_api.messages.generator.markup import element, leaf, leaves
from stanford_api.messages.generator.options import Repair
from stanford_api.messages.generator.parts import machine, reported_objects

_SPELL = timedelta(minutes=20)


def mom(draft: Draft) -> Iterator[str]:
    return machine(draft, "Harvester", reported_objects(draft), _monitoring(draft))


def _monitoring(draft: Draft) -> Iterator[str]:
    options = draft.options
    combined = any(repair.combined for repair in options.repairs)
    work_time = _combined if combined else _individual
    keys = [site.key for site in draft.sites] or [None]
    for repair in options.repairs:
        yield work_time(keys[0], repair.start, repair.seconds, repair)
    # Work is filled in backwards from the first repair, so that no two spells overlap.
    start = min([options.created, *(repair.start for repair in options.repairs)])
    for number in draft.repeats(3, least=len(keys)):
        start -= _SPELL
        seconds = draft.random("work", number).randrange(300, _SPELL.seconds)
        yield work_time(keys[(number - 1) % len(keys)], start, seconds, None)
    interval = leaves(
        ReportStartTime=start, ReportEndTime=options.created, ReportFilterCategory="No filter"
    )
    settings = leaves(
        MonitoringFilterTimeDown=900,
        MonitoringFilterTimeRun=120,
        MonitoringFilterTimeMinimum=15,
        MonitoringSettingsKey=1,
    )
    yield element("ReportInterval", interval) + element("MonitoringSettings", settings)
    yield leaves(
        MachineEngineTime=options.meters.engine_minutes,
        MachineDrivenDistance=options.meters.distance_metres,
        MachineFuelConsumption=options.meters.fuel_litres,
    )


def _individual(key: int | None, start: datetime, seconds: int, repair: Repair | None) -> str:
    timing = leaves(
        OperatorKey=1,
        ObjectKey=key,
        MonitoringStartTime=start,
        MonitoringTimeLength=seconds,
        MonitoringSettingsKey=1,
    )
    if repair is None:
        activity = leaf("IndividualMachineRunTimeCategory", "Processing")
    else:
        activity = element("IndividualMachineDownTime", _down_time(repair))
    return element("IndividualMachineWorkTime", timing, activity)


def _combined(key: int | None, start: datetime, seconds: int, repair: Repair | None) -> str:
    if repair is None:
        running = leaves(MachineRunTimeCategory="Processing", TimeLength=seconds)
        activity = element("CombinedMachineRunTime", running)
    else:
        timing = leaves(StartTime=start, TimeLength=seconds)
        activity = element("CombinedMachineDownTime", _down_time(repair), timing)
    return element(
        "CombinedMachineWorkTime",
        leaves(OperatorKey=1, StartTime=start, ObjectKey=key, MonitoringSettingsKey=1),
        activity,
        leaf("CombinedEndTime", start + timedelta(seconds=seconds)),
    )


def _down_time(repair: Repair) -> str:
    if repair.unit == "Other":
        reason = leaf("OtherRepairReason", repair.reason)
    else:
        reason = element(f"{repair.unit}RepairReason", leaf(repair.system, repair.reason))
    if repair.description is not None:
        code = leaves(Code=1, CodeDescription=repair.description)
        reason += element("RepairManufacturerCode", code)
    return element("Repair", reason) + "".join(map(_spare_part, repair.spare_parts))


def _spare_part(part: str | tuple[str, str, int]) -> str:
    identity, description, count = (part, None, 1) if isinstance(part, str) else part
    return element(
        "SpareParts",
        leaves(
            SparePartIdentity=identity, SparePartDescription=description, SparePartsNoOfItems=count
        ),
    )
