"""Stores what a parsed report says, in short transactions that are each safe to repeat."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from sqlalchemy import delete, exists, func, select

from stanford_api.common.batches import batched
from stanford_api.messages.completeness import object_id
from stanford_api.messages.facts import ObjectFacts, Ranges
from stanford_api.messages.numbering import merge
from stanford_api.production import queue
from stanford_api.production.counting import count_loads, count_stems
from stanford_api.production.forgetting import release_some
from stanford_api.production.holders import Holders
from stanford_api.production.ledger import SERIES_SIZE, Ledger, writing
from stanford_api.production.parsing.report import BATCH, Machine, ParsedReport
from stanford_api.production.parsing.values import normal_key
from stanford_api.production.queue import Claim
from stanford_api.production.records import Entry, Kind, Version, encode, key_prefix
from stanford_api.production.work_time import count_work
from stanford_api.storage.database import Database, upsert
from stanford_api.storage.tables.production import holdings, objects, readings, records
from stanford_api.storage.tables.reports import assignments

_DESCRIPTION = ("user_id", "name", "contract_number", "business_id", "object_id")


class _Said(NamedTuple):
    """A record that this file holds, which may or may not be stored yet."""

    key: str
    body: str
    object: int | None = None
    is_undated: bool = False
    starts: int | None = None
    ends: int | None = None


class _Stored(NamedTuple):
    own: list[Version]
    """One for each record that was given."""
    new: list[Version]
    versions: dict[str, list[Version]]
    """Those of every file, by key."""


class Storing:
    """One attempt to store one report. Any step raises ClaimLost if another has taken over."""

    def __init__(self, database: Database, claim: Claim, report: ParsedReport) -> None:
        self._database = database
        self._claim = claim
        self._report = report
        self._held: dict[Kind, Ranges] = {}
        self._borrowed: list[str] = []

    def steps(self, described: Sequence[ObjectFacts]) -> Iterator[None]:
        """Do the work, yielding between transactions so that the caller can stop it."""
        for machine in self._report.machines:
            definitions = self._define(machine, self._descriptions(machine, described))
            ids = {key: version.id for key, version in definitions.items()}
            places = self._place(machine, definitions)
            prefix = key_prefix(self._claim.kind, self._claim.machine_id, machine.key)
            for batch in self._report.entries(machine):
                said = list(_resolved(batch, prefix, ids, places))
                with self._step() as ledger:
                    self._count(ledger, self._store(ledger, self._claim.kind, said))
                yield
        earlier = (
            holdings.c.file_number == self._claim.number,
            holdings.c.attempt < self._claim.attempt,
        )
        while True:
            with self._step() as ledger:
                if not release_some(ledger, *earlier):
                    borrows = self._borrowed or None
                    queue.update_claim(ledger, self._claim, due_at=None, borrows=borrows)
                    return
            yield

    @contextmanager
    def _step(self) -> Iterator[Ledger]:
        local_time = self._report.created or self._claim.created_at.isoformat(timespec="seconds")
        with writing(self._database) as ledger:
            queue.update_claim(ledger, self._claim, local_time=local_time)
            yield ledger

    def _store(self, ledger: Ledger, kind: Kind, said: Sequence[_Said]) -> _Stored:
        """Add the records that no file has held yet, and note that this one holds them all."""
        versions = ledger.versions_of([each.key for each in said])
        known = {(each.key, each.body): each for same in versions.values() for each in same}
        missing = {each[:2]: each for each in said if each[:2] not in known}
        new = []
        if missing:
            ids = ledger.next_ids(self._claim.machine_id, kind, len(missing))
            series = ids[0] // SERIES_SIZE if kind == "work" else None
            for record_id, each in zip(ids, missing.values(), strict=True):
                version = Version(record_id, *each[:4], series, each.starts, each.ends)
                known[each.key, each.body] = version
                versions[each.key].append(version)
                new.append(version)
            ledger.insert(records, new)
        own = [known[each.key, each.body] for each in said]
        self._hold(ledger, kind, (each.id for each in own))
        # A record that was first read before a sale stays with the object as it was then.
        self._hold(ledger, "object", {each.object for each in own if each.object})
        return _Stored(own, new, versions)

    def _hold(self, ledger: Ledger, kind: Kind, record_ids: Iterable[int]) -> None:
        before = self._held.get(kind, ())
        after = self._held[kind] = merge([*before, *((each, each) for each in record_ids)])
        own = {"file_number": self._claim.number, "attempt": self._claim.attempt}
        if outgrown := [first for first, _ in set(before) - set(after)]:
            gone = delete(holdings).filter_by(**own).where(holdings.c.first.in_(outgrown))
            ledger.connection.execute(gone)
        ledger.insert(holdings, [(*own.values(), *run, kind) for run in set(after) - set(before)])

    def _count(self, ledger: Ledger, stored: _Stored) -> None:
        """Work out anew the rows on which this file has something to say."""
        new = {each.key for each in stored.new}
        # A later attempt trusts nothing, so that a rebuild mends the rows too.
        is_again = self._claim.attempt > 1
        may_date = any(each.is_undated for each in stored.own) and self._has_later_file(ledger)
        changed = [
            each
            for each in stored.own
            if is_again
            or each.key in new
            or len(stored.versions[each.key]) > 1
            or (may_date and each.is_undated)
        ]
        if self._claim.kind == "work":
            count_work(ledger, changed)
            return
        versions = {each.key: stored.versions[each.key] for each in changed}
        unseen = () if is_again else {key for key in new if len(versions[key]) == 1}
        count = count_stems if self._claim.kind == "stem" else count_loads
        count(ledger, versions, unseen)

    def _has_later_file(self, ledger: Ledger) -> bool:
        later = exists().where(
            readings.c.machine_id == self._claim.machine_id,
            readings.c.created_at >= self._claim.created_at,
            readings.c.number != self._claim.number,
            readings.c.type != "mom",
            readings.c.local_time.is_not(None),
        )
        return bool(ledger.connection.scalar(select(later)))

    def _descriptions(self, machine: Machine, described: Sequence[ObjectFacts]) -> dict[str, str]:
        """Return the definitions of this Machine element's objects, by key."""
        bodies: dict[str, str] = {}
        for each in described:
            if each.machine_key == machine.key and each.key:
                key = f"object:{normal_key(each.key)}"
                facts = (each.user_id, each.name, each.contract_number, each.business_id)
                body = encode([*facts, object_id(self._claim.machine_id, each)])
                # With two descriptions under one key, a guess could favour a competitor.
                bodies[key] = body if bodies.get(key, body) == body else encode([None, None])
        return bodies

    def _define(self, machine: Machine, of_objects: Mapping[str, str]) -> dict[str, Version]:
        """Store the machine's definitions, and return what each of its keys stands for."""
        prefix = key_prefix("definition", self._claim.machine_id, machine.key)
        bodies = {key: encode(named) for key, named in machine.definitions.named()}
        found: list[Version] = []
        for batch in batched({**bodies, **of_objects}.items(), BATCH):
            with self._step() as ledger:
                said = [_Said(prefix + key, body) for key, body in batch]
                stored = self._store(ledger, "definition", said)
                self._wake_borrowers(ledger, stored)
            found += stored.own
        if self._report.is_delta:
            lacking = machine.references - {None, *bodies, *of_objects}
            for keys in batched(sorted(f"{prefix}{key}" for key in lacking), BATCH):
                with self._step() as ledger:
                    found += self._borrow(ledger, keys)
        definitions = {each.key.removeprefix(prefix): each for each in found}
        links = machine.definitions.links().items()
        return definitions | {key: definitions[to] for key, to in links if to in definitions}

    def _borrow(self, ledger: Ledger, keys: list[str]) -> list[Version]:
        """Return other files' definitions for the keys that a delta file leaves undefined."""
        self._borrowed += keys
        queue.update_claim(ledger, self._claim, borrows=self._borrowed)
        versions = [same for same in ledger.versions_of(keys).values() if same]
        holders = Holders(ledger.connection, [each.id for same in versions for each in same])

        def fitness(version: Version) -> tuple[int, float]:
            """Prefer the latest definition before this file, and then the first after it."""
            lead = [
                (self._claim.created_at - each.created_at).total_seconds()
                for each in holders.of(version.id)
                if version.key not in (each.borrows or ())
            ]
            return max(((1 + (each >= 0), -abs(each)) for each in lead), default=(0, 0))

        chosen = [same[0] if len(same) == 1 else max(same, key=fitness) for same in versions]
        self._hold(ledger, "definition", (each.id for each in chosen))
        return chosen

    def _wake_borrowers(self, ledger: Ledger, stored: _Stored) -> None:
        """Have the delta files read again for which these definitions may be the right ones."""
        new = {each.key for each in stored.new}
        disputed = {key for key, same in stored.versions.items() if len(same) > 1}
        # Only a first reading can be news, or two files could wake each other for ever.
        if self._claim.attempt > 1:
            disputed.clear()
        if not new and not disputed:
            return
        borrowers = ledger.connection.execute(
            select(readings.c.number, readings.c.created_at, readings.c.borrows).where(
                readings.c.machine_id == self._claim.machine_id,
                readings.c.number != self._claim.number,
                readings.c.borrows.is_not(None),
            )
        )
        woken = [
            number
            for number, created_at, keys in borrowers
            if not new.isdisjoint(keys)
            or (created_at >= self._claim.created_at and not disputed.isdisjoint(keys))
        ]
        for numbers in batched(woken, BATCH):
            queue.read_again(ledger, readings.c.number.in_(numbers))

    def _place(self, machine: Machine, definitions: Mapping[str, Version]) -> dict[str | None, int]:
        """Return the row of `production_objects` for each key by which entries name an object."""
        prefix = key_prefix("object", self._claim.machine_id, machine.key)
        places: dict[str | None, int] = {}
        for keys in batched(sorted(machine.objects, key=str), BATCH):
            found = [definitions.get(key or "") for key in keys]
            with self._step() as ledger:
                scope = [self._claim.type, self._last_sale(ledger)]
                said = [
                    _Said(f"{prefix}{each and each.id}", encode([*scope, each and each.decoded()]))
                    for each in found
                ]
                stored = self._store(ledger, "object", said)
                add = upsert(ledger.connection, objects).on_conflict_do_nothing()
                ledger.connection.execute(add, [self._object_row(ledger, v) for v in stored.own])
            places.update(zip(keys, (each.id for each in stored.own), strict=True))
        return places

    def _last_sale(self, ledger: Ledger) -> str | None:
        """Return when rules last ended before this file came. Its objects begin anew there."""
        ended_at: datetime | None = ledger.connection.scalar(
            select(func.max(assignments.c.ended_at)).where(
                assignments.c.machine_id == self._claim.machine_id,
                assignments.c.ended_at < self._claim.received_at,
            )
        )
        return ended_at.isoformat() if ended_at else None

    def _object_row(self, ledger: Ledger, version: Version) -> dict[str, object]:
        description = version.decoded()[-1] or ()
        return dict(zip_longest(_DESCRIPTION, description)) | {
            "id": version.id,
            "machine_id": self._claim.machine_id,
            "type": self._claim.type,
            "received_at": self._claim.received_at,
            "changed": ledger.clock,
        }


def _resolved(
    batch: list[Entry], prefix: str, ids: Mapping[str, int], places: Mapping[str | None, int]
) -> Iterator[_Said]:
    """Yield the entries as records, with the ids of definitions in place of the file's keys."""

    @cache
    def encoded(*references: str | None) -> str:
        return encode([key and ids.get(key) for key in references])

    for entry in batch:
        body = f"[{encoded(*entry.references)},{entry.values}]"
        yield _Said(prefix + entry.key, body, places[entry.references[0]], *entry[3:])
