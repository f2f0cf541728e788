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
        self._today = now().replace(microsecond=0)
        self._steps: list[dict[str, datetime]] = []

    def moment(self, days_ago: float) -> datetime:
        return self._today - timedelta(seconds=round(days_ago * 86400))

    def pretend(self, days_ago: float) -> None:
        """Whatever is stamped from now on will have happened then."""
        self._steps.append({"real": now(), "past": self.moment(days_ago)})

    def rewrite(self, store: Store) -> None:
        # Latest first: a row that has been moved lies before every step, and so moves only once.
        steps = self._steps[::-1]
        with store.database.write() as connection:
            for column in _STAMPS:
                stamped = update(column.table).where(column >= bindparam("real"))
                connection.execute(stamped.values({column: bindparam("past")}), steps)
