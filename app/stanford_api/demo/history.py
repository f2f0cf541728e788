"""Gives the demo a past. The services stamp the present, so their rows are moved afterwards."""

from datetime import datetime, timedelta

from sqlalchemy import bindparam, update

from stanford_api.common.times import now
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import audit, credentials, machines, users
from stanford_api.storage.tables.inbox import inbox_items, instructions
from stanford_api.storage.tables.reports import files, objects, outbox, rejections, shares

_STAMPS = (
    users.c.created_at,
    credentials.c.created_at,
    machines.c.created_at,
    machines.c.last_contact_at,
    machines.c.synchronized_at,
    files.c.received_at,
    shares.c.shared_at,
    objects.c.last_received_at,
    outbox.c.at,
    rejections.c.rejected_at,
    instructions.c.sent_at,
    inbox_items.c.settled_at,
    audit.c.at,
)


class History:
    def __init__(self) -> None:
        self.now = now().astimezone().replace(microsecond=0)
        self._steps: list[dict[str, datetime]] = []

    def at(self, days_ago: int, hour: float) -> datetime:
        """Return a time on one of the last days, in this computer's time zone."""
        midnight = self.now.replace(hour=0, minute=0, second=0)
        return midnight + timedelta(days=-days_ago, seconds=round(hour * 3600))

    def pretend(self, moment: datetime) -> None:
        """Have whatever is stamped from now on happen at that moment."""
        self._steps.append({"real": now(), "past": moment})

    def rewrite(self, store: Store) -> None:
        # Latest first: a row that has been moved lies before every step, and so moves only once.
        steps = self._steps[::-1]
        with store.database.write() as connection:
            for column in _STAMPS:
                stamped = update(column.table).where(column >= bindparam("real"))
                connection.execute(stamped.values({column: bindparam("past")}), steps)
