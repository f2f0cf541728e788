"""Lists stems, logs, loads or work: all of them, or what has changed since a resume token.

A round first names the rows to withdraw, and then gives those to add or replace. It holds no
transaction open. Whatever changes while it runs has a later clock, and is in the next round.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, FromClause, Row, bindparam, exists, select, tuple_, union

from stanford_api.access.actors import User
from stanford_api.errors import InvalidInput
from stanford_api.production.fields import LISTINGS, Rows, row_id
from stanford_api.production.seen import look_again, note_what_is_seen
from stanford_api.production.selection import Names, Selection, visible_objects
from stanford_api.production.tokens import Position, Tokens
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import objects, seen, state, withdrawals

_OBJECTS_PER_QUERY = 200

Seen = Row[*tuple[Any, ...]]


class Chunk(NamedTuple):
    """Rows of one object. A withdrawn row is only its id."""

    position: Position
    keys: list[tuple[str, str, str]]
    """The day, record and part of each row."""
    rows: list[tuple[Any, ...]]


@dataclass(frozen=True)
class RowPage:
    items: list[dict[str, Any]]
    next_cursor: str | None
    resume: str


class Round:
    """Raises InvalidInput at once for a token that cannot be used."""

    def __init__(
        self,
        store: Store,
        user: User,
        rows: Rows,
        selection: Selection,
        token: str | None = None,
        parameter: str = "after",
    ) -> None:
        self._database = store.database
        self._user = user
        self._selection = selection
        self._listing = LISTINGS[rows]
        self._tokens = Tokens(store, user.id, rows, astuple(selection))
        self._start = self._begun(self._tokens.open(token, parameter) if token else Position())
        self.fields = self._listing.fields
        self.is_first = self._start.after is None
        self.resume = self._tokens.seal(Position(after=self._start.up_to))
        """Good once the round has been read to its end."""

    def page(self, limit: int) -> RowPage:
        items: list[dict[str, Any]] = []
        last = self._start
        for chunk in self.chunks(limit + 1):
            room = limit - len(items)
            items += self.as_items(chunk)[:room]
            if room:
                last = _behind(chunk.position, chunk.keys[:room][-1])
            if len(chunk.rows) > room:
                token = self._tokens.seal(last)
                return RowPage(items, token, token)
        return RowPage(items, None, self.resume)

    def as_items(self, chunk: Chunk) -> list[dict[str, Any]]:
        flag = {"withdrawn": chunk.position.is_withdrawing}
        return [dict(zip(self.fields, row, strict=False)) | flag for row in chunk.rows]

    def chunks(self, size: int = 2000) -> Iterator[Chunk]:
        start = self._start
        if start.is_withdrawing:
            for position, each in self._objects(start):
                yield from self._withdrawn(position, each, size)
            start = Position(start.after, start.up_to)
        describe = visible_objects(self._user, self._selection)
        describe = describe.where(objects.c.id == bindparam("object"))
        for position, each in self._objects(start):
            with self._database.read() as connection:
                described = connection.execute(describe, {"object": each.object}).first()
            rights = described and (described.business_id or "", described.names_operators)
            if rights != (each.business_id, each.names_operators):
                look_again(self._database, self._user, each.object)
            if described is not None:
                yield from self._current(position, each, described, size)

    def _begun(self, position: Position) -> Position:
        if position.up_to is None:
            note_what_is_seen(self._database, self._user, self._selection)
        with self._database.read() as connection:
            known = connection.execute(select(state)).one()
        oldest = position.up_to if position.after is None else position.after
        if oldest is not None and not known.resumable_from <= oldest <= known.clock:
            raise InvalidInput(
                "The token is too old, or from before a restore. Start again without it",
                code="resume_expired",
                entries=["after"],
            )
        if position.up_to is not None:
            return position
        return Position(position.after, known.clock, is_withdrawing=position.after is not None)

    def _seen(self, *conditions: ColumnElement[bool]) -> list[ColumnElement[bool]]:
        """Return the conditions on `seen` and `objects` for this user and selection."""
        own = [seen.c.user_id == self._user.id, objects.c.id == seen.c.object]
        if self._selection.business_id is not None:
            own.append(seen.c.business_id == self._selection.business_id)
        return [*own, *self._selection.of_objects(), *conditions]

    def _objects(self, start: Position) -> Iterator[tuple[Position, Seen]]:
        """Yield the objects that may have news, each with the position at which to go on in it."""
        wanted: ColumnElement[bool] = seen.c.is_visible
        if start.after is not None:
            has_new_rights = seen.c.changed > start.after
            has_new_rows = objects.c.changed > start.after
            if start.is_withdrawing:
                wanted = (wanted & has_new_rows) | (~wanted & has_new_rights)
            else:
                wanted = wanted & (has_new_rows | has_new_rights)
        key = (seen.c.object, seen.c.business_id)
        statement = select(seen).where(*self._seen(wanted)).order_by(*key)
        following = tuple_(*key) >= (start.object, start.business_id)
        while True:
            with self._database.read() as connection:
                found = connection.execute(
                    statement.where(following).limit(_OBJECTS_PER_QUERY)
                ).all()
            for each in found:
                at = (each.object, each.business_id)
                is_begun = at == (start.object, start.business_id)
                yield start if is_begun else Position(*start[:3], *at), each
                following = tuple_(*key) > at
            if len(found) < _OBJECTS_PER_QUERY:
                return

    def _next_rows(self, rows: FromClause, position: Position) -> list[ColumnElement[bool]]:
        following = tuple_(rows.c.day, rows.c.record, rows.c.part) > position[-3:]
        return [rows.c.object == position.object, following, *self._selection.of_days(rows)]

    def _current(self, position: Position, own: Seen, described: Any, size: int) -> Iterator[Chunk]:
        table = self._listing.table
        wanted = select(table).where(table.c.added <= position.up_to)
        if position.after is not None and own.changed <= position.after:
            wanted = wanted.where(table.c.changed > position.after)
        wanted = wanted.order_by(table.c.day, table.c.record, table.c.part).limit(size)
        names = Names()
        while True:
            with self._database.snapshot() as connection:
                rows = connection.execute(wanted.where(*self._next_rows(table, position))).all()
                if not rows:
                    return
                page = dict(zip(table.c.keys(), zip(*rows, strict=True), strict=True))
                for column in self._listing.named:
                    names.look_up(connection, page[column])
            keys = list(zip(page["day"], page["record"], page["part"], strict=True))
            yield Chunk(position, keys, self._listing.present(page, described, names))
            if len(rows) < size:
                return
            position = _behind(position, keys[-1])

    def _withdrawn(self, position: Position, own: Seen, size: int) -> Iterator[Chunk]:
        """Name the rows that left an object, and all of its rows if the user lost sight of it."""
        table = self._listing.table
        left = withdrawals.c.rows == table.name, withdrawals.c.changed > position.after
        sources = {withdrawals: left} | ({} if own.is_visible else {table: ()})
        while True:
            places = [
                select(rows.c.day, rows.c.record, rows.c.part)
                .distinct()
                # Only what the client can have, or the ids would show how the work goes on.
                .where(rows.c.added <= position.after, *conditions)
                .where(*self._next_rows(rows, position), ~self._is_listed(rows, position))
                for rows, conditions in sources.items()
            ]
            with self._database.read() as connection:
                found = connection.execute(
                    union(*places).order_by("day", "record", "part").limit(size)
                )
                keys = [(day, record, part) for day, record, part in found]
            if keys:
                yield Chunk(position, keys, [(row_id(*key[1:]),) for key in keys])
            if len(keys) < size:
                return
            position = _behind(position, keys[-1])

    def _is_listed(self, rows: FromClause, position: Position) -> ColumnElement[bool]:
        """Whether a row has only moved within the list, so that it is corrected instead."""
        moved = self._listing.table.alias()
        same = moved.c.record == rows.c.record, moved.c.part == rows.c.part
        is_seen = self._seen(seen.c.object == moved.c.object, seen.c.is_visible)
        return (
            exists()
            .where(*same, *is_seen, moved.c.added <= position.up_to)
            .where(*self._selection.of_days(moved))
            .correlate(rows)
        )


def _behind(position: Position, key: tuple[str, str, str]) -> Position:
    return position._replace(day=key[0], record=key[1], part=key[2])
