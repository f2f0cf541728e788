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

_OWNED = machines.alias()


def machine_actor(machine_id: str) -> str:
    """Return a machine's name in the audit trail. No user has it, since theirs hold no colon."""
    return f"machine:{machine_id}"


def manages(actor: User, machine_id: SQLColumnExpression[str]) -> ColumnElement[bool]:
    """Whether the actor owns the machine or is an admin, as SQL."""
    if actor.is_admin:
        return true()
    return machine_id.in_(select(_OWNED.c.id).where(_OWNED.c.owner_id == actor.id).correlate(None))


def owner_of(connection: Connection, machine_id: str) -> int | None:
    """Return the owner's user id, or None for a machine that has none or does not exist."""
    owner_id: int | None = connection.scalar(select(machines.c.owner_id).filter_by(id=machine_id))
    return owner_id


def require_machine(connection: Connection, actor: User, machine_id: str) -> None:
    """Refuse a machine that the actor does not manage."""
    found = exists().where(machines.c.id == machine_id, manages(actor, machines.c.id))
    if not connection.scalar(select(found)):
        raise unknown_machine(machine_id)


def unknown_machine(machine_id: str) -> NotFound:
    """Return the error for a machine that does not exist, which a hidden one gives too."""
    return NotFound(f"There is no machine {machine_id}", code="unknown_machine")


def require_admin(actor: User, doing: str) -> None:
    if not actor.is_admin:
        raise Forbidden(f"Only an admin may {doing}")


def is_manager(connection: Connection, user: User) -> bool:
    """Whether the user is an admin or owns a machine."""
    owns = exists().where(machines.c.owner_id == user.id)
    return user.is_admin or bool(connection.scalar(select(owns)))
