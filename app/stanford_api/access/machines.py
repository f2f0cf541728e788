"""Machines, their owners and their keys."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select, true, update

from stanford_api import audit
from stanford_api.access import credentials, identifiers
from stanford_api.access.actors import (
    User,
    manages,
    require_admin,
    require_machine,
    unknown_machine,
)
from stanford_api.access.credentials import FOR_EVER, Lifetime
from stanford_api.access.users import find_user
from stanford_api.common.text import counted
from stanford_api.common.times import now
from stanford_api.errors import Conflict, InvalidInput
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables
from stanford_api.storage.tables.access import grants, machines, users
from stanford_api.storage.tables.forwarding import forwards
from stanford_api.storage.tables.inbox import WAITING, inbox_items
from stanford_api.storage.tables.reports import assignments, files, objects, rejections, shares


@dataclass(frozen=True)
class MachineSummary:
    id: str
    owner: str | None
    created_at: datetime
    last_contact_at: datetime | None
    synchronized_at: datetime | None
    has_key: bool
    waiting_instructions: int
    is_silent: bool
    """It has a key, and has not used it for `silent_after_hours`."""


def add_machine(
    store: Store,
    actor: User,
    machine_id: str,
    *,
    owner: str | None = None,
    expires_at: datetime | None = None,
) -> str:
    """Return the machine's key. An admin may also give one that an import registered its first."""
    # Ids are global: an owner who may add one can find out, or take, somebody else's.
    if owner is not None or not store.settings.owners_add_machines:
        require_admin(actor, "add a machine" if owner is None else "choose a machine's owner")
    machine_id = identifiers.machine_id(machine_id)
    key, secret = credentials.new_key()
    with store.database.write() as connection:
        is_new = register(connection, actor.name, machine_id)
        has_key = exists().where(tables.credentials.c.machine_id == machine_id)
        if actor.is_admin:
            is_taken = not is_new and connection.scalar(select(has_key))
        else:
            is_taken = not is_new or _has_history(connection, machine_id)
        if is_taken:
            raise Conflict(f"There is already a machine {machine_id}", code="machine_exists")
        if owner is not None or not actor.is_admin:
            _set_owner(connection, actor, machine_id, owner or actor.name)
        credentials.add(connection, machine_id, secret, expires_at)
    return key


def register(connection: Connection, actor_name: str, machine_id: str) -> bool:
    """Make a machine known, with no key and no owner. Returns whether it was new."""
    row = {"id": identifiers.machine_id(machine_id), "created_at": now()}
    added = upsert(connection, machines).values(row).on_conflict_do_nothing()
    is_new = connection.execute(added.returning(machines.c.id)).first() is not None
    if is_new:
        audit.record(connection, audit.Event("machine.add", actor_name, machine_id))
    return is_new


def set_owner(
    store: Store, actor: User, machine_id: str, owner: str | None, *, force: bool = False
) -> bool:
    """Returns whether it left another owner, and so lost the key that they may know."""
    require_admin(actor, "choose a machine's owner")
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        return _set_owner(connection, actor, machine_id, owner, force=force)


def rotate_machine(
    store: Store, actor: User, machine_id: str, *, lifetime: Lifetime = FOR_EVER
) -> str:
    key, secret = credentials.new_key()
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        credentials.retire_all(connection, machine_id, lifetime.overlap)
        credentials.add(connection, machine_id, secret, lifetime.expires_at)
        audit.record(connection, audit.Event("machine.rotate", actor.name, machine_id))
    return key


def remove_machine(store: Store, actor: User, machine_id: str, *, force: bool = False) -> None:
    """Its key, grants, rules and inbox go. Its reports stay until they expire."""
    # Whoever registered the id next would get those reports.
    require_admin(actor, "remove a machine")
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        _empty_inbox(connection, machine_id, force=force)
        audit.record(connection, audit.Event("machine.remove", actor.name, machine_id))
        connection.execute(
            delete(shares).where(shares.c.machine_id == machine_id, shares.c.by_rule)
        )
        for table in (assignments, grants):
            connection.execute(delete(table).where(table.c.machine_id == machine_id))
        connection.execute(delete(machines).where(machines.c.id == machine_id))


