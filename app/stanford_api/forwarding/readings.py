"""A mom's lifetime totals, as readings on eMaint's monitoring points."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from functools import partial
from itertools import islice
from typing import Any

from sqlalchemy import Connection

from stanford_api.clients.emaint import EmaintClient, MonitoringPoint, ReadingTooLow, where
from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.common.spreadsheet import same_value
from stanford_api.forwarding import meters
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.meters import METERS, LastSent, Objection, Reading
from stanford_api.forwarding.new_forwards import NewForward, SourceReport
from stanford_api.messages.monitoring import Monitoring
from stanford_api.storage.tables.forwarding import SKIPPED

KIND = "reading"

_READINGS_TABLE = "MON_READ"
_MOST_ROWS_SEARCHED = 20_000
_MOST_FAILED_SEARCHES = 3
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def totals_of(found: Monitoring) -> dict[str, float]:
    """Return the meters that the file has, in hours, litres and kilometres."""
    raw = {
        "hours": (found.engine_minutes, 60),
        "fuel": (found.fuel_litres, 1),
        "distance": (found.distance_metres, 1000),
    }
    return {meter: value / per for meter, (value, per) in raw.items() if value is not None}


def plan(
    target: str, machine: Machine, source: SourceReport, found: Monitoring
) -> Iterator[NewForward]:
    totals, read_at = totals_of(found), found.read_at or source.created_at
    for meter, point in machine.points.items():
        if meter in totals:
            summary = _summary(point, machine, Reading(meter, totals[meter], read_at))
            payload = {"meter": meter, "read_at": read_at.isoformat(), "totals": totals}
            yield NewForward(target, KIND, summary, payload)


def last_sent(machine_id: str, machine: Machine, meter: str) -> LastSent:
    destination = f"{machine.emaint_destination} {machine.points[meter].casefold()}"
    return LastSent(machine_id, meter, meter, destination)


def objection(
    connection: Connection,
    machine_id: str,
    machine: Machine,
    payload: dict[str, Any],
    *,
    is_released: bool = False,
) -> Objection | None:
    """Judge a reading by the last one that was really delivered."""
    reading = _reading_of(payload)
    last = last_sent(machine_id, machine, reading.meter).read(connection)
    stale = meters.staleness(reading, last)
    if stale or is_released:
        return stale
    return meters.implausibility(reading, last, payload["totals"], machine.max_engine_hours)


def send(attempt: Attempt) -> SendResult:
    claim, machine = attempt.claim, attempt.machine
    reading = _reading_of(claim.payload)
    if reading.meter not in machine.points:
        return SendResult(SKIPPED, f"{reading.meter}_point is no longer set.")
    memory = last_sent(claim.machine_id, machine, reading.meter)
    with attempt.store.database.read() as connection:
        found = objection(
            connection, claim.machine_id, machine, claim.payload, is_released=claim.is_released
        )
    if found:
        return SendResult(found.state, found.reason)
    point = attempt.emaint.monitoring_point(machine.asset, machine.points[reading.meter])
    value, day = _in_unit_of(point, reading, machine), reading.read_at.date()
    done = SendResult(
        summary=_summary(machine.points[reading.meter], machine, reading),
        remember=partial(memory.write, reading),
    )
    # One that is planned again may have been sent under another spelling of the same point.
    may_be_there = claim.doubts or claim.payload.get("is_planned_again")
    if may_be_there and _has_arrived(attempt, point, value, day):
        return done
    try:
        with attempt.at_most_once():
            attempt.emaint.add_reading(machine.asset, point, value, day)
    except ReadingTooLow as refusal:
        if refusal.last_reading == value:
            return done
        if claim.is_released:
            raise
        return SendResult(SKIPPED, str(refusal))
    return done


def _summary(point: str, machine: Machine, reading: Reading) -> str:
    return f"{point} of {machine.asset}: {reading}"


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


def _has_arrived(attempt: Attempt, point: MonitoringPoint, value: float, day: date) -> bool:
    """Look for the reading in eMaint. Where that cannot be done, the answer is no.

    The true value is then sent again, and at worst stands there twice.
    """
    try:
        rows = _stored_readings(attempt.emaint, point)
        return any(_shows(row, point, value, day) for row in rows)
    except GiveUp:
        return False
    except TryAgain:
        if attempt.claim.attempts - attempt.claim.doubts < _MOST_FAILED_SEARCHES:
            raise
        return False


def _stored_readings(emaint: EmaintClient, point: MonitoringPoint) -> Iterator[dict[str, str]]:
    # The vendor names the table but not its columns, so a first row must show them.
    columns = [name for row in emaint.page(_READINGS_TABLE, size=1) for name in row]
    if not columns:
        return iter(())
    of_point = [where(name, "eq", point.id) for name in columns if name in ("monit_id", "meterid")]
    rows = emaint.query(_READINGS_TABLE, columns, where=next(iter(of_point), None))
    return islice(rows, _MOST_ROWS_SEARCHED)


def _shows(row: dict[str, str], point: MonitoringPoint, value: float, day: date) -> bool:
    """Whether a row holds the point, the value and, if it has any date, the day."""
    cells = [cell for cell in row.values() if isinstance(cell, str)]
    days = {cell[:10] for cell in cells if _DAY.match(cell)} or {day.isoformat()}
    has_value = any(same_value(cell, str(value)) for cell in cells)
    return point.id in cells and has_value and day.isoformat() in days
