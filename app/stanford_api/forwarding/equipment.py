"""Machines, as TOA4 equipment."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection, exists, select

from stanford_api.clients.toa4.imports import save_equipment
from stanford_api.forwarding import meters, readings
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.meters import LastSent, Objection, Reading
from stanford_api.forwarding.new_forwards import NewForward, SourceReport, digest, mark
from stanford_api.messages.monitoring import Monitoring
from stanford_api.storage.tables.forwarding import DROPPED, HELD, SKIPPED, forward_marks, forwards

KIND = "equipment"

_Facts = dict[str, Any]


def was_queued(connection: Connection, machine_id: str, machine: Machine) -> bool:
    """Whether the equipment has been queued. Until then any report will do, and later only moms."""
    column = forward_marks.c
    marked = exists().where(column.machine_id == machine_id, column.key == _mark_of(machine))
    return bool(connection.scalar(select(marked)))


def plan(
    connection: Connection, target: str, machine: Machine, source: SourceReport, found: Monitoring
) -> Iterator[NewForward]:
    # An envelope's receipt says nothing of its machine.
    if source.type == "ena":
        return
    facts, key = _facts_of(source, found), _mark_of(machine)
    if mark(connection, source.machine_id, key):
        facts["mark"] = key
    elif source.type != "mom":
        return
    yield NewForward(target, KIND, _summary(machine, facts), facts)


def objection(
    connection: Connection, machine_id: str, machine: Machine, facts: _Facts
) -> Objection | None:
    """Skip an older file than the last one sent, and hold hours that eMaint would not get."""
    hours = _hours_of(facts)
    last = _last_sent(machine_id, machine).read(connection)
    if last and hours.read_at < last.read_at:
        return Objection(SKIPPED, f"Stale: {last} was sent already.")
    if not _sends_hours(machine, facts):
        return None
    judge = partial(
        meters.implausibility, totals=facts["totals"], max_hours=machine.max_engine_hours
    )
    if machine.hours_point and machine.asset:
        in_emaint = readings.last_sent(machine_id, machine, "hours").read(connection)
        # What eMaint has counts, since the owner may have released it, unless TOA4 has a true
        # later reading. If eMaint has gone past this file, it has judged these hours itself.
        if in_emaint and in_emaint.read_at > hours.read_at:
            return _held_from_emaint(connection, machine_id, facts) or judge(hours, last)
        if in_emaint and (not last or last.read_at < in_emaint.read_at or judge(last, in_emaint)):
            last = in_emaint
    return judge(hours, last)


def send(attempt: Attempt) -> SendResult:
    claim, machine = attempt.claim, attempt.machine
    facts = claim.payload
    if "totals" not in facts:
        # Version 0.1.0 queued it, and gave it the machine's id if the file has no serial number.
        facts = _facts_of(*attempt.read_report())
    with attempt.store.database.read() as connection:
        found = objection(connection, claim.machine_id, machine, facts)
    if found and found.state == SKIPPED:
        return SendResult(SKIPPED, found.reason)
    is_held = found is not None and not claim.is_released
    has_hours = _sends_hours(machine, facts) and not is_held
    record = {
        **{name: facts[name] for name in ("mfr", "model", "serialnum") if facts[name]},
        **machine.equipment_values,
        **({machine.hours_column: facts["hours"]} if has_hours else {}),
        "apprtype": machine.apprtype,
        "equipnum": machine.equipnum,
    }
    save_equipment(attempt.targets.toa4(claim.target), record)
    summary = _summary(machine, facts, is_held=is_held)
    if found and is_held:
        return SendResult(HELD, found.reason, summary)
    remember = partial(_last_sent(claim.machine_id, machine).write, _hours_of(facts))
    return SendResult(summary=summary, remember=remember if has_hours else None)


def _facts_of(source: SourceReport, found: Monitoring) -> _Facts:
    totals = readings.totals_of(found)
    return {
        "mfr": found.maker,
        "model": found.model,
        "serialnum": found.serial,
        "hours": round(totals.get("hours", 0), 2),
        "read_at": (found.read_at or source.created_at).isoformat(),
        "totals": totals,
    }


def _hours_of(facts: _Facts) -> Reading:
    read_at = datetime.fromisoformat(facts["read_at"])
    return Reading("hours", facts["totals"].get("hours", 0), read_at)


def _sends_hours(machine: Machine, facts: _Facts) -> bool:
    return bool(machine.hours_column and facts["hours"])


def _summary(machine: Machine, facts: _Facts, *, is_held: bool = False) -> str:
    words = [facts["mfr"], facts["model"], facts["serialnum"] and f"serial {facts['serialnum']}"]
    if _sends_hours(machine, facts):
        words.append(f"{'without the implausible ' if is_held else ''}{_hours_of(facts)}")
    return f"{machine.apprtype} {machine.equipnum}: {', '.join(filter(None, words))}"


def _held_from_emaint(connection: Connection, machine_id: str, facts: _Facts) -> Objection | None:
    unsent = select(forwards.c.payload).filter_by(machine_id=machine_id, kind=readings.KIND)
    same = {"meter": "hours", "read_at": facts["read_at"], "totals": facts["totals"]}
    held = connection.scalars(unsent.where(forwards.c.state.in_([HELD, DROPPED])))
    if any(same.items() <= payload.items() for payload in held):
        return Objection(HELD, "The same hours were held from eMaint.")
    return None


def _last_sent(machine_id: str, machine: Machine) -> LastSent:
    return LastSent(machine_id, KIND, "hours", f"{machine.toa4_destination} {machine.hours_column}")


def _mark_of(machine: Machine) -> str:
    return f"equipment {digest(machine.toa4_target, machine.apprtype, machine.equipnum)}"
