"""Lists reports with their details: for the owner of their machine, or whoever may fetch them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, or_, select, true

from stanford_api.access import identifiers
from stanford_api.access.actors import User, manages
from stanford_api.access.rights import ANY, has_right, on_reached_machine, opens, sees_file
from stanford_api.access.users import find_user, known_to
from stanford_api.common.batches import batched
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.reports.sharing import ORGANISATION_IN_FILE
from stanford_api.storage.database import IDS_PER_QUERY
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import file_objects, files, shares
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class FileSummary:
    id: str
    type: str
    version: str
    machine_id: str
    name: str
    created_at: datetime | None
    """None where the file has no readable CreationDate."""
    received_at: datetime
    expires_at: datetime
    """When it is deleted, unless it is still owed to somebody then."""
    is_delta: bool
    is_unassigned: bool
    warnings: list[str]
    size: int
    sha256: str
    object_user_ids: list[str]
    business_ids: list[str]
    """The organisations that it is shared with, by its own word or by rule."""
    product_organisations: list[str] | None = field(repr=False)
    number: int = field(repr=False)
    """Its place in the order of arrival, for paging."""


@dataclass(frozen=True)
class FileQuery:
    id: str | None = None
    type: str | None = None
    """In any case. * means every type."""
    text: str | None = None
    """Part of an object's name, ObjectUserID or contract, in any case."""
    machine_id: str | None = None
    object_user_id: str | None = None
    object_id: str | None = None
    business_id: str | None = None
    received_from: datetime | None = None
    received_before: datetime | None = None
    only_unassigned: bool = False
    seen_by: str | None = None
    """Only what this user may see."""
    before_number: int | None = None
    object_ids: Sequence[str] | None = None
    """Only files that hold one of these objects."""
    fetchable: bool = False
    """All that the actor may fetch, in place of the files of the machines that they manage."""


def list_files(
    store: Store, actor: User, query: FileQuery, *, limit: int | None = None, offset: int = 0
) -> list[FileSummary]:
    """List reports, newest first."""
    own_columns = [files.c[name] for name in FileSummary.__annotations__ if name in files.c]
    last_shared = select(func.max(shares.c.shared_at)).where(shares.c.file_number == files.c.number)
    lifetime = timedelta(days=store.settings.file_days_to_expiry)
    with store.database.read() as connection:
        statement = (
            select(*own_columns, contents.c.size, contents.c.sha256, files.c.is_undated)
            .add_columns(last_shared.scalar_subquery().label("shared_at"))
            .join_from(files, contents)
            .where(*_conditions(store, connection, actor, query))
            .order_by(files.c.number.desc())
        )
        rows = connection.execute(statement.limit(limit).offset(offset))
        summaries = {row.number: _summary(row._asdict(), lifetime) for row in rows}
        if query.fetchable:
            summaries = {n: replace(each, warnings=[]) for n, each in summaries.items()}
        for numbers in batched(summaries, IDS_PER_QUERY):
            _fill_in(connection, actor, summaries, numbers)
    return list(summaries.values())


def count_files(store: Store, actor: User, query: FileQuery) -> int:
    with store.database.read() as connection:
        conditions = _conditions(store, connection, actor, query)
        return connection.execute(
            select(func.count()).select_from(files).where(*conditions)
        ).scalar_one()


def find_file(store: Store, actor: User, file_id: str, *, fetchable: bool = False) -> FileSummary:
    for summary in list_files(store, actor, FileQuery(id=file_id, fetchable=fetchable)):
        return summary
    raise NotFound(f"There is no file {file_id}", code="unknown_file")


def _summary(row: dict[str, Any], lifetime: timedelta) -> FileSummary:
    if row.pop("is_undated"):
        row["created_at"] = None
    row["expires_at"] = (row.pop("shared_at") or row["received_at"]) + lifetime
    return FileSummary(**row, object_user_ids=[], business_ids=[])


def _conditions(
    store: Store, connection: Connection, actor: User, query: FileQuery
) -> list[ColumnElement[bool]]:
    conditions: list[Any] = [manages(actor, files.c.machine_id)]
    if query.fetchable:
        conditions = [_fetchable(actor, query)]
    for name in ("id", "machine_id"):
        if (value := getattr(query, name)) is not None:
            conditions.append(files.c[name] == value)
    if query.type and (wanted := identifiers.file_types([query.type])[0]) != ANY:
        conditions.append(files.c.type == wanted)
    conditions += _on_objects(store, query)
    if query.business_id is not None:
        shared = select(shares.c.file_number).where(shares.c.business_id == query.business_id)
        conditions.append(files.c.number.in_(shared.correlate(None)))
    if query.received_from is not None:
        conditions.append(files.c.received_at >= query.received_from)
    if query.received_before is not None:
        conditions.append(files.c.received_at < query.received_before)
    if query.before_number is not None:
        conditions.append(files.c.number < query.before_number)
    if query.only_unassigned:
        conditions.append(files.c.is_unassigned)
    if query.seen_by is not None:
        conditions.append(sees_file(find_user(connection, query.seen_by, known_to(actor)).id))
    return conditions


def _fetchable(actor: User, query: FileQuery) -> ColumnElement[bool]:
    # These two would tell a company whom else the owner shares with.
    if query.seen_by is not None or query.business_id is not None:
        raise InvalidInput("Only a machine's owner can filter its files by who gets them")
    return (
        true()
        if actor.is_admin
        else on_reached_machine(actor.id, files.c.machine_id) & sees_file(actor.id)
    )


def _on_objects(store: Store, query: FileQuery) -> list[ColumnElement[bool]]:
    found = file_objects.c
    wanted = ((found.user_id, query.object_user_id), (found.object_id, query.object_id))
    matches = [column == value for column, value in wanted if value is not None]
    if query.object_ids is not None:
        matches.append(found.object_id.in_(query.object_ids))
    if query.text:
        texts = (found.name, found.user_id, found.contract_number)
        matches.append(or_(*(store.database.contains(each, query.text) for each in texts)))
    return [files.c.number.in_(select(found.file_number).where(each)) for each in matches]


def _fill_in(
    connection: Connection, actor: User, summaries: dict[int, FileSummary], numbers: list[int]
) -> None:
    found, share = file_objects.c, shares.c
    named = select(found.file_number, found.user_id).where(
        found.file_number.in_(numbers), found.user_id.is_not(None)
    )
    if not actor.is_admin:
        # A company is told of its own objects and organisations only.
        named = named.join(files).where(
            has_right(actor.id, files.c.machine_id, ORGANISATION_IN_FILE, files.c.type)
        )
    for number, user_id in connection.execute(named.order_by(found.file_number, found.position)):
        summaries[number].object_user_ids.append(user_id)
    shared = select(share.file_number, share.business_id).where(
        share.file_number.in_(numbers),
        share.business_id != ANY,
        true() if actor.is_admin else opens(actor.id, shares),
    )
    for number, business_id in connection.execute(shared.order_by(share.business_id)):
        summaries[number].business_ids.append(business_id)
