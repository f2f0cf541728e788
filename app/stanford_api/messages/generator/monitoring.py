"""The body of a mom: work time, repairs and lifetime meters."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from stanford_api.messages.generator import shifts
from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves
from stanford_api.messages.generator.options import Repair
from stanford_api.messages.generator.parts import (
    code_list_facts,
    machine,
    named_code,
    reported_objects,
)

_SPELL = timedelta(minutes=20)
# Litres and metres an hour.
_RATES = {shifts.PROCESSING: (16, 250), shifts.TRAVEL: (19, 2400), shifts.OTHER_WORK: (6, 50)}


@dataclass(frozen=True)
class _Spell:
    object_key: int | None
    start: datetime
    seconds: int
    activity: str | Repair


def mom(draft: MessageDraft) -> Iterator[str]:
    return machine(draft, "Harvester", reported_objects(draft), _monitoring(draft))


def _monitoring(draft: MessageDraft) -> Iterator[str]:
    options = draft.options
    if draft.is_v4:
        yield element("CodeListDefinition", code_list_facts(), leaf("CodeListKey", 1))
    is_combined = any(repair.combined for repair in options.repairs) and not draft.is_v4
    start = options.created
    for number, spell in enumerate(_spells(draft), 1):
        start = min(start, spell.start)
        yield _combined(draft, spell) if is_combined else _individual(draft, spell, number)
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


def _spells(draft: MessageDraft) -> Iterator[_Spell]:
    """Yield the repairs, and then the sites' shifts, or else a little work."""
    options = draft.options
    keys = [site.key for site in draft.sites] or [None]
    for repair in options.repairs:
        yield _Spell(keys[0], repair.start, repair.seconds, repair)
    worked = [(site, shift) for site in draft.sites for shift in site.shifts]
    for site, shift in worked:
        for activity, start, seconds in shifts.spells(site, shift):
            yield _Spell(site.key, start, seconds, activity)
    if worked:
        return
    # Work is filled in backwards from the first repair, so that no two spells overlap.
    start = min([options.created, *(repair.start for repair in options.repairs)])
    for number in draft.repeats(3, least=len(keys)):
        start -= _SPELL
        seconds = draft.random("work", number).randrange(300, _SPELL.seconds)
        yield _Spell(keys[(number - 1) % len(keys)], start, seconds, shifts.PROCESSING)


def _individual(draft: MessageDraft, spell: _Spell, number: int) -> str:
    timing = leaves(
        OperatorKey=1,
        ObjectKey=spell.object_key,
        MonitoringStartTime=spell.start,
        MonitoringTimeLength=spell.seconds,
        CodeListKey=1 if draft.is_v4 else None,
        IndividualMachineWorkTimeKey=number if draft.is_v4 else None,
        MonitoringSettingsKey=1,
    )
    if isinstance(spell.activity, Repair) or spell.activity == shifts.MAINTENANCE:
        activity = element("IndividualMachineDownTime", _down_time(draft, spell))
    elif spell.activity == shifts.BREAK:
        name = "IndividualUnutilizedTimeCategory"
        activity = _reason(draft, name, spell.activity)
    else:
        category = leaf("IndividualMachineRunTimeCategory", spell.activity)
        activity = _consumption(draft, spell, *_RATES[spell.activity]) + category
    return element("IndividualMachineWorkTime", timing, activity)


def _combined(draft: MessageDraft, spell: _Spell) -> str:
    length = leaf("TimeLength", spell.seconds)
    if isinstance(spell.activity, Repair) or spell.activity == shifts.MAINTENANCE:
        timing = leaf("StartTime", spell.start) + length
        activity = element("CombinedMachineDownTime", _down_time(draft, spell), timing)
    elif spell.activity == shifts.BREAK:
        category = leaf("UnutilizedTimeCategory", spell.activity)
        activity = element("CombinedUnutilizedTime", category, length)
    else:
        category = leaf("MachineRunTimeCategory", spell.activity)
        activity = element("CombinedMachineRunTime", category, length)
    return element(
        "CombinedMachineWorkTime",
        leaves(OperatorKey=1, StartTime=spell.start, ObjectKey=spell.object_key),
        leaf("MonitoringSettingsKey", 1),
        activity,
        leaf("CombinedEndTime", spell.start + timedelta(seconds=spell.seconds)),
    )


def _consumption(draft: MessageDraft, spell: _Spell, litres: int, metres: int) -> str:
    hours = (
        spell.seconds
        / 3600
        * draft.random("effort", draft.options.machine, spell.start).uniform(0.85, 1.15)
    )
    used = leaves(
        EngineTime=spell.seconds,
        DrivenDistance=round(metres * hours),
        FuelConsumption=f"{litres * hours:.1f}",
    )
    return element("OtherMachineData", used)


def _down_time(draft: MessageDraft, spell: _Spell) -> str:
    repair = spell.activity
    if not isinstance(repair, Repair):
        code = _reason(draft, "MaintenanceStandardCode", "Refilling and lubrication")
        return element("Maintenance", code)
    if repair.unit == "Other":
        reason = _reason(draft, "OtherRepairReason", repair.reason)
    else:
        unit = "Attachment" if draft.is_v4 and repair.unit == "HarvestingHead" else repair.unit
        code = _reason(draft, repair.system, repair.reason)
        reason = element(f"{unit}RepairReason", code)
    if repair.description is not None:
        code = leaves(Code=1, CodeDescription=repair.description)
        reason += element("RepairManufacturerCode", code)
    return element("Repair", reason) + "".join(map(_spare_part, repair.spare_parts))


def _reason(draft: MessageDraft, name: str, words: str) -> str:
    """A reason in words, or in version 4 a code that has those words for its name."""
    return named_code(name, words) if draft.is_v4 else leaf(name, words)


def _spare_part(part: str | tuple[str, str, int]) -> str:
    identity, description, count = (part, None, 1) if isinstance(part, str) else part
    return element(
        "SpareParts",
        leaves(
            SparePartIdentity=identity, SparePartDescription=description, SparePartsNoOfItems=count
        ),
    )
