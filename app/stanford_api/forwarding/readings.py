"""A mom's lifetime totals, as readings on eMaint's monitoring points."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection

from stanford_api.clients.emaint import MonitoringPoint, ReadingTooLow
from stanford_api.clients.errors import GiveUp
from stanford_api.forwarding import meters
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.drafts import Draft, Source
from stanford_api.forwarding.leases import Outcome
from stanford_api.forwarding.meters import METERS, Objection, Reading
from stanford_api.messages.monitoring import Monitoring
from stanford_api.storage.tables.forwarding import SKIPPED

KIND = "reading"

_STEP = 0.01
_MOST_STEPS = 9


def totals_of(found: Monitoring) -> dict[str, float]:
    raw = {
        "hours": (found.engine_minutes, 60),
        "fuel": (found.fuel_litres, 1),
        "distance": (found.distance_metres, 1000),
    }
    return {meter: value / per for meter, (value, per) in raw.items() if value is not None}


def plan(target: str, machine: Machine, source: Source, found: Monitoring) -> Iterator[Draft]:
    totals, read_at = totals_of(found), found.read_at or source.created_at
    for meter, point in machine.points.items():
        if meter in totals:
            summary = f"{point} of {machine.asset}: {Reading(meter, totals[meter], read_at)}"
            payload = {"meter": meter, "read_at": read_at.isoformat(), "totals": totals}
            yield Draft(target, KIND, summary, payload)


def objection(
    connection: Connection,
    machine_id: str,
    machine: Machine,
    payload: dict[str, Any],
    *,
    is_released: bool = False,
) -> Objection | None:
    """Judged only when its turn comes, by the readings that were really delivered before it."""
    reading = _reading_of(payload)
    last = meters.last_reading(connection, machine_id, reading.meter, reading.meter)
    stale = meters.staleness(reading, last)
    if stale or is_released:
        return stale
    return meters.implausibility(reading, last, payload["totals"], machine.max_engine_hours)


def send(attempt: Attempt) -> Outcome:
    claim, machine = attempt.claim, attempt.machine
    reading = _reading_of(claim.payload)
    if reading.meter not in machine.points:
        return Outcome(SKIPPED, f"{reading.meter}_point is no longer set.")
    with attempt.store.database.read() as connection:
        found = objection(
            connection, claim.machine_id, machine, claim.payload, is_released=claim.is_released
        )
    if found:
        return Outcome(found.state, found.reason)
    point = attempt.emaint.monitoring_point(machine.asset, machine.points[reading.meter])
    exact = _in_unit_of(point, reading, machine)
    # Readings cannot be looked up, and an equal one would be stored again. So after a lost reply
    # we send a hair less: eMaint refuses that if the first arrived, and takes it if not.
    value = max(0, round(exact - _STEP * min(claim.doubts, _MOST_STEPS), 2))
    try:
        with attempt.unrepeatable():
            attempt.emaint.add_reading(machine.asset, point, value, reading.read_at.date())
    except ReadingTooLow as refusal:
        has_arrived = claim.doubts > 0 and (refusal.last_reading or exact) <= exact
        if not has_arrived:
            if claim.is_released:
                raise
            return Outcome(SKIPPED, str(refusal))
    return Outcome(also=partial(meters.remember, claim.machine_id, reading.meter, reading))


def _reading_of(payload: dict[str, Any]) -> Reading:
    meter = payload["meter"]
    return Reading(meter, payload["totals"][meter], datetime.fromisoformat(payload["read_at"]))


def _in_unit_of(point: MonitoringPoint, reading: Reading, machine: Machine) -> float:
    explained = {name.casefold(): unit for name, unit in machine.units.items()}
    size = METERS[reading.meter].size_of(explained.get(point.unit.casefold(), point.unit))
    if size is None:
        raise GiveUp(
            f"The point {point.name} counts in {point.unit!r}, which is no known unit of "
            f"{reading.meter}. Say what it means in the setting `units`."
        )
    return round(reading.value / size, 2)
