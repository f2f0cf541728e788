"""Applies an access table to the registry."""

from dataclasses import dataclass, field

from sqlalchemy import Connection, select, true

from stanford_api import audit
from stanford_api.access import credentials, identifiers, machines, users
from stanford_api.access.acl_csv import Line, blaming, read_table
from stanford_api.access.actors import OPERATOR
from stanford_api.access.credentials import Hashed
from stanford_api.access.grants import Grant, add_grant
from stanford_api.access.rights import ANY
from stanford_api.errors import InvalidInput, NotFound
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


def import_table(store: Store, data: bytes, *, dry_run: bool) -> Changes:
    """Add every row's rights, and the users and machines that it names; or else nothing."""
    lines = read_table(data)
    passwords = _hashed_passwords(store, lines)
    changes = Changes()
    with store.database.write(dry_run=dry_run) as connection:
        for line in lines:
            with blaming(line.number):
                password = passwords.pop(identifiers.folded(line.grant.user), None)
                _ensure_user(connection, line.grant.user, password, changes)
                machine_id = line.grant.machine_id
                if machine_id != ANY and machines.register(connection, OPERATOR.name, machine_id):
                    changes.new_machines.append(machine_id)
                changes.grants.append(add_grant(connection, OPERATOR, line.grant))
    return changes


def _hashed_passwords(store: Store, lines: list[Line]) -> dict[str, Hashed]:
    """Before the transaction, since hashing is slow."""
    typed: dict[str, str] = {}
    hashed: dict[str, Hashed] = {}
    for line in lines:
        user = identifiers.folded(line.grant.user)
        with blaming(line.number):
            if line.password and typed.setdefault(user, line.password) != line.password:
                raise InvalidInput(f"{line.grant.user} has another password in an earlier row")
            if line.password and user not in hashed:
                hashed[user] = credentials.chosen_password(store, line.password)
    return hashed


def _ensure_user(
    connection: Connection, name: str, password: Hashed | None, changes: Changes
) -> None:
    try:
        user = users.find_user(connection, name, true())
    except NotFound:
        user = users.create_user(connection, OPERATOR, name, is_admin=False)
        changes.new_users.append(user.name)
        if password is None:
            changes.users_without_secret.append(user.name)
    if password is None:
        return
    own = select(tables.credentials.c.digest).where(tables.credentials.c.user_id == user.id)
    digests = connection.scalars(own).all()
    if not digests:
        credentials.add(connection, user.id, password)
        audit.record(connection, audit.Event("user.password", OPERATOR.name, None, user.name))
    elif password.digest not in digests:
        changes.passwords_ignored.append(user.name)
