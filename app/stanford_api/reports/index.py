"""The rows that make a stored report findable. They are written in one transaction."""

import hashlib
from dataclasses import dataclass, replace

from sqlalchemy import Connection, insert

from stanford_api import audit
from stanford_api.access import machines
from stanford_api.access.rights import ANY
from stanford_api.messages.facts import MessageFacts, ObjectFacts
from stanford_api.messages.numbering import format_ranges
from stanford_api.reports import reception
from stanford_api.reports.object_totals import Arrival, count_in
from stanford_api.reports.origin import Origin
from stanford_api.reports.sharing import Assignments
from stanford_api.storage.database import upsert
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import file_objects, files, machine_keys, outbox, shares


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


def add_to_index(store: Store, connection: Connection, report: Report, origin: Origin) -> None:
    """Write the file's row, its objects and shares, and the outbox and audit rows."""
    facts, machine_id, actor = report.facts, report.machine_id, origin.actor
    found = [_without_wildcard(each) for each in facts.objects]
    machines.register(connection, actor, machine_id, origin.owner_id or None)
    received_at = reception.stamp(store, connection)
    created_at = facts.created_at or received_at
    audience = Assignments.of(connection, machine_id).audience(found, facts.type)
    row = {
        "id": report.id,
        "type": facts.type,
        "version": facts.version,
        "machine_id": machine_id,
        "name": report.name,
        "content_key": report.content.key,
        "created_at": created_at,
        "received_at": received_at,
        "is_unassigned": audience.is_unassigned,
        "warnings": list(facts.warnings),
        "is_undated": facts.created_at is None,
    }
    number = connection.execute(insert(files).returning(files.c.number), row).scalar_one()
    arrival = Arrival(machine_id, facts.type, created_at, received_at)
    object_ids = count_in(connection, arrival, found)
    if places := [
        {"file_number": number, "position": position, "object_id": key} | _description(each)
        for position, (key, each) in enumerate(zip(object_ids, found, strict=True))
    ]:
        connection.execute(insert(file_objects), places)
    share = {"file_number": number, "type": facts.type, "machine_id": machine_id}
    connection.execute(
        insert(shares),
        [
            share
            | {"business_id": to, "shared_at": received_at, "by_rule": to in audience.assigned}
            for to in (ANY, *audience.named, *audience.assigned)
        ],
    )
    if seen := [{"key": key, "machine_id": machine_id} for key in facts.machine_keys]:
        connection.execute(upsert(connection, machine_keys).on_conflict_do_nothing(), seen)
    connection.execute(insert(outbox), {"file_number": number, "at": received_at})
    audit.record(connection, audit.Event("upload", actor, machine_id, report.id))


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
        "has_ended": found.ended_at is not None,
    }
