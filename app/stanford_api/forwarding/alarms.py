"""TOA4's results, as eMaint alarms: one for each sample at or above a level."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy import select

from stanford_api.clients.emaint import Alarm
from stanford_api.clients.toa4 import Selection, Table
from stanford_api.clients.toa4.client import POLL_OVERLAP
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import StanfordError
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine, Routes
from stanford_api.forwarding.drafts import Draft, digest, enqueue, mark
from stanford_api.forwarding.leases import Outcome
from stanford_api.forwarding.work_orders import find_order, marker_for
from stanford_api.storage.database import upsert
from stanford_api.storage.periodic import claim_periodic
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import HELD, forward_cursors

log = logging.getLogger(__name__)

KIND = "alarm"

# A tank's latest sample counts at any age. Those before it are history once they are this old.
_RECENT = timedelta(days=30)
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
        # A new machine or level makes results matter that the cursor has passed.
        watched = sorted(
            (name, each.apprtype, each.equipnum, sorted(each.alarm_levels.items()))
            for name, each in self.machines.items()
        )
        self._scope = digest(self._account.url, self._account.username, watched)

    def step(self, _stopping: threading.Event) -> float:
        if claim_periodic(self._database, f"results {self._target} {self._scope}", self._every):
            try:
                self._poll()
            except StanfordError as error:
                # Not tried again before its next turn, since TOA4 blocks a client that polls hard.
                log.warning("Cannot fetch results from %s: %s", self._target, error)
        return min(self._every.total_seconds() / 4, 60)

    def _poll(self) -> None:
        key = {"target": self._target, "scope": self._scope}
        with self._database.read() as connection:
            cursor = connection.scalar(select(forward_cursors.c.polled_at).filter_by(**key))
        found: list[tuple[str, Draft]] = []
        with self._account.client() as toa4:
            polled_at = toa4.timestamp()
            for apprtype in sorted({machine.apprtype for machine in self.machines.values()}):
                changed = Selection(
                    apprtype=apprtype, changed_since=cursor and cursor - POLL_OVERLAP
                )
                # `results` has only each tank's latest sample, and two can come between polls.
                latest, samples = toa4.results(changed), toa4.export_test_data(changed)
                found += [
                    (name, draft)
                    for name, machine in self.machines.items()
                    if machine.apprtype == apprtype
                    for draft in _drafts(name, machine, latest, samples)
                ]
        with self._database.write() as connection:
            for name, draft in found:
                if mark(connection, name, f"sample {draft.payload['key']}"):
                    enqueue(connection, name, [draft])
            moved = {"scope": self._scope, "polled_at": polled_at}
            added = upsert(connection, forward_cursors).values(key | moved)
            connection.execute(added.on_conflict_do_update(index_elements=["target"], set_=moved))


def send(attempt: Attempt) -> Outcome:
    machine, facts = attempt.machine, attempt.claim.payload
    marker = marker_for(facts["key"])
    # eMaint knows a repeat by its id only while the first order is open.
    number = find_order(attempt.emaint, machine.asset, marker)
    if number is None:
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
    return Outcome(receipt=number and f"order {number}")


def _drafts(name: str, machine: Machine, latest: Table, samples: Table) -> Iterator[Draft]:
    rows = _analysed(machine, samples)
    exported = set(map(_tank_and_day, rows))
    rows += [row for row in _analysed(machine, latest) if _tank_and_day(row) not in exported]
    rows.sort(key=_tank_and_day)
    last_day = dict(map(_tank_and_day, rows))
    recent = (now() - _RECENT).date().isoformat()
    for row in rows:
        tank, day = _tank_and_day(row)
        if day >= min(recent, last_day[tank]):
            yield from _alarm(name, machine, row)
    yield from _unreadable(name, machine, latest, {day for _, day in exported})


def _unreadable(name: str, machine: Machine, latest: Table, read_days: set[str]) -> Iterator[Draft]:
    """Nobody can say which cell of a ragged row is the level, so the owner must look."""
    for cells in latest.ragged:
        day = next((cell[:10] for cell in cells if _DAY.match(cell)), "an unknown day")
        if cells[0].strip().casefold() == machine.equipnum.casefold() and day not in read_days:
            message = f"Oil sample of {day}: TOA4's result cannot be read"
            payload = _payload(digest(name, "unreadable", day), message, 0, 0)
            reason = "Look it up in TOA4. Retry to raise an alarm, or drop this."
            yield Draft(str(machine.emaint_target), KIND, message, payload, HELD, reason)


def _alarm(name: str, machine: Machine, row: _Row) -> Iterator[Draft]:
    reached = [
        (column, value, level)
        for column, level in machine.alarm_levels.items()
        if (value := _level(row, column)) is not None and value >= level
    ]
    if not reached:
        return
    tank, day = _tank_and_day(row)
    findings = []
    for column, value, _ in reached:
        diagnosis = row.get(f"{column.removesuffix('_result')}_diagnosis", "").strip()
        findings.append(f"{column} {value:g} {diagnosis}".rstrip())
    message = printable(f"Oil sample of {day} from tank {tank}: {'; '.join(findings)}")[:500]
    key = digest(name, tank, day, row.get("container_id", "").strip())
    payload = _payload(key, message, *reached[0][1:])
    yield Draft(str(machine.emaint_target), KIND, message, payload)


def _payload(key: str, message: str, value: float, level: float) -> dict[str, object]:
    found_at = now().isoformat()
    return {"key": key, "message": message, "value": value, "level": level, "found_at": found_at}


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
    """A value of "> 500" is at least 500, while one of "< 5" reaches no level."""
    text = row.get(column, "").strip()
    try:
        value = 0 if text.startswith("<") else float(text.removeprefix(">"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
