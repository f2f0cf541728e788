"""Remembers which objects a user could see, so that a change of rights shows as changed rows."""

from dataclasses import replace

from sqlalchemy import Connection, select, update

from stanford_api.access.actors import User
from stanford_api.production.ledger import writing
from stanford_api.production.selection import Selection, visible_objects
from stanford_api.storage.database import Database, upsert
from stanford_api.storage.tables.production import objects, seen


def note_what_is_seen(database: Database, user: User, selection: Selection) -> None:
    """Record how the user's rights differ from last time. Mostly they do not, and it only reads."""
    with database.read() as connection:
        if not _differences(connection, user, selection):
            return
    with writing(database) as ledger:
        rows = [
            each | {"user_id": user.id, "changed": ledger.clock}
            for each in _differences(ledger.connection, user, selection)
        ]
        if rows:
            add = upsert(ledger.connection, seen)
            facts = {name: add.excluded[name] for name in rows[0] if not seen.c[name].primary_key}
            statement = add.on_conflict_do_update(index_elements=list(seen.primary_key), set_=facts)
            ledger.connection.execute(statement, rows)


def look_again(database: Database, user: User, object_id: int) -> None:
    """Have the next round look at an object again, since its rights changed during this one."""
    with writing(database) as ledger:
        this = update(seen).filter_by(user_id=user.id, object=object_id, is_visible=True)
        ledger.connection.execute(this.values(changed=ledger.clock))


def _differences(
    connection: Connection, user: User, selection: Selection
) -> list[dict[str, object]]:
    # An object can leave an organisation, so that filter must not narrow the comparison.
    visible = connection.execute(visible_objects(user, replace(selection, business_id=None)))
    current = {(row.id, row.business_id or ""): bool(row.names_operators) for row in visible}
    remembered = connection.execute(
        select(seen)
        .join(objects, objects.c.id == seen.c.object)
        .where(seen.c.user_id == user.id, seen.c.is_visible, *selection.of_objects())
    )
    before = {(row.object, row.business_id): row.names_operators for row in remembered}
    return [
        {
            "object": key[0],
            "business_id": key[1],
            "is_visible": key in current,
            "names_operators": current.get(key, False),
        }
        for key in current.keys() | before.keys()
        if current.get(key) != before.get(key)
    ]
