"""What the File API gives a user: the ids that they may see, and the files behind them."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, bindparam, exists, select, union

from stanford_api.access.actors import User, unknown_machine
from stanford_api.access.rights import ANY, has_right, opens, sees_file
from stanford_api.common.times import EPOCH, now
from stanford_api.errors import NotFound
from stanford_api.reports import reception
from stanford_api.storage.contents import CONTENT_COLUMNS, StoredFile, content_of
from stanford_api.storage.lookup import Lookup
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import grants, machines
from stanford_api.storage.tables.reports import file_objects, files, shares
from stanford_api.storage.tables.system import contents

_FEW_MACHINES = 50

# Built once: every download runs it.
_VISIBLE_FILE = Lookup(
    select(files.c.id, files.c.machine_id, files.c.name, *CONTENT_COLUMNS)
    .join_from(files, contents)
    .where(files.c.id == bindparam("file_id"), sees_file(bindparam("user_id")))
)


@dataclass(frozen=True)
class Filter:
    machine_id: str | None = None
    object_user_id: str | None = None
    start: datetime = EPOCH
    end: datetime | None = None


def open_report(store: Store, user: User, file_id: str) -> StoredFile:
    row = store.database.look_up(_VISIBLE_FILE, file_id=file_id, user_id=user.id)
    if row is None:
        raise NotFound(f"There is no file {file_id}", code="unknown_file")
    return StoredFile(row[0], row[1], row[2], content_of(row))


def _require_visible_machine(connection: Connection, user: User, machine_id: str) -> None:
    visible = exists().where(machines.c.id == machine_id, has_right(user.id, machines.c.id))
    if not connection.scalar(select(visible)):
        raise unknown_machine(machine_id)


def list_ids(store: Store, user: User, file_type: str, wanted: Filter) -> list[str]:
    """Oldest first, and never cut short."""
    conditions = [shares.c.type == file_type, opens(user.id, shares), ~_was_visible_earlier(user)]
    if store.settings.mode == "remote":
        reception.seal(store, wanted.end)
        # With no EndDate, all that has been received: a replica's clock may be a little ahead.
        date, end = shares.c.shared_at, wanted.end
    else:
        date, end = files.c.created_at, wanted.end or now()
    conditions.append(date >= wanted.start)
    if end is not None:
        conditions.append(date < end)
    if wanted.object_user_id is not None:
        of_file = file_objects.c.file_number == files.c.number
        conditions.append(exists().where(of_file, file_objects.c.user_id == wanted.object_user_id))
    with store.database.read() as connection:
        if wanted.machine_id is not None:
            _require_visible_machine(connection, user, wanted.machine_id)
            conditions.append(shares.c.machine_id == wanted.machine_id)
        conditions += _where_to_look(connection, user, any_machine=wanted.machine_id is None)
        statement = select(files.c.id).join_from(shares, files).where(*conditions)
        # Two of a user's organisations can get a file at the same moment.
        return list(dict.fromkeys(connection.scalars(statement.order_by(date, files.c.number))))


def _was_visible_earlier(user: User) -> ColumnElement[bool]:
    """A file reaches a user once, however many of their organisations are given it later."""
    earlier = shares.alias()
    return shares.c.by_rule & exists().where(
        earlier.c.file_number == shares.c.file_number,
        earlier.c.shared_at < shares.c.shared_at,
        opens(user.id, earlier),
    ).correlate_except(earlier)


def _where_to_look(
    connection: Connection, user: User, *, any_machine: bool
) -> list[ColumnElement[bool]]:
    """Points the database at the right index ranges. It narrows the search and decides nothing."""
    if user.is_admin:
        return [shares.c.business_id == ANY]
    granted = grants.c.user_id == user.id
    reach = union(
        select(grants.c.machine_id).where(granted),
        select(machines.c.id).where(machines.c.owner_id == user.id),
    )
    organisations = connection.scalars(select(grants.c.business_id).where(granted).distinct()).all()
    owns = connection.scalar(select(exists().where(machines.c.owner_id == user.id)))
    hints: list[ColumnElement[bool]] = [
        shares.c.business_id.in_([*organisations, ANY] if owns else organisations)
    ]
    if any_machine:
        machine_ids = connection.scalars(reach.limit(_FEW_MACHINES + 1)).all()
        if len(machine_ids) <= _FEW_MACHINES and ANY not in machine_ids:
            hints.append(shares.c.machine_id.in_(machine_ids))
    return hints
