"""Fills an empty store's index with a large fleet, far faster than uploads could.

The database makes the rows itself. Every report points at the same stored bytes, so downloads
work, but `stanford verify` would object to the ids.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Table,
    Text,
    case,
    cast,
    false,
    func,
    insert,
    literal,
    select,
    union_all,
    update,
)

from stanford_api.access import credentials
from stanford_api.access.rights import ANY
from stanford_api.common.times import EPOCH, now
from stanford_api.messages.generator import generate
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access, forwarding, inbox, production, reports, system

MACHINES_PER_OWNER = 10
FILES_PER_OBJECT = 10

_TYPES = ("hpr", "hpr", "mom", "hpr", "hpr", "hqc", "hpr", "mom", "hpr", "fpr")
_INSTRUCTIONS_PER_MACHINE = 5
_FIRST_MACHINE, _FIRST_ORGANISATION = 100_000, 1000
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Fleet:
    machine_keys: dict[str, str]
    owner_keys: dict[str, str]
    """By user name. Each owns ten machines, in order."""
    company_keys: dict[str, str]
    """By BusinessID. Its user, `company-ID`, holds all types on the machines that work for it."""
    first_received_at: datetime
    last_received_at: datetime


def fill(
    store: Store, *, files: int, machines: int, organisations: int = 20, days: float = 89
) -> Fleet:
    """Reports arrive evenly over the last `days`, from each machine in turn.

    A machine alternates between two organisations, an object at a time. One object in 47 names
    no organisation, and one in 29 has a gap. Each report has been fetched once.
    """
    end = now()
    start = end - timedelta(days=days)
    with (
        store.contents.stage([generate("hpr")]) as staged,
        store.contents.publish(staged) as content,
        store.database.write() as connection,
    ):
        store.contents.keep(connection, content)
        _prepare(connection)
        keys = _enrol(connection, machines, organisations, start)
        series = _Series(connection, files, machines, organisations, start, end)
        _add_reports(connection, series, content.key)
        _add_objects(connection)
        _add_history(connection)
        _add_instructions(connection, list(keys[0]), content.key, end)
        connection.execute(update(system.installation).values(sealed_at=end))
        # Or the server would be reading these files' figures all through the measurement.
        connection.execute(update(production.state).values(queued_to=files))
    _settle(store)
    return Fleet(*keys, start, end)


def _prepare(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA cache_size = -500000")
    else:
        # Checking every foreign key row by row would take most of the time.
        connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        connection.exec_driver_sql("SET LOCAL work_mem = '256MB'")


def _settle(store: Store) -> None:
    """Leave the database as it would be had the rows come slowly."""
    with store.database.read() as connection:
        if store.database.is_sqlite:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
        else:
            connection.exec_driver_sql("VACUUM ANALYZE")
        connection.invalidate()


def _enrol(
    connection: Connection, machines: int, organisations: int, since: datetime
) -> tuple[dict[str, str], dict[str, str], dict[str, str]]:
    def new_key(holder: int | str) -> str:
        key, secret = credentials.new_key()
        credentials.add(connection, holder, secret)
        return key

    def new_user(name: str) -> int:
        row = {"name": name, "folded_name": name, "is_admin": False, "created_at": since}
        added = insert(access.users).values(row).returning(access.users.c.id)
        user_id: int = connection.execute(added).scalar_one()
        return user_id

    business_ids = [str(_FIRST_ORGANISATION + number) for number in range(organisations)]
    companies = {each: new_user(f"company-{each}") for each in business_ids}
    owners: dict[str, int] = {}
    machine_keys = {}
    for number in range(machines):
        machine_id, owner = f"M{_FIRST_MACHINE + number}", f"owner-{number // MACHINES_PER_OWNER}"
        owners[owner] = owners.get(owner) or new_user(owner)
        heard_at = now() - timedelta(days=5 if number % 100 == 3 else 0, minutes=number % 60)
        times = {"created_at": since, "last_contact_at": heard_at, "synchronized_at": heard_at}
        connection.execute(
            insert(access.machines), {"id": machine_id, "owner_id": owners[owner]} | times
        )
        machine_keys[machine_id] = new_key(machine_id)
        for each in {business_ids[(number + turn) % organisations] for turn in (0, 1)}:
            right = {"machine_id": machine_id, "business_id": each, "file_type": ANY}
            connection.execute(insert(access.grants), right | {"user_id": companies[each]})
    return (
        machine_keys,
        {name: new_key(user_id) for name, user_id in owners.items()},
        {each: new_key(user_id) for each, user_id in companies.items()},
    )


class _Series:
    """The facts of report number n, as SQL. Every column can be worked out from n alone."""

    def __init__(
        self,
        connection: Connection,
        files: int,
        machines: int,
        organisations: int,
        start: datetime,
        end: datetime,
    ) -> None:
        if connection.dialect.name == "sqlite":
            first = select(literal(0, BigInteger).label("n")).cte(recursive=True, nesting=True)
            counted = first.union_all(select(first.c.n + 1).where(first.c.n + 1 < files))
            numbers = select(counted.c.n).subquery()
        else:
            series = func.generate_series(0, cast(files - 1, BigInteger), type_=BigInteger)
            numbers = select(series.label("n")).subquery()
        n = numbers.c.n
        machine, turn = n % machines, n // machines
        job, part = turn // FILES_PER_OBJECT, turn % FILES_PER_OBJECT
        site = job * machines + machine
        # Real ids are hashes, and so lie scattered over their index.
        scattered = _text(10**15 + n * 2654435761 % 4294967291)
        self.number = n + 1
        self.type = case(dict(enumerate(_TYPES)), value=part)
        self.id = scattered + _text(10**15 + n) + "." + self.type
        self.machine_id = "M" + _text(_FIRST_MACHINE + machine)
        self.at = (start - EPOCH) // _MICROSECOND + n * ((end - start) // _MICROSECOND // files)
        self.is_unassigned = site % 47 == 7
        self.business_id = _text(_FIRST_ORGANISATION + (machine + job % 2) % organisations)
        self.site = _text(site)
        self.stems = _text(part * 100 + 1) + "-" + _text(part * 100 + 100)


def _add_reports(connection: Connection, each: _Series, content_key: str) -> None:
    _copy(
        connection,
        reports.files,
        number=each.number,
        id=each.id,
        type=each.type,
        version="3.1",
        machine_id=each.machine_id,
        name="Site " + each.site + " report " + _text(each.number) + "." + each.type,
        content_key=content_key,
        created_at=each.at,
        received_at=each.at,
        is_unassigned=each.is_unassigned,
        warnings=[],
        product_organisations=[],
    )
    if connection.dialect.name != "sqlite":
        counter = func.pg_get_serial_sequence("files", "number")
        connection.execute(select(func.setval(counter, func.max(reports.files.c.number))))
    _copy(
        connection,
        reports.file_objects,
        file_number=each.number,
        position=0,
        object_id="site" + each.site,
        user_id="S-" + each.site,
        name="Site " + each.site,
        business_id=case((~each.is_unassigned, each.business_id)),
        numbers=each.stems,
    )
    share = {"file_number": each.number, "type": each.type, "machine_id": each.machine_id}
    share |= {"shared_at": each.at, "by_rule": false()}
    _copy(connection, reports.shares, business_id=ANY, **share)
    _copy(connection, reports.shares, ~each.is_unassigned, business_id=each.business_id, **share)


def _add_objects(connection: Connection) -> None:
    found, file = reports.file_objects.c, reports.files.c
    described = (found.user_id, found.name, found.business_id, file.machine_id)
    totals = (
        select(found.object_id, *described, func.max(file.received_at).label("at"))
        .add_columns((func.min(file.number) % 29 == 5).label("has_gaps"))
        .join_from(reports.file_objects, reports.files)
        .group_by(found.object_id, *described)
        .subquery()
    ).c
    _copy(
        connection,
        reports.objects,
        id=totals.object_id,
        **{column.name: totals[column.name] for column in described},
        described_at=totals.at,
        has_gaps=totals.has_gaps,
        last_received_at=totals.at,
    )
    stored = reports.objects.c
    stems = case((stored.has_gaps, "1-400,501-1000"), else_="1-1000")
    series = {"series": "stems", "first": 1, "last": 1000, "numbers": stems}
    _copy(connection, reports.object_numbers, object_id=stored.id, **series)


def _add_history(connection: Connection) -> None:
    file, machine = reports.files.c, access.machines.c
    owner = select(machine.owner_id).where(machine.id == file.machine_id).scalar_subquery()
    about = file.received_at.label("at"), file.machine_id, file.id, owner
    actors = {"upload": "machine:" + file.machine_id, "download": literal("company-1000")}
    # In order of time, as a real trail is written.
    entries = union_all(*(select(*about, literal(event), by) for event, by in actors.items()))
    names = ["at", "machine_id", "subject", "owner_id", "event", "actor"]
    connection.execute(insert(access.audit).from_select(names, entries.order_by("at")))
    _copy(
        connection,
        forwarding.forwards,
        file.type == "mom",
        machine_id=file.machine_id,
        target="emaint",
        kind="reading",
        file_number=file.number,
        file_id=file.id,
        state=case((file.number % 211 == 0, forwarding.PARKED), else_=forwarding.DONE),
        summary="Engine hours",
        payload={},
        created_at=file.received_at,
        attempts=1,
        doubts=0,
        is_released=False,
    )


def _add_instructions(
    connection: Connection, machine_ids: list[str], content_key: str, at: datetime
) -> None:
    """The last that each machine was sent still waits."""
    sent = machine_ids * _INSTRUCTIONS_PER_MACHINE
    same = {"type": "oin", "name": "Next site.oin", "sender": "company-1000", "sent_at": at}
    numbers = connection.scalars(
        insert(inbox.instructions).returning(inbox.instructions.c.number),
        [same | {"id": f"{n:024x}.oin", "content_key": content_key} for n in range(len(sent))],
    ).all()
    delivered = len(sent) - len(machine_ids)
    items = [
        {
            "instruction_number": number,
            "machine_id": sent[n],
            "state": inbox.DELIVERED if n < delivered else inbox.WAITING,
            "settled_at": at if n < delivered else None,
        }
        for n, number in enumerate(sorted(numbers))
    ]
    connection.execute(insert(inbox.inbox_items), items)


def _copy(connection: Connection, table: Table, *where: ColumnElement[bool], **values: Any) -> None:
    columns = (
        value if isinstance(value, ColumnElement) else literal(value, table.c[name].type)
        for name, value in values.items()
    )
    connection.execute(insert(table).from_select(list(values), select(*columns).where(*where)))


def _text(number: ColumnElement[Any]) -> ColumnElement[str]:
    return cast(number, Text)
