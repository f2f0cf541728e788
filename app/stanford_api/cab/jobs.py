from sqlalchemy import ColumnElement

from stanford_api.jobs import Job
from stanford_api.storage.store import Store


def jobs(store: Store) -> list[Job]:
    return []


def owed(store: Store) -> list[ColumnElement[bool]]:
    """Conditions on `files` under which a report must not expire."""
    return []
