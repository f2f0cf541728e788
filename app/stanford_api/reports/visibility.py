"""Who can see a file, and why."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import Connection, select

from stanford_api.access.actors import User, manages, owner_of
from stanford_api.access.rights import ANY, opens
from stanford_api.reports.catalog import FileSummary, find_file
from stanford_api.reports.rereading import reread
from stanford_api.reports.sharing import CALIBRATION_TYPES, Assignments
from stanford_api.reports.sharing_notes import foreign_products
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.reports import file_objects, files, shares


@dataclass(frozen=True)
class ObjectInFile:
    id: str
    user_id: str | None
    name: str | None
    contract_number: str | None
    numbers: str
    business_id: str | None
    rule_id: int | None
    """The rule that gave it its organisation, where the file names none."""


@dataclass(frozen=True)
class Viewer:
    user: str
    reason: str


@dataclass(frozen=True)
class Explanation:
    file: FileSummary
    objects: list[ObjectInFile]
    viewers: list[Viewer]
    notes: list[str]


def explain(store: Store, actor: User, file_id: str) -> Explanation:
    reread(store, files.c.id == file_id, manages(actor, files.c.machine_id))
    summary = find_file(store, actor, file_id)
    with store.database.read() as connection:
        objects = _objects(connection, summary)
        viewers = _viewers(connection, summary)
    return Explanation(summary, objects, viewers, list(_notes(summary, objects)))


def _objects(connection: Connection, summary: FileSummary) -> list[ObjectInFile]:
    rules = Assignments.of(connection, summary.machine_id)
    statement = select(file_objects).join(files).where(files.c.id == summary.id)
    return [
        ObjectInFile(
            id=row.object_id,
            user_id=row.user_id,
            name=row.name,
            contract_number=row.contract_number,
            numbers=row.numbers,
            business_id=rules.organisation_of(row, summary.received_at),
            rule_id=rule.id if (rule := rules.rule_for(row, summary.received_at)) else None,
        )
        for row in connection.execute(statement.order_by(file_objects.c.position))
    ]


def _viewers(connection: Connection, summary: FileSummary) -> list[Viewer]:
    """List who can fetch the file. It asks the File API's own rule, so the two cannot differ."""
    owner_id = owner_of(connection, summary.machine_id)
    statement = (
        select(users.c.id, users.c.name, users.c.is_admin, shares.c.business_id, shares.c.by_rule)
        .select_from(files.join(shares).join(users, opens(users.c.id, shares)))
        .where(files.c.id == summary.id)
        .order_by(users.c.folded_name, shares.c.business_id != ANY, shares.c.shared_at)
    )
    reasons: dict[str, str] = {}
    for row in connection.execute(statement):
        if row.is_admin:
            reason = "is an admin"
        elif row.id == owner_id:
            reason = f"owns machine {summary.machine_id}"
        elif row.business_id == ANY:
            reason = f"holds {summary.type} for every organisation on this machine"
        else:
            source = "a rule assigns it to" if row.by_rule else "the file names"
            reason = f"holds {summary.type} for {row.business_id}, which {source}"
        reasons.setdefault(row.name, reason)
    return [Viewer(*item) for item in reasons.items()]


def _notes(summary: FileSummary, objects: list[ObjectInFile]) -> Iterator[str]:
    if len(summary.business_ids) > 1:
        yield (
            f"Shared by several organisations: {', '.join(summary.business_ids)}. "
            "Each of them gets the whole file, with the others' objects in it."
        )
    # Of several organisations, each gets the others' products too, as the note above says.
    others = set(summary.product_organisations or ()) - set(summary.business_ids)
    if others:
        yield foreign_products("this file", others)
    if not objects and not summary.business_ids:
        yield "The file has no object, so it takes a grant for every organisation (*) to see it."
        if summary.type in CALIBRATION_TYPES:
            yield "The owner can share this machine's calibrations with an organisation."
    for found in {each.id: each for each in objects if each.business_id is None}.values():
        if found.user_id or found.contract_number:
            label = (
                f"Object {found.user_id}" if found.user_id else f"Contract {found.contract_number}"
            )
            yield f"{label} names no organisation, and no rule assigns it to one."
        else:
            yield "An object has no organisation, ObjectUserID or contract: no rule can match it."
    if summary.is_unassigned and any(found.rule_id for found in objects):
        yield "Rules share this file only once each of its objects has an organisation."
