"""The names by which an owner knows organisations. Access goes by BusinessID alone."""

from sqlalchemy import Connection, delete, insert, select

from stanford_api import audit
from stanford_api.access import identifiers
from stanford_api.access.actors import OPERATOR, User
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import organisation_names


def name_organisation(store: Store, actor: User, business_id: str, name: str | None) -> None:
    """Name an organisation for the actor. A blank name takes the name away."""
    with store.database.write() as connection:
        set_name(connection, actor, business_id, name)


def set_name(connection: Connection, actor: User, business_id: str, name: str | None) -> None:
    """Do the same within a transaction."""
    key = {"owner_id": _namer_id(actor), "business_id": identifiers.business_id(business_id)}
    name = identifiers.display_name(name)
    connection.execute(delete(organisation_names).filter_by(**key))
    if name is not None:
        connection.execute(insert(organisation_names).values(**key, name=name))
    event = audit.Event("organisation.name", actor.name, None, business_id.strip(), name, actor.id)
    audit.record(connection, event)


def organisation_names_of(store: Store, actor: User) -> dict[str, str]:
    """Return the actor's names by BusinessID. Admins get the owners' where they have given none."""
    column = organisation_names.c
    statement = select(column.business_id, column.name).order_by(column.owner_id.desc())
    if not actor.is_admin:
        statement = statement.where(column.owner_id == actor.id)
    with store.database.read() as connection:
        return dict(connection.execute(statement).all())


def _namer_id(actor: User) -> int:
    return OPERATOR.id if actor.is_admin else actor.id
