"""Completeness: which stems and loads of each harvesting object have arrived."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Row, or_, select

from stanford_api.access.actors import User, manages
from stanford_api.access.rights import has_figures_right, on_reached_machine
from stanford_api.common.batches import batched
from stanford_api.messages.completeness import Tally, series_of
from stanford_api.messages.facts import Ranges
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports import object_numbers
from stanford_api.reports.sharing import Assignments, organisation_in_sql
from stanford_api.storage.database import IDS_PER_QUERY
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import objects

_COUNTED_TYPES = [each for each in REPORT_TYPES if series_of(each)]

ORGANISATION = organisation_in_sql(
    objects.c.machine_id,
    objects.c.business_id,
    objects.c.user_id,
    objects.c.contract_number,
    objects.c.last_received_at,
)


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
    ids: Sequence[str] | None = None
    granted: bool = False
    """Also the objects of the organisations that the actor has rights for, on others' machines."""
    text: str | None = None
    """Part of the name, the ObjectUserID or the contract, in any case."""


def list_objects(
    store: Store,
    actor: User,
    query: ObjectQuery,
    *,
    by_id: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> list[ObjectSummary]:
    """List objects, most recently heard of first; or by id, an order that reports leave alone."""
    order = [objects.c.id] if by_id else [objects.c.last_received_at.desc(), objects.c.id]
    statement = select(objects).where(*_conditions(store, actor, query)).order_by(*order)
    with store.database.read() as connection:
        rows = connection.execute(statement.limit(limit).offset(offset)).all()
        rules = {
            machine: Assignments.of(connection, machine) for machine in {r.machine_id for r in rows}
        }
        numbers: dict[object_numbers.Series, Ranges] = {}
        for ids in batched((row.id for row in rows), IDS_PER_QUERY):
            numbers |= object_numbers.read(connection, ids)
    return [_summary(row, rules[row.machine_id], numbers) for row in rows]


def _conditions(store: Store, actor: User, query: ObjectQuery) -> list[Any]:
    shown = manages(actor, objects.c.machine_id)
    if query.granted and not actor.is_admin:
        shown = on_reached_machine(actor.id, objects.c.machine_id) & or_(
            *(
                has_figures_right(actor.id, objects.c.machine_id, ORGANISATION, each)
                for each in _COUNTED_TYPES
            )
        )
    conditions: list[Any] = [shown]
    if query.ids is not None:
        conditions.append(objects.c.id.in_(query.ids))
    for name in ("id", "machine_id", "user_id"):
        if (value := getattr(query, name)) is not None:
            conditions.append(objects.c[name] == value)
    if query.after_id is not None:
        conditions.append(objects.c.id > query.after_id)
    if query.only_gaps:
        conditions.append(objects.c.has_gaps)
    if query.only_unassigned:
        conditions.append(ORGANISATION.is_(None))
    if query.text:
        texts = (objects.c.name, objects.c.user_id, objects.c.contract_number)
        conditions.append(or_(*(store.database.contains(each, query.text) for each in texts)))
    return conditions


def _summary(
    row: Row[*tuple[Any, ...]], rules: Assignments, numbers: dict[object_numbers.Series, Ranges]
) -> ObjectSummary:
    stems, loads = (numbers.get((row.id, kind), ()) for kind in ("stems", "loads"))
    tally = Tally(stems, loads, row.last_open_at, row.last_closed_at)
    rule = rules.rule_for(row, row.last_received_at)
    return ObjectSummary(
        id=row.id,
        machine_id=row.machine_id,
        machine_key=row.machine_key,
        key=row.key,
        user_id=row.user_id,
        name=row.name,
        contract_number=row.contract_number,
        business_id=rule.business_id if rule else row.business_id,
        rule_id=rule.id if rule else None,
        stems=tally.stems,
        missing_stems=tally.missing_stems,
        loads=tally.loads,
        missing_loads=tally.missing_loads,
        is_closed=tally.is_closed,
        last_received_at=row.last_received_at,
    )
