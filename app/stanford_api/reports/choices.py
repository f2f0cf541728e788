"""The machines and organisations that an actor can choose from."""

from collections.abc import Sequence

from sqlalchemy import case, exists, or_, select, true, union

from stanford_api.access.actors import User, manages
from stanford_api.access.credentials import KEY, unexpired
from stanford_api.access.machines import SHOWN_NAME
from stanford_api.access.rights import ANY, has_figures_right, has_right
from stanford_api.messages.types import INSTRUCTION_TYPES
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import credentials, grants, machines, users
from stanford_api.storage.tables.reports import assignments, objects
from stanford_api.storage.tables.sources import source_machines


def machine_ids(store: Store, actor: User) -> list[str]:
    statement = select(machines.c.id).where(manages(actor, machines.c.id)).order_by(machines.c.id)
    with store.database.read() as connection:
        return list(connection.scalars(statement).all())


def machine_names(store: Store, user: User) -> dict[str, str | None]:
    """Return the names of the machines that the user has some right on, by id.

    A company gets the make and model, since the name that an owner types may be an operator's.
    """
    name = case((manages(user, machines.c.id), SHOWN_NAME), else_=machines.c.model)
    statement = select(machines.c.id, name).where(has_figures_right(user.id, machines.c.id))
    with store.database.read() as connection:
        return dict(connection.execute(statement).all())


def machines_to_instruct(store: Store, user: User) -> list[str]:
    """List the machines to which the user may send some type of instruction."""
    may_send = or_(*(has_right(user.id, machines.c.id, None, each) for each in INSTRUCTION_TYPES))
    statement = select(machines.c.id).where(true() if user.is_admin else may_send)
    with store.database.read() as connection:
        return list(connection.scalars(statement.order_by(machines.c.id)))


def out_of_reach(store: Store, machine_ids: Sequence[str]) -> list[str]:
    """List those of the machines whose instructions nothing collects: no cab and no source."""
    has_key = exists().where(
        credentials.c.machine_id == machines.c.id, credentials.c.kind == KEY, unexpired()
    )
    has_source = exists().where(
        source_machines.c.machine_id == machines.c.id, source_machines.c.source_id.is_not(None)
    )
    statement = select(machines.c.id).where(machines.c.id.in_(machine_ids), ~has_key, ~has_source)
    with store.database.read() as connection:
        found = connection.scalars(statement.order_by(machines.c.id))
        # A cab hands its own machine's instructions over through a folder.
        return [each for each in found if each != store.settings.machine]


def organisations(store: Store, actor: User) -> dict[str, list[str]]:
    """Return each BusinessID met on the actor's machines, and who has rights for it there."""
    met = union(
        *(
            select(table.c.business_id).where(manages(actor, table.c.machine_id))
            for table in (objects, assignments)
        )
    )
    held = (
        select(grants.c.business_id, grants.c.user_id)
        .where(manages(actor, grants.c.machine_id), grants.c.business_id != ANY)
        .distinct()
        .subquery()
    )
    holders = select(held.c.business_id, users.c.name).join(users, users.c.id == held.c.user_id)
    with store.database.read() as connection:
        found: dict[str, list[str]] = {each: [] for each in connection.scalars(met) if each}
        for business_id, name in connection.execute(holders.order_by(users.c.folded_name)):
            found.setdefault(business_id, []).append(name)
    return dict(sorted(found.items()))
