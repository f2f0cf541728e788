"""Lists sources with their state, and pauses, resumes and removes them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    case,
    delete,
    exists,
    func,
    or_,
    select,
    true,
    update,
)

from stanford_api import audit
from stanford_api.access.actors import User, require_admin
from stanford_api.cab.export_reader import forget_scope
from stanford_api.common.times import now
from stanford_api.errors import Conflict, NotFound
from stanford_api.sources.ledger import WANTED
from stanford_api.sources.locations import Kind
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.storage.tables.sources import source_items, source_machines, sources

_source = sources.c


@dataclass(frozen=True)
class Source:
    """A source as it is shown. It holds no secret."""

    name: str
    kind: Kind
    location: str
    owner: str | None
    every_seconds: int
    state: Literal["new", "ok", "failing", "paused"]
    last_success_at: datetime | None
    last_error: str | None
    """It stays after a success. `state` says whether it still holds."""
    last_error_at: datetime | None
    note: str | None
    """What the last round passed over, if anything."""
    reports: int
    """How many new reports it has brought."""
    refused: int
    waiting: int
    """Files or mails that are listed there, and have not come yet."""
    last_report_at: datetime | None
    machine: str | None
    senders: list[str]


def list_sources(store: Store, actor: User, *, failing_only: bool = False) -> list[Source]:
    """List sources by name: all for an admin, and their own for anybody else."""
    is_failing = _source.is_failing & ~_source.is_paused
    return _read(store, actor, is_failing if failing_only else true())


def describe_source(store: Store, actor: User, name: str) -> Source:
    for source in _read(store, actor, _source.name == name):
        return source
    raise unknown_source(name)


def pause_source(store: Store, actor: User, name: str) -> None:
    """Stop the rounds that run by themselves. One that is under way ends after its present file."""
    _change(store, actor, name, "pause", is_paused=True)


def resume_source(store: Store, actor: User, name: str) -> None:
    _change(store, actor, name, "resume", is_paused=False, next_round_at=now())


def request_round(store: Store, actor: User, name: str) -> None:
    """Have the running server start a round within seconds, for a caller that cannot wait."""
    require_admin(actor, "run a source")
    with store.database.write() as connection:
        row = find_source(connection, name)
        if row.is_paused:
            raise Conflict(f"{name} is paused. Resume it first", code="source_paused")
        connection.execute(update(sources).filter_by(id=row.id).values(next_round_at=now()))


def remove_source(store: Store, actor: User, name: str) -> None:
    """Remove a source with its secrets and its memory. The reports that it brought stay."""
    require_admin(actor, "remove a source")
    with store.database.write() as connection:
        row = find_source(connection, name)
        connection.execute(delete(sources).filter_by(id=row.id))
        forget_scope(connection, folder_scope(row.id))
        record_change(connection, "remove", actor, name, row.owner_id)


def is_due() -> ColumnElement[bool]:
    """Whether a source's time has come, or a new instruction waits for it, as SQL."""
    moment = now()
    has_new_instruction = exists().where(
        source_machines.c.source_id == _source.id,
        inbox_items.c.state == WAITING,
        inbox_items.c.machine_id == source_machines.c.machine_id,
        instructions.c.number == inbox_items.c.instruction_number,
        instructions.c.sent_at.between(_source.last_round_at, moment),
    )
    # A round that began in the future was planned by a wrong clock.
    is_misdated = _source.last_round_at > moment + timedelta(hours=1)
    return ~_source.is_paused & or_(
        _source.next_round_at <= moment, is_misdated, has_new_instruction
    )


def find_source(connection: Connection, name: str) -> Row[Any]:
    row = connection.execute(select(sources).filter_by(name=name)).first()
    if row is None:
        raise unknown_source(name)
    return row


def unknown_source(name: str) -> NotFound:
    return NotFound(f"There is no source {name}", code="unknown_source")


def folder_scope(source_id: int) -> str:
    """Return the name under which the folder watcher remembers this source's files."""
    return f"source:{source_id}"


def record_change(
    connection: Connection, change: str, actor: User, name: str, owner_id: int | None
) -> None:
    event = audit.Event(f"source.{change}", actor.name, subject=name, owner_id=owner_id)
    audit.record(connection, event)


def _change(store: Store, actor: User, name: str, change: str, **values: object) -> None:
    require_admin(actor, f"{change} a source")
    with store.database.write() as connection:
        row = find_source(connection, name)
        connection.execute(update(sources).filter_by(id=row.id).values(values))
        record_change(connection, change, actor, name, row.owner_id)


def _read(store: Store, actor: User, which: ColumnElement[bool]) -> list[Source]:
    wanted = select(func.count()).where(
        source_items.c.source_id == _source.id, source_items.c.state == WANTED
    )
    state = case(
        (_source.is_paused, "paused"),
        (_source.is_failing, "failing"),
        (_source.last_success_at.is_(None), "new"),
        else_="ok",
    )
    statement = (
        select(
            *(_source[name] for name in Source.__annotations__ if name in _source),
            users.c.name.label("owner"),
            state.label("state"),
            wanted.scalar_subquery().label("waiting"),
            _source.options,
        )
        .select_from(sources.outerjoin(users))
        .where(which, true() if actor.is_admin else _source.owner_id == actor.id)
        .order_by(_source.name)
    )
    with store.database.read() as connection:
        rows = [row._asdict() for row in connection.execute(statement)]
    return [_shown(**row) for row in rows]


def _shown(options: dict[str, Any], **columns: Any) -> Source:
    return Source(**columns, machine=options.get("machine"), senders=options.get("senders", []))
