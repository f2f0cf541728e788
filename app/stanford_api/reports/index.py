"""The rows that make a stored report findable. They are written in one transaction."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import Connection, Table, bindparam, insert, update

from stanford_api import audit
from stanford_api.access import machines
from stanford_api.access.rights import ANY
from stanford_api.messages.facts import MessageFacts, ObjectFacts
from stanford_api.messages.numbering import format_ranges
from stanford_api.reports import reception
from stanford_api.reports.object_totals import Arrival, count_in
from stanford_api.reports.origin import Origin
from stanford_api.reports.sharing import Assignments, Audience
from stanford_api.storage.database import upsert
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines as machine_rows
from stanford_api.storage.tables.inbox import acknowledgements
from stanford_api.storage.tables.reports import file_objects, files, machine_keys, outbox, shares

_ADD_FILES = insert(files).returning(files.c.id, files.c.number)
_SET_MODEL = (
    update(machine_rows)
    .where(machine_rows.c.id == bindparam("machine"))
    .where(machine_rows.c.model.is_distinct_from(bindparam("stated")))
    .values(model=bindparam("stated"))
)
_INSERT = {table: insert(table) for table in (file_objects, shares, outbox, acknowledgements)}


def file_id(machine_id: str, xml_sha256: str, file_type: str) -> str:
    """Return a report's id. Clients and cabs work it out too, so it can never change."""
    digest = hashlib.sha256(f"{machine_id}\n{xml_sha256}".encode()).hexdigest()
    return f"{digest[:32]}.{file_type}"


@dataclass(frozen=True)
class Report:
    id: str
    machine_id: str
    name: str
    facts: MessageFacts
    content: Content


def add_to_index(
    store: Store, connection: Connection, reports: Sequence[Report], origin: Origin
) -> None:
    """Write the files' rows, their objects and shares, and the outbox and audit rows."""
    rules = {}
    for machine_id in dict.fromkeys(report.machine_id for report in reports):
        machines.register(connection, origin.actor, machine_id, origin.owner_id or None)
        rules[machine_id] = Assignments.of(connection, machine_id)
    first_at = reception.stamp(store, connection, len(reports))
    arrivals = [_arrival(each, first_at + n * reception.TICK) for n, each in enumerate(reports)]
    audiences = [rules[each.machine_id].audience(each.objects, each.type) for each in arrivals]
    described = list(zip(reports, arrivals, audiences, strict=True))
    added = connection.execute(_ADD_FILES, [_file_row(*each) for each in described])
    numbers = {row.id: row.number for row in added}
    rows: dict[Table, list[dict[str, object]]] = {table: [] for table in _INSERT}
    for (report, arrival, audience), object_ids in zip(
        described, count_in(connection, arrivals), strict=True
    ):
        of_file = {"file_number": numbers[report.id]}
        rows[file_objects] += (
            of_file | {"position": position, "object_id": key} | _description(found)
            for position, (key, found) in enumerate(zip(object_ids, arrival.objects, strict=True))
        )
        rows[shares] += (of_file | each for each in _shares(arrival, audience))
        rows[acknowledgements] += (
            of_file | {"position": position} | vars(each)
            for position, each in enumerate(report.facts.transmissions)
        )
        rows[outbox].append(of_file | {"at": arrival.received_at})
    for table, of_table in rows.items():
        if of_table:
            connection.execute(_INSERT[table], of_table)
    _learn_of_machines(connection, reports)
    audit.record(
        connection, *(audit.Event("upload", origin.actor, r.machine_id, r.id) for r in reports)
    )


def _arrival(report: Report, received_at: datetime) -> Arrival:
    facts = report.facts
    found = [_without_wildcard(each) for each in facts.objects]
    return Arrival(
        report.machine_id, facts.type, facts.created_at or received_at, received_at, found
    )


def _file_row(report: Report, arrival: Arrival, audience: Audience) -> dict[str, object]:
    return {
        "id": report.id,
        "type": report.facts.type,
        "version": report.facts.version,
        "machine_id": report.machine_id,
        "name": report.name,
        "content_key": report.content.key,
        "created_at": arrival.created_at,
        "received_at": arrival.received_at,
        "is_unassigned": audience.is_unassigned,
        "warnings": list(report.facts.warnings),
        **columns_from(report.facts),
    }


def columns_from(facts: MessageFacts) -> dict[str, object]:
    """Return the columns of `files` that schema 0002 added, which older rows get by rereading."""
    return {
        "is_undated": facts.created_at is None,
        "is_delta": facts.is_delta,
        "product_organisations": list(facts.product_organisations),
    }


def _shares(file: Arrival, audience: Audience) -> Iterator[dict[str, object]]:
    same = {"type": file.type, "machine_id": file.machine_id, "shared_at": file.received_at}
    for business_id in (ANY, *audience.named, *audience.assigned):
        yield same | {"business_id": business_id, "by_rule": business_id in audience.assigned}


def _learn_of_machines(connection: Connection, reports: Sequence[Report]) -> None:
    """Remember each machine's make and model, and the MachineKeys that it has been seen with."""
    models = {each.machine_id: each.facts.model for each in reports if each.facts.model}
    for machine_id, model in models.items():
        connection.execute(_SET_MODEL, {"machine": machine_id, "stated": model})
    seen = {(key, each.machine_id) for each in reports for key in each.facts.machine_keys}
    if seen:
        rows = [{"key": key, "machine_id": machine_id} for key, machine_id in sorted(seen)]
        connection.execute(upsert(connection, machine_keys).on_conflict_do_nothing(), rows)


def _without_wildcard(found: ObjectFacts) -> ObjectFacts:
    """Drop a BusinessID of *, which in a file is a blanked-out id and names nobody."""
    return replace(found, business_id=None) if found.business_id == ANY else found


def _description(found: ObjectFacts) -> dict[str, object]:
    return {
        "user_id": found.user_id,
        "name": found.name,
        "contract_number": found.contract_number,
        "business_id": found.business_id,
        "numbers": format_ranges(found.numbers),
        "shared_loads": format_ranges(found.shared_loads) or None,
        "has_ended": found.ended_at is not None,
    }
