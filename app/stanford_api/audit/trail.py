"""The audit trail. It names files by id only, since their names can hold landowners' names."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

from sqlalchemy import (
    Connection,
    Select,
    bindparam,
    delete,
    func,
    insert,
    literal,
    or_,
    select,
)

from stanford_api.common.times import now
from stanford_api.errors import InvalidInput
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import audit, machines

EVENTS = {
    "upload": "Report received",
    "download": "Report fetched",
    "refuse": "File refused",
    "dismiss": "Refused file dismissed",
    "mend": "Damaged report replaced",
    "expire": "Report expired",
    "delete": "Report deleted",
    "move": "Report moved",
    "send": "Instruction sent",
    "deliver": "Instruction delivered",
    "pass-on": "Instruction passed on",
    "withdraw": "Instruction withdrawn",
    "assign": "Object assigned",
    "unassign": "Assignment removed",
    "assign.end": "Assignment ended",
    "organisation.name": "Organisation named",
    "grant": "Access granted",
    "revoke": "Access revoked",
    "user.add": "User added",
    "user.rotate": "User's key replaced",
    "user.password": "Password set",
    "user.remove": "User removed",
    "user.link": "Identity linked",
    "user.unlink": "Identity unlinked",
    "machine.add": "Machine added",
    "machine.rotate": "Machine's key replaced",
    "machine.owner": "Owner set",
    "machine.name": "Machine named",
    "machine.reports-as": "Machine's id in files set",
    "machine.remove": "Machine removed",
    "forward.retry": "Forward retried",
    "forward.release": "Forward released",
    "forward.resend": "Forwards planned again",
    "forward.drop": "Forward dropped",
    "forward.document": "Document forwarded",
    "source.add": "Source added",
    "source.change": "Source changed",
    "source.pause": "Source paused",
    "source.resume": "Source resumed",
    "source.remove": "Source removed",
    "production.export": "Figures exported",
    "production.rebuild": "Figures read again",
    "sign-in": "Signed in",
    "sign-in.throttled": "Too many wrong sign-ins",
}


class Reader(Protocol):
    """Whoever searches the trail. An admin reads all of it, and an owner their own part."""

    @property
    def id(self) -> int: ...
    @property
    def is_admin(self) -> bool: ...


@dataclass(frozen=True)
class Event:
    event: str
    actor: str
    machine_id: str | None = None
    subject: str | None = None
    """The file, inbox item or user acted on."""
    detail: str | None = None
    owner_id: int | None = None
    """Who may read an event that concerns no machine."""
    at: datetime = field(default_factory=now)


@dataclass(frozen=True)
class Entry:
    id: int
    at: datetime
    event: str
    actor: str
    machine_id: str | None
    subject: str | None
    detail: str | None


@dataclass(frozen=True)
class Query:
    machine_id: str | None = None
    actor: str | None = None
    event: str | None = None
    subject: str | None = None
    text: str | None = None
    since: datetime | None = None
    before_id: int | None = None


_OWNER = select(machines.c.owner_id).where(machines.c.id == bindparam("machine")).scalar_subquery()
_INSERT = insert(audit).values(
    machine_id=bindparam("machine"),
    owner_id=func.coalesce(_OWNER, bindparam("owner", type_=audit.c.owner_id.type)),
)


def record(connection: Connection, *events: Event) -> None:
    """Write entries. Call this in the transaction that makes the change."""
    rows = [
        {
            "at": event.at,
            "event": event.event,
            "actor": event.actor,
            "machine": event.machine_id,
            "subject": event.subject,
            "detail": event.detail,
            "owner": event.owner_id,
        }
        for event in events
    ]
    if rows:
        connection.execute(_INSERT.inline(), rows)


def record_for_each(connection: Connection, event: Event, machine_ids: Select[str]) -> None:
    """Write the same entry for each of these machines, in one statement."""
    same = ("at", "event", "actor", "subject", "detail")
    rows = select(
        *(literal(getattr(event, name), audit.c[name].type) for name in same),
        machines.c.id,
        machines.c.owner_id,
    ).where(machines.c.id.in_(machine_ids))
    connection.execute(insert(audit).from_select([*same, "machine_id", "owner_id"], rows))


def search(store: Store, actor: Reader, query: Query, *, limit: int) -> list[Entry]:
    """Return the entries that the actor may read, newest first."""
    if query.event not in (None, *EVENTS):
        raise InvalidInput(
            f"Unknown event; the events are {', '.join(EVENTS)}", code="unknown_event"
        )
    column = audit.c
    statement = select(*(column[name] for name in Entry.__annotations__))
    if not actor.is_admin:
        statement = statement.where(column.owner_id == actor.id)
    for name in ("machine_id", "actor", "event", "subject"):
        if (value := getattr(query, name)) is not None:
            statement = statement.where(column[name] == value)
    if query.text:
        texts = (column.actor, column.machine_id, column.subject, column.detail)
        found = [store.database.contains(text, query.text) for text in texts]
        # Events are a short list, so they need no pattern match on every row.
        if events := [event for event in EVENTS if query.text.lower() in event]:
            found.append(column.event.in_(events))
        statement = statement.where(or_(*found))
    if query.since is not None:
        # Bounding the id ends a search that finds nothing where its period does. The `+ 0` keeps
        # both databases on the index of times.
        recent = audit.alias().c
        first = select(func.min(recent.id + 0)).where(recent.at >= query.since).scalar_subquery()
        statement = statement.where(column.at >= query.since, column.id >= first)
    if query.before_id is not None:
        statement = statement.where(column.id < query.before_id)
    with store.database.read() as connection:
        rows = connection.execute(statement.order_by(column.id.desc()).limit(limit))
        return [Entry(*row) for row in rows]


def expire_audit(store: Store) -> None:
    cutoff = now() - timedelta(days=store.settings.audit_days)
    batch = select(audit.c.id).where(audit.c.at < cutoff).limit(5000)
    while True:
        with store.database.write() as connection:
            if not connection.execute(delete(audit).where(audit.c.id.in_(batch))).rowcount:
                return
