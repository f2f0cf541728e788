"""Imports and exports the whole access list as a table."""

from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import Connection, select, true

from stanford_api import audit
from stanford_api.access import credentials, identifiers, machines, transfer, users
from stanford_api.access.acl_csv import Line, naming_row, read_table, write_table
from stanford_api.access.actors import OPERATOR, owner_of
from stanford_api.access.credentials import Hashed
from stanford_api.access.grants import Grant, add_grants, check_grant, list_grants
from stanford_api.access.rights import ANY
from stanford_api.access.users import Account
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables


@dataclass
class Changes:
    grants: list[Grant] = field(default_factory=list)
    new_users: list[str] = field(default_factory=list)
    users_without_secret: list[str] = field(default_factory=list)
    passwords_ignored: list[str] = field(default_factory=list)
    """Of users who have a secret already. An old table must not undo a rotation."""
    new_machines: list[str] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)


def export_table(store: Store) -> str:
    """Return every grant as CSV, with no secret."""
    makers = {each.name: each.created_by for each in users.list_users(store, OPERATOR)}
    owners = {each.id: each.owner for each in machines.list_machines(store, OPERATOR)}
    return write_table(
        [
            Line(number, each, None, makers.get(each.user), owners.get(each.machine_id))
            for number, each in enumerate(list_grants(store, OPERATOR), 2)
        ]
    )


def import_table(store: Store, data: bytes, *, dry_run: bool) -> Changes:
    """Add every row's rights, and the users and machines that it names; or else nothing."""
    table = read_table(data)
    passwords = _hashed_passwords(store, table.lines)
    changes = Changes(ignored_columns=table.ignored_columns)
    with store.database.write(dry_run=dry_run) as connection:
        for line in table.lines:
            with naming_row(line.number):
                _ensure_machine(connection, line, changes)
                user = _ensure_user(connection, line.grant.user, _maker(connection, line), changes)
                password = passwords.pop(identifiers.folded(user.name), None)
                if password is not None:
                    _offer_password(connection, user, password, changes)
                check_grant(connection, OPERATOR, line.grant)
        changes.grants = add_grants(connection, OPERATOR, [line.grant for line in table.lines])
    return changes


def _hashed_passwords(store: Store, lines: list[Line]) -> dict[str, Hashed]:
    """Hash each user's password. That is slow, so it comes before the transaction."""
    typed: dict[str, str] = {}
    hashed: dict[str, Hashed] = {}
    for line in lines:
        user = identifiers.folded(line.grant.user)
        with naming_row(line.number):
            if line.password and typed.setdefault(user, line.password) != line.password:
                raise InvalidInput(f"{line.grant.user} has another password in an earlier row")
            if line.password and user not in hashed:
                hashed[user] = credentials.chosen_password(store, line.password)
    return hashed


def _ensure_machine(connection: Connection, line: Line, changes: Changes) -> None:
    """Register the row's machine. A table never changes the owner of one that exists."""
    machine_id = line.grant.machine_id.strip()
    if machine_id == ANY:
        return
    owner = line.machine_owner and _ensure_user(connection, line.machine_owner, None, changes)
    if machines.register(connection, OPERATOR.name, machine_id):
        identifiers.require_single(machine_id, "machine")
        changes.new_machines.append(machine_id)
        if owner and transfer.may_take_id(connection, machine_id, owner.id):
            transfer.change_owner(connection, OPERATOR, machine_id, owner.name)
    if owner and owner_of(connection, machine_id) != owner.id:
        raise Conflict(f"{owner.name} does not own machine {machine_id}", code="other_owner")


def _maker(connection: Connection, line: Line) -> Account | None:
    """Return the owner whose user the row names.

    An older table does not say. There `clerk@north` on a machine of north's is north's.
    """
    if line.made_by is not None:
        return transfer.find_owner(connection, line.made_by) if line.made_by else None
    _, at, suffix = line.grant.user.partition("@")
    owner_id = owner_of(connection, line.grant.machine_id.strip())
    with suppress(NotFound):
        return users.find_user(connection, suffix, tables.users.c.id == owner_id) if at else None
    return None


def _ensure_user(
    connection: Connection, name: str, maker: Account | None, changes: Changes
) -> Account:
    try:
        return users.find_user(connection, name, true())
    except NotFound:
        user = users.create_user(connection, OPERATOR, name, is_admin=False, maker=maker)
        changes.new_users.append(user.name)
        changes.users_without_secret.append(user.name)
        return user


def _offer_password(
    connection: Connection, user: Account, password: Hashed, changes: Changes
) -> None:
    """Set the password of a user who has no secret yet."""
    if user.name in changes.users_without_secret:
        changes.users_without_secret.remove(user.name)
    own = select(tables.credentials.c.digest).where(tables.credentials.c.user_id == user.id)
    digests = connection.scalars(own).all()
    if not digests:
        credentials.add(connection, user.id, password)
        audit.record(connection, audit.Event("user.password", OPERATOR.name, None, user.name))
    elif password.digest not in digests:
        changes.passwords_ignored.append(user.name)
