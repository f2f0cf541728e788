"""The access list: user, machine, organisation and file types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, func, insert, or_, select

from stanford_api import audit
from stanford_api.access import identifiers
from stanford_api.access.actors import (
    OPERATOR,
    User,
    manages,
    owner_of,
    require_admin,
    require_machine,
)
from stanford_api.access.rights import ANY
from stanford_api.access.users import Account, find_user, known_to
from stanford_api.common.times import format_instant
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.messages.types import REPORT_TYPES, TYPES
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import former_guests, grants, users


@dataclass(frozen=True)
class Grant:
    user: str
    machine_id: str
    business_id: str
    types: Sequence[str]
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    figures_only: bool = False
    """It opens the production figures from these types, and no file."""

    def describe(self) -> str:
        types = "all types" if ANY in self.types else ", ".join(self.types)
        organisation = "every organisation" if self.business_id == ANY else self.business_id
        machine = "every machine" if self.machine_id == ANY else self.machine_id
        period = (("from", self.valid_from), ("until", self.valid_until))
        limits = "".join(f" {word} {format_instant(at)}" for word, at in period if at)
        what = f"figures from {types}" if self.figures_only else types
        return f"{what} for {organisation} on {machine}{limits}"


def grant(store: Store, actor: User, wanted: Grant) -> Grant:
    """Give a right. Granting it again replaces its period, and whether it is for figures only."""
    with store.database.write() as connection:
        return add_grant(connection, actor, wanted)


def add_grant(connection: Connection, actor: User, wanted: Grant) -> Grant:
    return add_grants(connection, actor, [wanted])[0]


def add_grants(connection: Connection, actor: User, wanted: Sequence[Grant]) -> list[Grant]:
    """Give several rights. They replace what was held before, and not each other."""
    allowed = [check_grant(connection, actor, each) for each in wanted]
    for user, each in allowed:
        same_types = grants.c.file_type.in_(each.types)
        connection.execute(delete(grants).filter_by(**_scope(user.id, each)).where(same_types))
    for user, each in allowed:
        _store(connection, user.id, each)
        _record(connection, "grant", actor, each)
    return [each for _, each in allowed]


def check_grant(connection: Connection, actor: User, wanted: Grant) -> tuple[Account, Grant]:
    """Return the user and the grant as it would be stored, or say why the actor cannot give it."""
    wanted = _checked(wanted)
    if wanted.machine_id == ANY:
        require_admin(actor, "grant rights on every machine")
    else:
        require_machine(connection, actor, wanted.machine_id)
    user = find_user(connection, wanted.user, known_to(actor))
    _require_same_owner(connection, user, wanted.machine_id)
    # An earlier version let such ids in, and an export of them must still import.
    if not connection.scalar(select(grants.c.id).filter_by(**_scope(user.id, wanted)).limit(1)):
        identifiers.require_single(wanted.business_id)
    if wanted.figures_only and _spelt_out(wanted.types).isdisjoint(REPORT_TYPES):
        raise InvalidInput(
            "Figures come from reports. Name a type such as hpr, fpr or mom, or * for all",
            code="unknown_file_type",
        )
    return user, replace(wanted, user=user.name)


def revoke(store: Store, actor: User, unwanted: Grant, *, exact: bool = False) -> list[Grant]:
    """Take rights away, and return the wider grants that still give some of them.

    A wildcard in `unwanted` reaches every machine or organisation. With `exact` it reaches only
    the grant that has that wildcard, as when a row is struck from the table.
    """
    unwanted = _checked(unwanted)
    if exact and unwanted.machine_id == ANY:
        require_admin(actor, "revoke a grant on every machine")
    with store.database.write() as connection:
        user = find_user(connection, unwanted.user, known_to(actor))
        held = _read(connection, actor, users.c.id == user.id)
        overlapping = [each for each in held if _overlap(each, unwanted)]
        reached = [
            each
            for each in overlapping
            if _within(each, unwanted, exact=exact) and (actor.is_admin or each.machine_id != ANY)
        ]
        if not any(each.business_id == unwanted.business_id for each in held):
            identifiers.require_single(unwanted.business_id)
        if not overlapping:
            raise NotFound(f"{user.name} has no grant of {unwanted.describe()}", code="no_grant")
        for each in reached:
            _subtract(connection, actor, user.id, each, unwanted.types)
            _remember_guest(connection, user, each.machine_id)
    return [each for each in overlapping if each not in reached]


def list_grants(
    store: Store,
    actor: User,
    *,
    user: str | None = None,
    machine_id: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Grant]:
    """List the grants on the actor's machines, and those on every machine, which reach them too."""
    conditions = []
    if user is not None:
        conditions.append(users.c.folded_name == identifiers.folded(user))
    if machine_id is not None:
        conditions.append(grants.c.machine_id.in_([machine_id, ANY]))
    with store.database.read() as connection:
        return _read(connection, actor, *conditions, limit=limit, offset=offset)


