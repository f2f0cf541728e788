"""Which stems and loads of each object have reached a folder, over all runs and servers."""

import json
import sqlite3
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from datetime import datetime

from stanford_api.common.times import EPOCH
from stanford_api.messages.completeness import Tally, object_id, series_of
from stanford_api.messages.facts import MessageFacts, ObjectFacts, Ranges
from stanford_api.messages.numbering import format_ranges, merge, parse_ranges


@dataclass(frozen=True)
class ObjectReport:
    machine_id: str | None
    machine_key: str | None
    key: str | None
    user_id: str | None
    stems: Ranges
    missing_stems: Ranges
    loads: Ranges
    missing_loads: Ranges
    is_closed: bool
    is_updated: bool
    """This run brought a file of it."""

    @property
    def has_gaps(self) -> bool:
        return bool(self.missing_stems or self.missing_loads)


@dataclass(frozen=True)
class _Totals:
    machine_id: str | None
    machine_key: str | None
    key: str | None
    user_id: str | None
    described_at: datetime
    tally: Tally

    @property
    def id(self) -> str:
        facts = ObjectFacts(key=self.key, user_id=self.user_id, machine_key=self.machine_key)
        return object_id(self.machine_id or "", facts)

    def joined(self, other: "_Totals") -> "_Totals":
        old, new = sorted((self, other), key=lambda each: each.described_at)
        one, two = old.tally, new.tally
        tally = Tally(
            merge(one.stems + two.stems),
            one.loads,
            max(filter(None, (one.last_open_at, two.last_open_at)), default=None),
            max(filter(None, (one.last_closed_at, two.last_closed_at)), default=None),
            one.shared_loads,
        )
        tally.add_loads(two.loads, two.shared_loads)
        return replace(new, user_id=new.user_id or old.user_id, tally=tally)


def count_in(database: sqlite3.Connection, facts: MessageFacts) -> list[str]:
    """Add a new file, in the caller's transaction, and return the ids of its objects."""
    if series_of(facts.type) is None:
        return []
    created_at, ids = facts.created_at or EPOCH, []
    for each in facts.objects:
        tally = Tally()
        tally.add(facts.type, created_at, each)
        new = _Totals(facts.machine_id, each.machine_key, each.key, each.user_id, created_at, tally)
        known = database.execute("SELECT totals FROM objects WHERE id = ?", [new.id]).fetchone()
        totals = _loaded(known[0]).joined(new) if known else new
        database.execute("REPLACE INTO objects VALUES (?, ?)", [new.id, _saved(totals)])
        ids.append(new.id)
    return ids


def object_reports(database: sqlite3.Connection, updated: set[str]) -> list[ObjectReport]:
    stored = [_loaded(text) for (text,) in database.execute("SELECT totals FROM objects")]
    machines: dict[str | None, set[str]] = defaultdict(set)
    for each in stored:
        if each.machine_id and each.machine_key:
            machines[each.machine_key].add(each.machine_id)
    objects: dict[str, _Totals] = {}
    touched = set()
    for each in stored:
        named = each
        # Files that name no machine belong with the one machine that has had their MachineKey.
        if each.machine_id is None and len(machines[each.machine_key]) == 1:
            named = replace(each, machine_id=min(machines[each.machine_key]))
        objects[named.id] = objects.get(named.id, named).joined(named)
        if each.id in updated:
            touched.add(named.id)
    ordered = sorted(objects.values(), key=lambda each: (each.machine_id or "", each.described_at))
    return [_report(each, is_updated=each.id in touched) for each in ordered]


def _report(totals: _Totals, *, is_updated: bool) -> ObjectReport:
    tally = totals.tally
    return ObjectReport(
        machine_id=totals.machine_id,
        machine_key=totals.machine_key,
        key=totals.key,
        user_id=totals.user_id,
        stems=tally.stems,
        missing_stems=tally.missing_stems,
        loads=tally.loads,
        missing_loads=tally.missing_loads,
        is_closed=tally.is_closed,
        is_updated=is_updated,
    )


def _saved(totals: _Totals) -> str:
    fields = asdict(totals)
    fields |= fields.pop("tally")
    fields |= {name: format_ranges(fields[name]) for name in ("stems", "loads")}
    # Left out when empty, so that version 0.1.0 can still read the row.
    if shared_loads := fields.pop("shared_loads"):
        fields["shared_loads"] = format_ranges(shared_loads)
    return json.dumps(fields, default=datetime.isoformat)


def _loaded(text: str) -> _Totals:
    fields = json.loads(text)
    numbers = [parse_ranges(fields.pop(name)) for name in ("stems", "loads")]
    described_at, opened, closed = (
        _instant(fields.pop(name)) for name in ("described_at", "last_open_at", "last_closed_at")
    )
    shared_loads = parse_ranges(fields.pop("shared_loads", ""))
    tally = Tally(numbers[0], numbers[1], opened, closed, shared_loads)
    return _Totals(**fields, described_at=described_at or EPOCH, tally=tally)


def _instant(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
