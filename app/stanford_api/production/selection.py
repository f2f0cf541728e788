"""Which figures a request is about, and the one rule on who may see them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, Select, select, true

from stanford_api.access.actors import User, manages
from stanford_api.access.rights import has_figures_right
from stanford_api.common.batches import batched
from stanford_api.errors import InvalidInput
from stanford_api.production.records import Version
from stanford_api.reports.sharing import organisation_in_sql
from stanford_api.storage.database import IDS_PER_QUERY
from stanford_api.storage.tables.production import objects, records, series

ORGANISATION = organisation_in_sql(
    objects.c.machine_id,
    objects.c.business_id,
    objects.c.user_id,
    objects.c.contract_number,
    objects.c.received_at,
)


@dataclass(frozen=True)
class Selection:
    machine_id: str | None = None
    business_id: str | None = None
    object_user_id: str | None = None
    contract_number: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    """Days are the machine's own, and both ends are included."""
    object_ids: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            message = "The last day is before the first"
            raise InvalidInput(message, code="bad_parameter", entries=["from", "until"])

    def of_objects(self) -> list[ColumnElement[bool]]:
        """Return the conditions on `production_objects` that do not depend on assignments."""
        wanted = {
            objects.c.machine_id: self.machine_id,
            objects.c.user_id: self.object_user_id,
            objects.c.contract_number: self.contract_number,
        }
        conditions = [column == value for column, value in wanted.items() if value is not None]
        if self.object_ids is not None:
            conditions.append(objects.c.object_id.in_(self.object_ids))
        return conditions

    def of_days(self, rows: FromClause) -> list[ColumnElement[bool]]:
        conditions = []
        if self.first_day:
            conditions.append(rows.c.day >= self.first_day.isoformat())
        if self.last_day:
            conditions.append(rows.c.day <= self.last_day.isoformat())
        return conditions


EVERYTHING = Selection()


@lru_cache(256)
def may_see(user: User) -> ColumnElement[bool]:
    """Whether the user may see the rows of an object, for a query on `production_objects`.

    Only the SQL is cached, since building it costs more than running it. No right is.
    """
    if user.is_admin:
        return true()
    # Machines are narrowed first, or the rule would be tried on every object of every owner.
    machines = select(series.c.machine_id).where(
        series.c.kind == "object", has_figures_right(user.id, series.c.machine_id)
    )
    allowed = has_figures_right(user.id, objects.c.machine_id, ORGANISATION, objects.c.type)
    return objects.c.machine_id.in_(machines) & allowed


def visible_objects(user: User, selection: Selection) -> Select[*tuple[Any, ...]]:
    """Select the objects whose rows the user may see, with what assignments make of them."""
    statement = select(
        objects.c.id,
        objects.c.machine_id,
        objects.c.type,
        objects.c.object_id,
        objects.c.user_id.label("object_user_id"),
        objects.c.name.label("object_name"),
        objects.c.contract_number,
        ORGANISATION.label("business_id"),
        manages(user, objects.c.machine_id).label("names_operators"),
    ).where(*selection.of_objects(), may_see(user))
    if selection.business_id is not None:
        statement = statement.where(ORGANISATION.in_([selection.business_id]))
    return statement


def visible_rows(user: User, selection: Selection, rows: FromClause) -> list[ColumnElement[bool]]:
    """Return the conditions that narrow a table of rows to what is asked for and allowed.

    Rights are decided once for each object, and rows are then found by object and day. So a query
    costs what it covers, however much else is stored.
    """
    allowed = visible_objects(user, selection).with_only_columns(objects.c.id).correlate(None)
    return [rows.c.object.in_(allowed), *selection.of_days(rows)]


class Names:
    """The UserIDs and names of the definitions that rows refer to."""

    def __init__(self) -> None:
        self._named: dict[int | None, list[str | None]] = {None: [None, None]}

    def look_up(self, connection: Connection, ids: Iterable[int | None]) -> None:
        for batch in batched(set(ids) - self._named.keys(), IDS_PER_QUERY):
            found = connection.execute(select(records).where(records.c.id.in_(batch)))
            self._named.update((each.id, each.decoded()) for each in map(Version._make, found))

    def __getitem__(self, definition: int | None) -> list[str | None]:
        """Return the UserID and the name, and for a delivery its products after them."""
        return self._named.get(definition) or self._named[None]
