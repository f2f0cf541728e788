"""What the File API gives a user: the ids that they may see, and the files behind them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    CompoundSelect,
    Connection,
    Select,
    bindparam,
    exists,
    literal,
    literal_column,
    select,
    union,
    union_all,
)

from stanford_api.access.actors import User, unknown_machine
from stanford_api.access.rights import ANY, has_right, opens, sees_file
from stanford_api.common.times import EPOCH, now
from stanford_api.errors import NotFound
from stanford_api.reports import reception
from stanford_api.storage.contents import CONTENT_COLUMNS, StoredFile, content_of
from stanford_api.storage.lookup import Lookup
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import grants, machines
from stanford_api.storage.tables.base import Serial, microseconds
from stanford_api.storage.tables.reports import file_objects, files, shares
from stanford_api.storage.tables.system import contents

_FEW_MACHINES = 50
_END_OF_TIME = datetime.max.replace(tzinfo=UTC)
_USER = bindparam("user_id", type_=Serial)

_VISIBLE_MACHINE = Lookup(
    select(machines.c.id).where(
        machines.c.id == bindparam("machine_id"), has_right(_USER, machines.c.id)
    )
)
_granted, _owned = grants.c.user_id == _USER, machines.c.owner_id == _USER
_reached = union(select(grants.c.machine_id).where(_granted), select(machines.c.id).where(_owned))
_organisations = union(
    select(grants.c.business_id).where(_granted), select(literal(ANY)).where(exists().where(_owned))
)
_NEWS = Lookup(
    select(literal_column("1")).where(
        exists().where(
            shares.c.business_id.in_(_organisations),
            shares.c.type == bindparam("type"),
            shares.c.shared_at >= bindparam("start", type_=BigInteger),
        )
    )
)
_REACH: CompoundSelect[str, str] = union_all(
    select(literal_column("'organisations'"), _organisations.subquery()),
    select(literal_column("'machines'"), _reached.limit(_FEW_MACHINES + 1).subquery()),
)

# Built once: every download runs it.
_VISIBLE_FILE = Lookup(
    select(files.c.id, files.c.machine_id, files.c.name, *CONTENT_COLUMNS)
    .join_from(files, contents)
    .where(files.c.id == bindparam("file_id"), sees_file(_USER))
)


@dataclass(frozen=True)
class Filter:
    machine_id: str | None = None
    object_user_id: str | None = None
    start: datetime = EPOCH
    end: datetime | None = None
    asked_at: datetime = field(default_factory=now)
    """Taken before any wait for a thread, so that one seal serves a whole burst of polls."""


def open_report(store: Store, user: User, file_id: str, file_type: str | None = None) -> StoredFile:
    """Return a report that the user may fetch. A hidden one looks like one that is not there."""
    row = store.database.look_up(_VISIBLE_FILE, file_id=file_id, user_id=user.id)
    if row is None or (file_type is not None and not file_id.endswith(f".{file_type}")):
        raise NotFound(f"There is no file {file_id}", code="unknown_file")
    return StoredFile(row[0], row[1], row[2], content_of(row))


def list_ids(store: Store, user: User, file_type: str, wanted: Filter) -> list[str]:
    """Return the ids that the user may see, oldest first. The list is never cut short."""
    is_remote = store.settings.mode == "remote"
    values = {"user_id": user.id, "type": file_type, **vars(wanted)}
    # With no EndDate, a fleet service gives all that it has: a replica's clock may be ahead.
    values["end"] = wanted.end or (_END_OF_TIME if is_remote else now())
    look_up = store.database.look_up
    if wanted.machine_id is not None and not look_up(
        _VISIBLE_MACHINE, user_id=user.id, machine_id=wanted.machine_id
    ):
        raise unknown_machine(wanted.machine_id)
    if is_remote:
        reception.seal(store, wanted.end, wanted.asked_at)
        if not _has_news(store, user, file_type, wanted.start):
            return []
    with store.database.read() as connection:
        values |= _where_to_look(connection, user, wanted.machine_id)
        statement = _listing(is_remote, "machines" in values, wanted.object_user_id is not None)
        # Two of a user's organisations can get a file at the same moment.
        return list(dict.fromkeys(connection.scalars(statement, values)))


def _has_news(store: Store, user: User, file_type: str, start: datetime) -> bool:
    """Whether any organisation of the user's has had such a file since `start`.

    Most polls find nothing, and this finds that out at a fraction of the listing's cost.
    """
    values = {"user_id": user.id, "type": file_type, "start": microseconds(start)}
    return user.is_admin or store.database.look_up(_NEWS, **values) is not None


@cache
def _listing(by_reception: bool, by_machine: bool, by_object: bool) -> Select[str]:
    """Build one shape of the listing's query. Building it costs far more than running it."""
    date = shares.c.shared_at if by_reception else files.c.created_at
    conditions = [
        shares.c.type == bindparam("type"),
        shares.c.business_id.in_(bindparam("organisations", expanding=True)),
        date >= bindparam("start"),
        date < bindparam("end"),
        opens(_USER, shares),
        ~_was_visible_earlier(),
    ]
    if by_machine:
        conditions.append(shares.c.machine_id.in_(bindparam("machines", expanding=True)))
    if by_object:
        of_file = file_objects.c.file_number == files.c.number
        named = file_objects.c.user_id == bindparam("object_user_id")
        conditions.append(exists().where(of_file, named))
    statement = select(files.c.id).join_from(shares, files).where(*conditions)
    return statement.order_by(date, files.c.number)


def _was_visible_earlier() -> ColumnElement[bool]:
    """Whether the user had the file before this share. It reaches them once, not once for each."""
    earlier = shares.alias()
    return shares.c.by_rule & exists().where(
        earlier.c.file_number == shares.c.file_number,
        earlier.c.shared_at < shares.c.shared_at,
        opens(_USER, earlier),
    ).correlate_except(earlier)


def _where_to_look(
    connection: Connection, user: User, machine_id: str | None
) -> dict[str, list[str]]:
    """Return the index ranges that can hold the user's files. They narrow, and decide nothing."""
    hints: dict[str, list[str]] = {"organisations": [ANY] if user.is_admin else [], "machines": []}
    if not user.is_admin:
        for name, value in connection.execute(_REACH, {"user_id": user.id}):
            hints[name].append(value)
    if machine_id is not None:
        hints["machines"] = [machine_id]
    elif user.is_admin or len(hints["machines"]) > _FEW_MACHINES or ANY in hints["machines"]:
        del hints["machines"]
    return hints
