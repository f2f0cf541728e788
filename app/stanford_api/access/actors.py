"""Who is acting, and which machines and users are theirs to manage."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, SQLColumnExpression, exists, select, true

from stanford_api.errors import Forbidden, NotFound
from stanford_api.storage.tables.access import machines


@dataclass(frozen=True)
class User:
    id: int
    name: str
    is_admin: bool


# Whoever can open the data folder can do anything. No stored user has this id or name.
OPERATOR = User(id=0, name="local:operator", is_admin=True)


def machine_actor(machine_id: str) -> str:
    """How the audit trail names a machine. User names hold no colon."""
    return f"machine:{machine_id}"


def manages(actor: User, machine_id: SQLColumnExpression[str]) -> ColumnElement[bool]:
    if actor.is_admin:
        return true()
    owned = machines.alias()
    return machine_id.in_(select(owned.c.id).where(owned.c.owner_id == actor.id))


def require_machine(connection: Connection, actor: User, machine_id: str) -> None:
    found = exists().where(machines.c.id == machine_id, manages(actor, machines.c.id))
    if not connection.scalar(select(found)):
        raise unknown_machine(machine_id)


def unknown_machine(machine_id: str) -> NotFound:
    """A machine that is hidden from the caller gives the same error as one that does not exist."""
    return NotFound(f"There is no machine {machine_id}", code="unknown_machine")


def require_admin(actor: User, doing: str) -> None:
    if not actor.is_admin:
        raise Forbidden(f"Only an admin may {doing}")


def is_manager(connection: Connection, user: User) -> bool:
    """Whether the console and the admin API are open to this user."""
    owns = exists().where(machines.c.owner_id == user.id)
    return user.is_admin or bool(connection.scalar(select(owns)))
