"""Completeness: which stems and loads of each harvesting object have arrived."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, exists, func, or_, select

from stanford_api.access.actors import User, manages
from stanford_api.messages.completeness import Tally, object_id
from stanford_api.messages.facts import ObjectFacts, Ranges
from stanford_api.messages.numbering import format_ranges, parse_ranges
from stanford_api.reports.sharing import Assignments
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import assignments, objects

_DESCRIPTION = ("user_id", "name", "contract_number", "business_id")
_IDENTITY = ("id", "machine_id", "machine_key", "key")
_IDS_PER_QUERY = 500


@dataclass(frozen=True)
class ObjectSummary:
    id: str
    machine_id: str
    machine_key: str | None
    key: str | None
    user_id: str | None
    name: str | None
    contract_number: str | None
    business_id: str | None
    """From the newest file, or else from a rule."""
    rule_id: int | None
    stems: Ranges
    missing_stems: Ranges
    loads: Ranges
    missing_loads: Ranges
    is_closed: bool
    last_received_at: datetime


@dataclass(frozen=True)
class ObjectQuery:
    id: str | None = None
    machine_id: str | None = None
    user_id: str | None = None
    only_gaps: bool = False
    only_unassigned: bool = False
    after_id: str | None = None


def count_in(
    connection: Connection,
    machine_id: str,
    file_type: str,
    found: Sequence[ObjectFacts],
    *,
    created_at: datetime,
    received_at: datetime,
) -> list[str]:
    """Add the objects of a new file to their running totals, and return their ids.

    In batches, since a file can hold thousands and all other writers are waiting.
    """
    keys = [object_id(machine_id, facts) for facts in found]
    mentions: dict[str, list[ObjectFacts]] = {}
    for key, facts in zip(keys, found, strict=True):
        mentions.setdefault(key, []).append(facts)
    distinct = list(mentions)
    for start in range(0, len(distinct), _IDS_PER_QUERY):
        batch = distinct[start : start + _IDS_PER_QUERY]
        stored = connection.execute(select(objects).where(objects.c.id.in_(batch)))
        known = {row.id: row for row in stored}
        rows = [
            {"id": key, "machine_id": machine_id, "last_received_at": received_at}
            | _counted(known.get(key), mentions[key], file_type, created_at)
            for key in batch
        ]
        added = upsert(connection, objects)
        change = {name: added.excluded[name] for name in rows[0] if name not in _IDENTITY}
        connection.execute(added.on_conflict_do_update(index_elements=["id"], set_=change), rows)
    return keys


def _counted(
    known: Row[*tuple[Any, ...]] | None,
    mentions: list[ObjectFacts],
    file_type: str,
    created_at: datetime,
) -> dict[str, Any]:
    """One object's row, after a file that may define it more than once."""
    tally = _tally(known) if known else Tally()
    numbers = tuple(run for facts in mentions for run in facts.numbers)
    # Only whether a mention has ended matters here, so one of each kind stands for them all.
    for facts in {each.ended_at is None: each for each in mentions}.values():
        tally.add(file_type, created_at, replace(facts, numbers=numbers))
    is_newest = known is None or known.described_at <= created_at
    row = {
        "machine_key": mentions[0].machine_key,
        "key": mentions[0].key,
        "stems": format_ranges(tally.stems),
        "loads": format_ranges(tally.loads),
        "last_open_at": tally.last_open_at,
        "last_closed_at": tally.last_closed_at,
        "has_gaps": bool(tally.missing_stems or tally.missing_loads),
        "described_at": known.described_at if known and not is_newest else created_at,
    }
    sources = [*reversed(mentions), known] if is_newest else [known, *mentions]
    for name in _DESCRIPTION:
        row[name] = next(filter(None, (getattr(source, name, None) for source in sources)), None)
    return row


def list_objects(
    store: Store,
    actor: User,
    query: ObjectQuery,
    *,
    by_id: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> list[ObjectSummary]:
    """Most recently heard of first; or by id, an order that new reports leave alone."""
    order = [objects.c.id] if by_id else [objects.c.last_received_at.desc(), objects.c.id]
    statement = select(objects).where(*_conditions(actor, query)).order_by(*order)
    with store.database.read() as connection:
        rows = connection.execute(statement.limit(limit).offset(offset)).all()
        rules = {
            machine: Assignments.of(connection, machine) for machine in {r.machine_id for r in rows}
        }
    return [_summary(row, rules[row.machine_id]) for row in rows]


def count_objects(store: Store, actor: User, query: ObjectQuery) -> int:
    statement = select(func.count()).select_from(objects).where(*_conditions(actor, query))
    with store.database.read() as connection:
        return connection.execute(statement).scalar_one()


def _conditions(actor: User, query: ObjectQuery) -> list[Any]:
    conditions: list[Any] = [manages(actor, objects.c.machine_id)]
    for name in ("id", "machine_id", "user_id"):
        if (value := getattr(query, name)) is not None:
            conditions.append(objects.c[name] == value)
    if query.after_id is not None:
        conditions.append(objects.c.id > query.after_id)
    if query.only_gaps:
        conditions.append(objects.c.has_gaps)
    if query.only_unassigned:
        rule = assignments.c
        has_rule = exists().where(
            rule.machine_id == objects.c.machine_id,
            or_(
                (rule.field == "object") & (rule.value == objects.c.user_id),
                (rule.field == "contract") & (rule.value == objects.c.contract_number),
            ),
        )
        conditions += objects.c.business_id.is_(None), ~has_rule
    return conditions


def _tally(row: Row[*tuple[Any, ...]]) -> Tally:
    stems, loads = parse_ranges(row.stems), parse_ranges(row.loads)
    return Tally(stems, loads, row.last_open_at, row.last_closed_at)


def _summary(row: Row[*tuple[Any, ...]], rules: Assignments) -> ObjectSummary:
    tally, rule = _tally(row), rules.rule_for(row)
    return ObjectSummary(
        id=row.id,
        machine_id=row.machine_id,
        machine_key=row.machine_key,
        key=row.key,
        user_id=row.user_id,
        name=row.name,
        contract_number=row.contract_number,
        business_id=rules.organisation_of(row),
        rule_id=rule.id if rule else None,
        stems=tally.stems,
        missing_stems=tally.missing_stems,
        loads=tally.loads,
        missing_loads=tally.missing_loads,
        is_closed=tally.is_closed,
        last_received_at=row.last_received_at,
    )
