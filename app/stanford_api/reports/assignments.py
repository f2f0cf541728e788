"""The owner's rules that give objects naming no organisation to one."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, exists, insert, select, update

from stanford_api import audit
from stanford_api.access import identifiers
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.access.assignment import Assignment, Field
from stanford_api.access.rights import ANY, has_right
from stanford_api.common.times import now
from stanford_api.errors import Conflict, NotFound
from stanford_api.messages.facts import ObjectFacts
from stanford_api.reports import reception, sharing_notes
from stanford_api.reports.sharing import CALIBRATION_TYPES, Assignments, Audience
from stanford_api.reports.sharing_notes import LeftOut
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.reports import assignments, file_objects, files, outbox, shares


@dataclass(frozen=True)
class AssignResult:
    rule: Assignment
    files_matched: int
    files_held_back: int
    """Matched, but holding another object that still has no organisation."""
    files_shared: dict[str, int]
    """How many more files each organisation gets. Completing a file can release it to others."""
    users: tuple[str, ...]
    """Who holds a right that reaches one of those files through these organisations."""
    files_left_out: list[LeftOut]
    """Files of the same objects that the organisation does not get."""
    warnings: list[str]
    """What else the shared files give away."""

    @property
    def fingerprint(self) -> str:
        """A digest of who gets the files. Their number is left out, since later ones go too."""
        shown = [self.rule.describe(), sorted(self.files_shared), self.users]
        return hashlib.sha256(json.dumps(shown).encode()).hexdigest()


def assign(
    store: Store,
    actor: User,
    *,
    machine_id: str,
    field: Field,
    value: str = "",
    business_id: str,
    dry_run: bool = False,
    confirmed: str | None = None,
) -> AssignResult:
    """Add a rule that covers past and future files. A dry run does the same and rolls it back.

    `confirmed` is the fingerprint of a dry run. If the audience has changed since, nothing is done.
    """
    with reception.transaction(store, dry_run=dry_run) as connection:
        result = add_rule(store, connection, actor, machine_id, field, value, business_id)
        require_unchanged(confirmed, result.fingerprint)
    return result


def add_rule(
    store: Store,
    connection: Connection,
    actor: User,
    machine_id: str,
    field: Field,
    value: str,
    business_id: str,
) -> AssignResult:
    """Add a rule within a `reception.transaction`, and share the stored files that it covers."""
    business_id = identifiers.business_id(business_id)
    identifiers.require_single(business_id)
    what = "An ObjectUserID" if field == "object" else "A ContractNumber"
    value = business_id if field == "calibrations" else identifiers.identifier(value, what, 500)
    require_machine(connection, actor, machine_id)
    rule = _stored_rule(connection, actor, machine_id, field, value, business_id)
    # To the organisation, this is when the file arrived: otherwise its pollers would miss it.
    shared_at = reception.stamp(store, connection)
    audiences, gained = _reshare(connection, rule, shared_at)
    return AssignResult(
        rule=rule,
        files_matched=len(audiences),
        files_held_back=sum(audience.is_unassigned for audience in audiences),
        files_shared=dict(gained),
        users=_users_reached(connection, machine_id, shared_at),
        files_left_out=sharing_notes.left_out_by_rule(connection, rule),
        warnings=sharing_notes.warnings_for(
            connection, shares.c.machine_id == machine_id, shares.c.shared_at == shared_at
        ),
    )


def require_unchanged(confirmed: str | None, fingerprint: str) -> None:
    """Refuse a confirmation of something other than what would now happen."""
    if confirmed not in (None, fingerprint):
        raise Conflict(
            "Who would get the files has changed since you looked. Check it again",
            code="audience_changed",
        )


def remove_rule(store: Store, actor: User, rule_id: int) -> Assignment:
    """Remove a rule, and hide again the files that only it shared."""
    with reception.transaction(store) as connection:
        mine = (assignments.c.id == rule_id, manages(actor, assignments.c.machine_id))
        row = connection.execute(delete(assignments).where(*mine).returning(assignments)).first()
        if row is None:
            raise NotFound(f"There is no rule {rule_id}", code="unknown_rule")
        rule = Assignment(*row)
        audit.record(connection, rule.event("unassign", actor))
        _reshare(connection, rule, reception.stamp(store, connection))
    return rule


def list_rules(store: Store, actor: User, machine_id: str | None = None) -> list[Assignment]:
    statement = select(assignments).where(manages(actor, assignments.c.machine_id))
    if machine_id is not None:
        statement = statement.where(assignments.c.machine_id == machine_id)
    with store.database.read() as connection:
        rows = connection.execute(statement.order_by(assignments.c.id))
        return [Assignment(*row) for row in rows]


def _stored_rule(
    connection: Connection, actor: User, machine_id: str, field: Field, value: str, business_id: str
) -> Assignment:
    """Return the rule, which is added unless it is there already."""
    target = {"machine_id": machine_id, "field": field, "value": value, "ended_at": None}
    row = connection.execute(select(assignments).filter_by(**target)).first()
    if row is None:
        added = insert(assignments).values(**target, business_id=business_id, created_at=now())
        rule = Assignment(**connection.execute(added.returning(assignments)).one()._asdict())
        audit.record(connection, rule.event("assign", actor))
        return rule
    rule = Assignment(*row)
    if rule.business_id != business_id:
        message = f"Rule {rule.id} says that {rule.describe()}. Remove it first"
        raise Conflict(message, code="rule_exists")
    return rule


def _reshare(
    connection: Connection, changed: Assignment, shared_at: datetime
) -> tuple[list[Audience], Counter[str]]:
    """Share anew each file that the rule speaks of. Returns their audiences, and who gained."""
    audiences = []
    gained: Counter[str] = Counter()
    for number, file_type, audience in _audiences(connection, changed):
        audiences.append(audience)
        of_file = (shares.c.file_number == number, shares.c.by_rule)
        before = set(connection.scalars(select(shares.c.business_id).where(*of_file)))
        if lost := before - audience.assigned:
            connection.execute(delete(shares).where(*of_file, shares.c.business_id.in_(lost)))
        for business_id in sorted(audience.assigned - before):
            gained[business_id] += 1
            key = {"file_number": number, "business_id": business_id}
            facts = {"type": file_type, "machine_id": changed.machine_id, "by_rule": True}
            connection.execute(insert(shares), key | facts | {"shared_at": shared_at})
            connection.execute(insert(outbox), key | {"at": shared_at})
        flag = update(files).filter_by(number=number).values(is_unassigned=audience.is_unassigned)
        connection.execute(flag)
    return audiences, gained


def _users_reached(connection: Connection, machine_id: str, shared_at: datetime) -> tuple[str, ...]:
    """Return who gets the newly shared files, and had no wildcard that showed them already."""
    of_now = (shares.c.machine_id == machine_id, shares.c.shared_at == shared_at)
    new = select(shares.c.business_id, shares.c.type).where(*of_now).distinct()
    names: set[str] = set()
    for business_id, file_type in connection.execute(new).all():
        names.update(
            connection.scalars(
                select(users.c.name).where(
                    has_right(users.c.id, machine_id, business_id, file_type),
                    ~has_right(users.c.id, machine_id, ANY, file_type),
                )
            )
        )
    return tuple(sorted(names))


def _audiences(connection: Connection, rule: Assignment) -> Iterator[tuple[int, str, Audience]]:
    """Yield the number, type and audience of each file that this rule speaks of."""
    found = file_objects.c
    rows = connection.execute(
        select(files.c.number, files.c.type, files.c.received_at, found.position)
        .add_columns(found.user_id, found.contract_number, found.business_id)
        .outerjoin_from(files, file_objects)
        .where(files.c.machine_id == rule.machine_id, _speaks_of(rule))
        .order_by(files.c.number)
    )
    objects: defaultdict[tuple[int, str, datetime], list[ObjectFacts]] = defaultdict(list)
    for number, file_type, received_at, position, user_id, contract, business_id in rows:
        of_file = objects[number, file_type, received_at]
        if position is not None:
            of_file.append(
                ObjectFacts(user_id=user_id, contract_number=contract, business_id=business_id)
            )
    rules = Assignments.of(connection, rule.machine_id)
    for (number, file_type, received_at), of_file in objects.items():
        yield number, file_type, rules.audience(of_file, file_type, received_at)


def _speaks_of(rule: Assignment) -> ColumnElement[bool]:
    named = file_objects.alias()
    has_object = exists().where(named.c.file_number == files.c.number)
    if rule.field == "calibrations":
        return files.c.type.in_(CALIBRATION_TYPES) & ~has_object
    return has_object.where(sharing_notes.matches(rule, named))
