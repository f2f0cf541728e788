"""What a source remembers of each file or mail that it has seen listed."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, func, select

from stanford_api.common.times import now
from stanford_api.storage.database import upsert
from stanford_api.storage.tables.sources import source_items

WANTED = "wanted"
DONE = "done"
REFUSED = "refused"  # Listed as refused.
NOT_ALLOWED = "not_allowed"  # A mail that fails the source's checks.
UNREADABLE = "unreadable"  # Listed as refused, and asked for again now and then.
GONE = "gone"  # It left before it could be fetched.

# The scope of items that are known by their content, and so are the same at any location.
BY_CONTENT = "sha256"

_item = source_items.c


@dataclass(frozen=True)
class Item:
    scope: str
    remote_id: str
    state: str = WANTED
    attempts: int = 0
    tried_at: datetime | None = None


def known_ids(connection: Connection, source_id: int, scope: str) -> set[str]:
    known = select(_item.remote_id).filter_by(source_id=source_id, scope=scope)
    return set(connection.scalars(known))


def state_of(connection: Connection, source_id: int, item: Item) -> str | None:
    state: str | None = connection.scalar(
        select(_item.state).filter_by(
            source_id=source_id, scope=item.scope, remote_id=item.remote_id
        )
    )
    return state


def add(connection: Connection, source_id: int, items: Iterable[Item]) -> None:
    rows = [{"source_id": source_id, **vars(item)} for item in items]
    connection.execute(upsert(connection, source_items).on_conflict_do_nothing(), rows)


def in_states(connection: Connection, source_id: int, *states: str) -> list[Item]:
    statement = select(*(_item[name] for name in Item.__annotations__)).where(
        _item.source_id == source_id, _item.state.in_(states)
    )
    return [Item(*row) for row in connection.execute(statement)]


def count(connection: Connection, source_id: int, state: str) -> int:
    total = select(func.count()).where(_item.source_id == source_id, _item.state == state)
    return connection.execute(total).scalar_one()


def note_attempt(connection: Connection, source_id: int, item: Item, state: str) -> None:
    values = {"state": state, "attempts": item.attempts + 1, "tried_at": now()}
    row = upsert(connection, source_items).values(
        source_id=source_id, scope=item.scope, remote_id=item.remote_id, **values
    )
    key = list(source_items.primary_key)
    connection.execute(row.on_conflict_do_update(index_elements=key, set_=values))


def forget(connection: Connection, source_id: int, *, everything: bool) -> None:
    """Forget what was not taken, or every id, so that it is fetched if it is still listed."""
    which: ColumnElement[bool] = _item.state.in_((REFUSED, NOT_ALLOWED, UNREADABLE))
    if everything:
        which |= _item.scope != BY_CONTENT
    connection.execute(delete(source_items).where(_item.source_id == source_id, which))
