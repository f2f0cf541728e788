"""Machines, as TOA4 equipment."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial

from sqlalchemy import Connection, exists, select

from stanford_api.clients.errors import GiveUp
from stanford_api.forwarding import meters
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.drafts import Draft, Source, digest, mark
from stanford_api.forwarding.leases import Outcome
from stanford_api.forwarding.meters import Objection, Reading
from stanford_api.forwarding.readings import totals_of
from stanford_api.messages.monitoring import Monitoring
from stanford_api.storage.tables.forwarding import SKIPPED, forward_marks

KIND = "equipment"

_REMEMBERED_AS = "equipment"


def is_introduced(connection: Connection, machine_id: str, machine: Machine) -> bool:
    """Until it is, a report of any type will do; after that, only a mom has news."""
    column = forward_marks.c
    marked = exists().where(column.machine_id == machine_id, column.key == _mark_of(machine))
    return bool(connection.scalar(select(marked)))


def plan(
    connection: Connection, target: str, machine: Machine, source: Source, found: Monitoring
) -> Iterator[Draft]:
    if not mark(connection, source.machine_id, _mark_of(machine)) and source.type != "mom":
        return
    totals, read_at = totals_of(found), found.read_at or source.created_at
    hours = Reading("hours", round(totals.get("hours", 0), 2), read_at)
    words = [found.maker, found.model, f"serial {found.serial or source.machine_id}"]
    if machine.hours_column and hours.value:
        if meters.implausibility(hours, None, totals, machine.max_engine_hours):
            words.append(f"without the implausible {hours}")
            hours = Reading("hours", 0, read_at)
        else:
            words.append(str(hours))
    payload = {
        "mfr": found.maker,
        "model": found.model,
        "serialnum": found.serial or source.machine_id,
        "hours": hours.value,
        "read_at": read_at.isoformat(),
    }
    summary = f"{machine.apprtype} {machine.equipnum}: {', '.join(filter(None, words))}"
    yield Draft(target, KIND, summary, payload)


def objection(connection: Connection, machine_id: str, read_at: str) -> Objection | None:
    last = meters.last_reading(connection, machine_id, _REMEMBERED_AS, "hours")
    if last and datetime.fromisoformat(read_at) < last.read_at:
        return Objection(SKIPPED, f"Stale: {last} was sent already.")
    return None


def send(attempt: Attempt) -> Outcome:
    claim, machine = attempt.claim, attempt.machine
    facts = claim.payload
    with attempt.store.database.read() as connection:
        if stale := objection(connection, claim.machine_id, facts["read_at"]):
            return Outcome(stale.state, stale.reason)
    record = {
        **{name: facts[name] for name in ("mfr", "model", "serialnum") if facts[name]},
        **machine.equipment_values,
        "apprtype": machine.apprtype,
        "equipnum": machine.equipnum,
    }
    has_hours = bool(machine.hours_column and facts["hours"])
    if has_hours:
        record[machine.hours_column] = facts["hours"]
    toa4 = attempt.targets.toa4(claim.target)
    # The first creates but never overwrites, the second the reverse. Both are safe to repeat.
    for command in (toa4.append_eqp, toa4.update_eqp):
        for rejection in command([record]).rejected:
            raise GiveUp(f"TOA4 rejected the equipment: {rejection.reason}")
    if not has_hours:
        return Outcome()
    hours = Reading("hours", facts["hours"], datetime.fromisoformat(facts["read_at"]))
    return Outcome(also=partial(meters.remember, claim.machine_id, _REMEMBERED_AS, hours))


def _mark_of(machine: Machine) -> str:
    return f"equipment {digest(machine.toa4_target, machine.apprtype, machine.equipnum)}"
