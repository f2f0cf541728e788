"""TOA4's results, as eMaint alarms: one for each sample at or above a level."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy import Connection, select

from stanford_api.clients.emaint import Alarm
from stanford_api.clients.toa4 import Selection, Table
from stanford_api.clients.toa4.client import POLL_OVERLAP
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import StanfordError
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.new_forwards import NewForward, digest, enqueue, mark
from stanford_api.forwarding.recipients import Recipients
from stanford_api.forwarding.stops import marker_for
from stanford_api.forwarding.work_orders import find_order
from stanford_api.storage.database import upsert
from stanford_api.storage.periodic import claim_periodic
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import HELD, forward_cursors

log = logging.getLogger(__name__)

KIND = "alarm"

# An older sample is history, unless it is its tank's latest and nobody has reviewed it.
_RECENT = timedelta(days=30)
_OLDEST_UNREVIEWED = timedelta(days=365)
_DAY = re.compile(r"\d{4}-\d\d-\d\d")

_Row = dict[str, str]


class ResultsPoll:
    """Polls one TOA4 account for the machines that want alarms."""

    def __init__(self, store: Store, routes: Routes, target: str) -> None:
        self._database = store.database
        self._target = target
        self._account = routes.toa4[target]
        self._every = timedelta(minutes=routes.config.results_minutes)
        self.machines = {
            name: machine
            for name, machine in routes.machines.items()
            if machine.toa4_target == target and machine.asset and machine.oil_point
        }

    def step(self, _stopping: threading.Event) -> float:
        with self._database.read() as connection:
            allowed, tables = Recipients(connection), self.machines.items()
            machines = {name: each for name, each in tables if not allowed.why_stopped(name, each)}
        # A new machine or level makes results matter that the cursor has passed.
        watched = sorted(
            (name, each.apprtype, each.equipnum, sorted(each.alarm_levels.items()))
            for name, each in machines.items()
        )
        scope = digest(self._account.url, self._account.username, watched)
        name = f"results {self._target} {scope}"
        if machines and claim_periodic(self._database, name, self._every):
            try:
                self._poll(machines, scope)
            except StanfordError as error:
                # Not tried again before it is due, since TOA4 blocks a client that polls hard.
                log.warning("Cannot fetch results from %s: %s", self._target, error)
        return min(self._every.total_seconds() / 4, 60)

    def _poll(self, machines: dict[str, Machine], scope: str) -> None:
        key = {"target": self._target, "scope": scope}
        with self._database.read() as connection:
            cursor = connection.scalar(select(forward_cursors.c.polled_at).filter_by(**key))
        found: list[tuple[str, NewForward]] = []
        with self._account.client() as toa4:
            polled_at = toa4.timestamp()
            for apprtype in sorted({machine.apprtype for machine in machines.values()}):
                changed = Selection(
                    apprtype=apprtype, changed_since=cursor and cursor - POLL_OVERLAP
                )
                # `results` has only each tank's latest sample, and two can come between polls.
                latest, samples = toa4.results(changed), toa4.export_test_data(changed)
                found += [
                    (name, alarm)
                    for name, machine in machines.items()
                    if machine.apprtype == apprtype
                    for alarm in _alarms(name, machine, latest, samples)
                ]
        with self._database.write() as connection:
            for name, alarm in found:
                if _is_new(connection, name, machines[name], alarm):
                    enqueue(connection, name, [alarm])
            moved = {"scope": scope, "polled_at": polled_at}
            added = upsert(connection, forward_cursors).values(key | moved)
            connection.execute(added.on_conflict_do_update(index_elements=["target"], set_=moved))


def send(attempt: Attempt) -> SendResult:
    machine, facts = attempt.machine, attempt.claim.payload
    marker = marker_for(facts["key"])
    day = facts["message"].removeprefix("Oil sample of ")[:10]
    # Version 0.1.0 queued an alarm for a tank's latest sample at any age.
    if _is_older(day, _OLDEST_UNREVIEWED) and not attempt.claim.is_released:
        return SendResult(HELD, "The sample is over a year old. Retry to raise the alarm even so.")
    # eMaint knows a repeat by its id only while the first order is open.
    order = find_order(attempt.emaint, machine.asset, marker)
    number = order.get("wo") if order else None
    if order is None:
        point = attempt.emaint.monitoring_point(machine.asset, machine.oil_point)
        alarm = Alarm(
            id=UUID(facts["key"], version=5),
            asset_id=machine.asset,
            point_id=point.id,
            message=f"{marker} {facts['message']}",
            value=facts["value"],
            low=0,
            high=facts["level"],
            unit=point.unit,
            raised_at=datetime.fromisoformat(facts["found_at"]),
        )
        number = attempt.emaint.raise_alarm(alarm).work_order
    return SendResult(receipt=number and f"order {number}")


def _is_new(connection: Connection, name: str, machine: Machine, alarm: NewForward) -> bool:
    """Mark the sample, also by its asset and equipment, since a table's id may be corrected."""
    places = (machine.emaint_destination, machine.toa4_destination)
    is_new_there = mark(connection, "", f"sample {digest(*places, *alarm.payload['sample'])}")
    return mark(connection, name, f"sample {alarm.payload['key']}") and is_new_there


