"""The machines and organisations that an actor can choose from."""

from sqlalchemy import select, union

from stanford_api.access.actors import User, manages
from stanford_api.access.rights import ANY
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import grants, machines, users
from stanford_api.storage.tables.reports import assignments, objects


def machine_ids(store: Store, actor: User) -> list[str]:
    statement = select(machines.c.id).where(manages(actor, machines.c.id)).order_by(machines.c.id)
    with store.database.read() as connection:
        return list(connection.scalars(statement).all())


def organisations(store: Store, actor: User) -> dict[str, list[str]]:
    """Each BusinessID met on the actor's machines, and the users who hold rights for it there."""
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
