"""What the jobs leave for `stanford status`, which runs in another process without their flags."""

from contextlib import suppress
from typing import Any

from sqlalchemy import select

from stanford_api.errors import Temporary
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import cab_notes

SETUP, EXPORT, IMPORT, LINK = "setup", "export", "import", "link"


def read_entries(store: Store) -> dict[str, dict[str, Any]]:
    with store.database.read() as connection:
        return {row.name: row.value for row in connection.execute(select(cab_notes))}


class StatusEntry:
    """One job's part of the status. It is written only when it changes, to spare a flash disk."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._name = name
        self.value = read_entries(store).get(name, {})

    def set(self, **value: object) -> None:
        if value == self.value:
            return
        # A full disk must not stop the work that the entry describes.
        with suppress(Temporary):
            with self._store.database.write() as connection:
                row = upsert(connection, cab_notes).values(name=self._name, value=value)
                connection.execute(
                    row.on_conflict_do_update(index_elements=["name"], set_={"value": value})
                )
            self.value = value