def list_machines(store: Store, actor: User) -> list[MachineSummary]:
    return _summaries(store, actor, true())


def describe_machine(store: Store, actor: User, machine_id: str) -> MachineSummary:
    for summary in _summaries(store, actor, machines.c.id == machine_id):
        return summary
    raise unknown_machine(machine_id)


def _summaries(store: Store, actor: User, which: ColumnElement[bool]) -> list[MachineSummary]:
    keys = select(tables.credentials.c.id).where(tables.credentials.c.machine_id == machines.c.id)
    waiting = select(func.count()).where(
        inbox_items.c.machine_id == machines.c.id, inbox_items.c.state == WAITING
    )
    quiet_since = now() - timedelta(hours=store.settings.silent_after_hours)
    is_quiet = func.coalesce(machines.c.last_contact_at, machines.c.created_at) < quiet_since
    statement = (
        select(
            machines.c.id,
            users.c.name,
            machines.c.created_at,
            machines.c.last_contact_at,
            machines.c.synchronized_at,
            keys.where(credentials.unexpired()).exists(),
            waiting.scalar_subquery(),
            keys.exists() & is_quiet,
        )
        .outerjoin_from(machines, users, users.c.id == machines.c.owner_id)
        .where(manages(actor, machines.c.id), which)
        .order_by(machines.c.id)
    )
    with store.database.read() as connection:
        return [MachineSummary(*row) for row in connection.execute(statement)]


def _empty_inbox(connection: Connection, machine_id: str, *, force: bool) -> None:
    own = inbox_items.c.machine_id == machine_id
    count = connection.scalar(select(func.count()).where(own, inbox_items.c.state == WAITING))
    if count and not force:
        raise Conflict(
            f"{machine_id} has {counted(count, 'undelivered instruction')}. "
            "Wait for the delivery, withdraw them, or use force",
            code="inbox_not_empty",
        )
    connection.execute(delete(inbox_items).where(own))


def _has_history(connection: Connection, machine_id: str) -> bool:
    """What a removed machine left behind would go to whoever took its id."""
    return any(
        connection.scalar(select(exists().where(table.c.machine_id == machine_id)))
        for table in (files, objects, rejections, forwards)
    )


def _set_owner(
    connection: Connection, actor: User, machine_id: str, name: str | None, *, force: bool = False
) -> bool:
    owner = None if name is None else find_user(connection, name, true())
    # Whoever made a user can rotate its key, and so has all that it has.
    if owner is not None and owner.created_by is not None:
        raise InvalidInput(
            f"{owner.name} belongs to a machine owner, and so cannot own a machine",
            code="owned_user",
        )
    owner_id = owner.id if owner else None
    strangers = select(users.c.id).where(
        users.c.created_by.is_not(None), users.c.created_by.is_distinct_from(owner_id)
    )
    connection.execute(
        delete(grants).where(grants.c.machine_id == machine_id, grants.c.user_id.in_(strangers))
    )
    former = connection.scalar(select(machines.c.owner_id).where(machines.c.id == machine_id))
    if has_left := former not in (None, owner_id):
        # The instructions hold the prices of the former owner's customers.
        _empty_inbox(connection, machine_id, force=force)
        # Either would let the former owner go on reading what is now a competitor's.
        connection.execute(delete(grants).filter_by(machine_id=machine_id, user_id=former))
        credentials.retire_all(connection, machine_id, timedelta(0))
    connection.execute(
        update(machines).where(machines.c.id == machine_id).values(owner_id=owner_id)
    )
    subject = owner.name if owner else None
    audit.record(connection, audit.Event("machine.owner", actor.name, machine_id, subject))
    return has_left
