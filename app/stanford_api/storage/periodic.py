"""Lets replicas share periodic work: whoever asks first when it is due does it."""

from datetime import timedelta

from sqlalchemy import select

from stanford_api.common.times import now
from stanford_api.storage.database import Database, upsert
from stanford_api.storage.tables.system import turns


def claim_periodic(database: Database, name: str, every: timedelta) -> bool:
    """Return whether this caller is to do the named work now.

    The work must still be safe to run twice at once, since a run can outlast its period.
    """
    moment = now()
    # A claim far in the future was made by a wrong clock.
    due = ~turns.c.taken_at.between(moment - every, moment + every)
    with database.read() as connection:
        if connection.scalar(select(turns.c.name).where(turns.c.name == name, ~due)):
            return False
    with database.write(write_lock=False) as connection:
        claim = (
            upsert(connection, turns)
            .values(name=name, taken_at=moment)
            .on_conflict_do_update(index_elements=["name"], set_={"taken_at": moment}, where=due)
        )
        return connection.execute(claim.returning(turns.c.name)).first() is not None
