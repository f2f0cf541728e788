"""The owner's rules that give objects naming no organisation to one."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, delete, insert, select, update

from stanford_api import audit
from stanford_api.access import identifiers
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.access.rights import ANY, has_right
from stanford_api.common.times import now
from stanford_api.errors import Conflict, NotFound
from stanford_api.messages.facts import ObjectFacts
from stanford_api.reports import reception
from stanford_api.reports.sharing import Assignment, Assignments, Audience, Field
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


def assign(
    store: Store,
    actor: User,
    *,
    machine_id: str,
    field: Field,
    value: str,
    business_id: str,
    dry_run: bool = False,
) -> AssignResult:
    """Cover past and future files. A dry run does the same work and rolls it back."""
    what = "An ObjectUserID" if field == "object" else "A ContractNumber"
    value = identifiers.identifier(value, what, 500)
    business_id = identifiers.business_id(business_id)
    with store.database.write(dry_run=dry_run) as connection:
        require_machine(connection, actor, machine_id)
        rule = _add_rule(connection, actor, machine_id, field, value, business_id)
        return _reshare(store, connection, rule)


def remove_rule(store: Store, actor: User, rule_id: int) -> Assignment:
    """The files that only this rule shared are hidden again."""
    with store.database.write() as connection:
        mine = (assignments.c.id == rule_id, manages(actor, assignments.c.machine_id))
        row = connection.execute(delete(assignments).where(*mine).returning(assignments)).first()
        if row is None:
            raise NotFound(f"There is no rule {rule_id}", code="unknown_rule")
        rule = Assignment(**row._asdict())
        _record(connection, "unassign", actor, rule)
        _reshare(store, connection, rule)
    return rule


def list_rules(store: Store, actor: User, machine_id: str | None = None) -> list[Assignment]:
    statement = select(assignments).where(manages(actor, assignments.c.machine_id))
    if machine_id is not None:
        statement = statement.where(assignments.c.machine_id == machine_id)
    with store.database.read() as connection:
        return [
            Assignment(*row) for row in connection.execute(statement.order_by(assignments.c.id))
        ]


def _add_rule(
    connection: Connection, actor: User, machine_id: str, field: Field, value: str, business_id: str
) -> Assignment:
    target = {"machine_id": machine_id, "field": field, "value": value}
    if row := connection.execute(select(assignments).filter_by(**target)).first():
        rule = Assignment(*row)
        if rule.business_id != business_id:
            raise Conflict(
                f"Assignment {rule.id} says that {rule.describe()}. Remove it first",
                code="rule_exists",
            )
        return rule
    added = insert(assignments).values(**target, business_id=business_id, created_at=now())
    rule = Assignment(**connection.execute(added.returning(assignments)).one()._asdict())
    _record(connection, "assign", actor, rule)
    return rule


def _reshare(store: Store, connection: Connection, changed: Assignment) -> AssignResult:
    # To the organisation, this is when the file arrived: otherwise its pollers would miss it.
    shared_at = reception.stamp(store, connection)
    matched = held_back = 0
    gained: Counter[str] = Counter()
    for number, file_type, audience in _audiences(connection, changed):
        matched += 1
        held_back += audience.is_unassigned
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
        connection.execute(
            update(files)
            .where(files.c.number == number)
            .values(is_unassigned=audience.is_unassigned)
        )
    reached = _users_reached(connection, changed.machine_id, shared_at)
    return AssignResult(changed, matched, held_back, dict(gained), reached)


def _users_reached(connection: Connection, machine_id: str, shared_at: datetime) -> tuple[str, ...]:
    """Those who have no wildcard that showed them the newly shared files already."""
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
    """Of each file that has an object which this rule speaks of."""
    named = file_objects.alias()
    column = named.c.user_id if rule.field == "object" else named.c.contract_number
    speaks_of = select(named.c.position).where(
        named.c.file_number == files.c.number,
        column == rule.value,
        named.c.business_id.is_(None),
    )
    found = file_objects.c
    rows = connection.execute(
        select(
            files.c.number, files.c.type, found.user_id, found.contract_number, found.business_id
        )
        .join_from(files, file_objects)
        .where(files.c.machine_id == rule.machine_id, speaks_of.exists())
        .order_by(files.c.number)
    )
    objects: defaultdict[tuple[int, str], list[ObjectFacts]] = defaultdict(list)
    for number, file_type, user_id, contract, business_id in rows:
        facts = ObjectFacts(user_id=user_id, contract_number=contract, business_id=business_id)
        objects[number, file_type].append(facts)
    rules = Assignments.of(connection, rule.machine_id)
    for (number, file_type), of_file in objects.items():
        yield number, file_type, rules.audience(of_file)


def _record(connection: Connection, event: str, actor: User, rule: Assignment) -> None:
    entry = audit.Event(event, actor.name, rule.machine_id, f"rule {rule.id}", rule.describe())
    audit.record(connection, entry)