def _alarms(name: str, machine: Machine, latest: Table, samples: Table) -> Iterator[NewForward]:
    rows = _analysed(machine, samples)
    exported = set(map(_tank_and_day, rows))
    rows += [row for row in _analysed(machine, latest) if _tank_and_day(row) not in exported]
    rows.sort(key=_tank_and_day)
    last_day = dict(map(_tank_and_day, rows))
    for row in rows:
        tank, day = _tank_and_day(row)
        is_reviewed = row.get("otstatus", "").strip().upper() == "REVIEWED"
        is_open = day == last_day[tank] and not is_reviewed
        if not _is_older(day, _OLDEST_UNREVIEWED if is_open else _RECENT):
            yield from _alarm(name, machine, row)
    yield from _unreadable(name, machine, latest, {day for _, day in exported})


def _unreadable(
    name: str, machine: Machine, latest: Table, read_days: set[str]
) -> Iterator[NewForward]:
    """Yield a held alarm for each ragged row, since nobody can say which cell is its level."""
    for cells in latest.ragged:
        day = next((cell[:10] for cell in cells if _DAY.match(cell)), "an unknown day")
        is_ours = cells[0].strip().casefold() == machine.equipnum.casefold()
        if is_ours and day not in read_days:
            message = f"Oil sample of {day}: TOA4's result cannot be read"
            payload = _payload(name, ["unreadable", day], message, 0, 0)
            reason = "Look it up in TOA4. Retry to raise an alarm, or drop this."
            yield NewForward(str(machine.emaint_target), KIND, message, payload, HELD, reason)


def _alarm(name: str, machine: Machine, row: _Row) -> Iterator[NewForward]:
    found = [(column, _level(row, column), level) for column, level in machine.alarm_levels.items()]
    reached = [
        (column, value, level)
        for column, value, level in found
        if value is not None and value >= level
    ]
    if not reached:
        return
    tank, day = _tank_and_day(row)
    findings = []
    for column, value, _ in reached:
        diagnosis = row.get(f"{column.removesuffix('_result')}_diagnosis", "").strip()
        findings.append(f"{column} {value:g} {diagnosis}".rstrip())
    message = printable(f"Oil sample of {day} from tank {tank}: {'; '.join(findings)}")[:500]
    sample = [tank, day, row.get("container_id", "").strip()]
    payload = _payload(name, sample, message, *reached[0][1:])
    yield NewForward(str(machine.emaint_target), KIND, message, payload)


def _payload(
    name: str, sample: list[str], message: str, value: float, level: float
) -> dict[str, object]:
    return {
        "key": digest(name, *sample),
        "sample": sample,
        "message": message,
        "value": value,
        "level": level,
        "found_at": now().isoformat(),
    }


def _is_older(day: str, age: timedelta) -> bool:
    """Whether the day is known, and lies further back than `age`."""
    return bool(_DAY.match(day)) and day < (now() - age).date().isoformat()


def _analysed(machine: Machine, table: Table) -> list[_Row]:
    wanted = {"apprtype": machine.apprtype.casefold(), "equipnum": machine.equipnum.casefold()}
    return [
        row
        for row in table.rows
        if all(row.get(name, "").strip().casefold() == value for name, value in wanted.items())
        and any(_level(row, column) is not None for column in machine.alarm_levels)
    ]


def _tank_and_day(row: _Row) -> tuple[str, str]:
    return row.get("tank", "").strip().upper() or "MAIN", row.get("sampledate", "").strip()[:10]


def _level(row: _Row, column: str) -> float | None:
    """Return a cell's number. "> 500" is at least 500, while "< 5" reaches no level."""
    text = row.get(column, "").strip()
    try:
        value = 0 if text.startswith("<") else float(text.removeprefix(">"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