def grants_reaching(connection: Connection, machine_id: str) -> list[Grant]:
    """List the grants that name this machine, or every machine."""
    return _read(connection, OPERATOR, grants.c.machine_id.in_([machine_id, ANY]))


def end_grants(connection: Connection, actor: User, *which: ColumnElement[bool]) -> list[Grant]:
    """Delete and audit these grants, and return them."""
    ended = _read(connection, OPERATOR, *which)
    connection.execute(delete(grants).where(*which))
    for each in ended:
        _record(connection, "revoke", actor, each)
    return ended


def _read(
    connection: Connection,
    actor: User,
    *conditions: ColumnElement[bool],
    limit: int | None = None,
    offset: int = 0,
) -> list[Grant]:
    column = grants.c
    order = (users.c.folded_name, column.machine_id, column.business_id)
    terms = (column.valid_from, column.valid_until, column.figures_only)
    statement = (
        select(users.c.name, *order[1:], func.aggregate_strings(column.file_type, ","), *terms)
        .join_from(grants, users)
        .where(or_(manages(actor, column.machine_id), column.machine_id == ANY), *conditions)
        .group_by(*order, *terms, users.c.name)
        .order_by(*order, func.min(column.id))
    )
    rows = connection.execute(statement.limit(limit).offset(offset))
    return [
        Grant(name, machine_id, business_id, identifiers.file_types(types.split(",")), *rest)
        for name, machine_id, business_id, types, *rest in rows
    ]


def _checked(wanted: Grant) -> Grant:
    if wanted.valid_from and wanted.valid_until and wanted.valid_from >= wanted.valid_until:
        raise InvalidInput("A grant must begin before it ends", code="bad_period")
    machine_id, business_id = wanted.machine_id.strip(), wanted.business_id.strip()
    return replace(
        wanted,
        machine_id=ANY if machine_id == ANY else identifiers.machine_id(machine_id),
        business_id=ANY if business_id == ANY else identifiers.business_id(business_id),
        types=identifiers.file_types(wanted.types),
    )


def _require_same_owner(connection: Connection, user: Account, machine_id: str) -> None:
    # Whoever made a user can rotate its key, and so has all that it has.
    if user.created_by not in (None, owner_of(connection, machine_id)):
        raise InvalidInput(
            f"{user.name} belongs to a machine owner, and can have rights on that owner's "
            "machines only",
            code="owned_user",
        )


def _overlap(held: Grant, other: Grant) -> bool:
    pairs = ((held.machine_id, other.machine_id), (held.business_id, other.business_id))
    shares_a_type = not _spelt_out(held.types).isdisjoint(_spelt_out(other.types))
    return shares_a_type and all(ANY in pair or pair[0] == pair[1] for pair in pairs)


def _within(held: Grant, other: Grant, *, exact: bool) -> bool:
    pairs = ((held.machine_id, other.machine_id), (held.business_id, other.business_id))
    return all(mine == theirs or (theirs == ANY and not exact) for mine, theirs in pairs)


def _spelt_out(types: Iterable[str]) -> set[str]:
    return set(TYPES) if ANY in types else set(types)


def _subtract(
    connection: Connection, actor: User, user_id: int, held: Grant, types: Sequence[str]
) -> None:
    connection.execute(delete(grants).filter_by(**_scope(user_id, held), **_terms(held)))
    left = _spelt_out(held.types) - _spelt_out(types)
    if left:
        _store(connection, user_id, replace(held, types=sorted(left)))
    taken = identifiers.file_types(_spelt_out(held.types) - left) if left else held.types
    _record(connection, "revoke", actor, replace(held, types=taken))


def _store(connection: Connection, user_id: int, wanted: Grant) -> None:
    """Add a row for each type. A row of the same type with another period stays beside it."""
    same = _scope(user_id, wanted) | _terms(wanted)
    present = set(connection.scalars(select(grants.c.file_type).filter_by(**same)))
    rows = [same | {"file_type": each} for each in wanted.types if each not in present]
    if rows:
        connection.execute(insert(grants), rows)


def _scope(user_id: int, held: Grant) -> dict[str, object]:
    return {"user_id": user_id, "machine_id": held.machine_id, "business_id": held.business_id}


def _terms(held: Grant) -> dict[str, object]:
    return {name: getattr(held, name) for name in ("valid_from", "valid_until", "figures_only")}


def _remember_guest(connection: Connection, user: Account, machine_id: str) -> None:
    """Keep a guest known to the machine's owner, who may only be correcting the grant."""
    owner_id = owner_of(connection, machine_id)
    if user.created_by is None and owner_id is not None:
        row = {"owner_id": owner_id, "user_id": user.id}
        connection.execute(upsert(connection, former_guests).values(row).on_conflict_do_nothing())


def _record(connection: Connection, event: str, actor: User, changed: Grant) -> None:
    machine_id = None if changed.machine_id == ANY else changed.machine_id
    entry = audit.Event(event, actor.name, machine_id, changed.user, changed.describe())
    audit.record(connection, entry)
