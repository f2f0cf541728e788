"""Machines, their owners and their keys."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, func, select, true, update

from stanford_api import audit
from stanford_api.access import credentials, identifiers, transfer
from stanford_api.access.actors import (
    User,
    manages,
    owner_of,
    require_admin,
    require_machine,
    unknown_machine,
)
from stanford_api.access.credentials import FOR_EVER, Lifetime
from stanford_api.access.transfer import Transfer
from stanford_api.common.times import now
from stanford_api.errors import Conflict
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables
from stanford_api.storage.tables.access import machines, users
from stanford_api.storage.tables.inbox import WAITING, inbox_items

SHOWN_NAME = func.coalesce(machines.c.name, machines.c.model)

# A machine's keys, with those that have expired and without those that were revoked.
_KEYS = select(tables.credentials.c.id).where(
    tables.credentials.c.machine_id == machines.c.id, tables.credentials.c.kind == credentials.KEY
)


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
    """It has a key or has been heard from, but not for `silent_after_hours`."""
    name: str | None
    """What the owner calls it, or else its make and model."""
    model: str | None
    reports_as: str | None
    revoked_key_used_at: datetime | None
    """When a cab last called with a key that no longer works."""


def add_machine(
    store: Store,
    actor: User,
    machine_id: str,
    *,
    owner: str | None = None,
    expires_at: datetime | None = None,
    name: str | None = None,
    reports_as: str | None = None,
) -> str:
    """Add a machine and return its key. An admin may also give a key to one that has none."""
    # Ids are global: an owner who may add one can find out, or take, somebody else's.
    if owner is not None or not store.settings.owners_add_machines:
        require_admin(actor, "add a machine" if owner is None else "choose a machine's owner")
    machine_id = identifiers.machine_id(machine_id)
    owner = owner if actor.is_admin else actor.name
    key, secret = credentials.new_key()
    with store.database.write() as connection:
        owner_id = None if owner is None else transfer.find_owner(connection, owner).id
        if not _is_free(connection, actor, machine_id, owner_id):
            raise _id_taken(connection, actor, machine_id)
        register(connection, actor.name, machine_id)
        if owner_id not in (None, owner_of(connection, machine_id)):
            transfer.change_owner(connection, actor, machine_id, owner)
        if name is not None:
            _set_name(connection, actor, machine_id, name)
        if reports_as is not None:
            _set_reports_as(connection, actor, machine_id, reports_as)
        credentials.add(connection, machine_id, secret, expires_at)
    return key


def register(
    connection: Connection, actor_name: str, machine_id: str, owner_id: int | None = None
) -> bool:
    """Make a machine known, with no key. Returns whether it was new."""
    row = {"id": identifiers.machine_id(machine_id), "owner_id": owner_id, "created_at": now()}
    added = upsert(connection, machines).values(row).on_conflict_do_nothing()
    is_new = connection.execute(added.returning(machines.c.id)).first() is not None
    if is_new:
        audit.record(connection, audit.Event("machine.add", actor_name, machine_id))
    return is_new


def name_machine(store: Store, actor: User, machine_id: str, name: str | None) -> None:
    """Give a machine a name for people. With a blank one, its make and model stand in again."""
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        _set_name(connection, actor, machine_id, name)


def set_reports_as(store: Store, actor: User, machine_id: str, maker_id: str | None) -> None:
    """Say which id the machine's files hold, where that is not its id here."""
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        _set_reports_as(connection, actor, machine_id, maker_id)


def set_owner(
    store: Store,
    actor: User,
    machine_id: str,
    owner: str | None,
    *,
    force: bool = False,
    dry_run: bool = False,
) -> Transfer:
    """Give a machine to an owner, or to nobody. A dry run says what that would do."""
    require_admin(actor, "choose a machine's owner")
    with store.database.write(dry_run=dry_run) as connection:
        require_machine(connection, actor, machine_id)
        return transfer.change_owner(connection, actor, machine_id, owner, force=force or dry_run)


def rotate_machine(
    store: Store, actor: User, machine_id: str, *, lifetime: Lifetime = FOR_EVER
) -> str:
    """Replace the machine's keys, and return the new one."""
    key, secret = credentials.new_key()
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        credentials.retire_all(connection, machine_id, lifetime.overlap)
        credentials.add(connection, machine_id, secret, lifetime.expires_at)
        audit.record(connection, audit.Event("machine.rotate", actor.name, machine_id))
    return key


def remove_machine(store: Store, actor: User, machine_id: str, *, force: bool = False) -> None:
    """Remove a machine with its key, grants, rules and inbox. Its reports stay."""
    # Whoever registered the id next would get those reports.
    require_admin(actor, "remove a machine")
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        transfer.remove(connection, actor, machine_id, force=force)


def list_machines(store: Store, actor: User) -> list[MachineSummary]:
    return _summaries(store, actor, true())


def describe_machine(store: Store, actor: User, machine_id: str) -> MachineSummary:
    for summary in _summaries(store, actor, machines.c.id == machine_id):
        return summary
    raise unknown_machine(machine_id)


def _summaries(store: Store, actor: User, which: ColumnElement[bool]) -> list[MachineSummary]:
    waiting = select(func.count()).where(
        inbox_items.c.machine_id == machines.c.id, inbox_items.c.state == WAITING
    )
    quiet_since = now() - timedelta(hours=store.settings.silent_after_hours)
    is_quiet = func.coalesce(machines.c.last_contact_at, machines.c.created_at) < quiet_since
    statement: Select[*tuple[Any, ...]] = (
        select(
            machines.c.id,
            users.c.name,
            machines.c.created_at,
            machines.c.last_contact_at,
            machines.c.synchronized_at,
            _KEYS.where(credentials.unexpired()).exists(),
            waiting.scalar_subquery(),
            (_KEYS.exists() | machines.c.last_contact_at.is_not(None)) & is_quiet,
            SHOWN_NAME,
            machines.c.model,
            machines.c.reports_as,
            machines.c.revoked_key_used_at,
        )
        .outerjoin_from(machines, users, users.c.id == machines.c.owner_id)
        .where(manages(actor, machines.c.id), which)
        .order_by(machines.c.id)
    )
    with store.database.read() as connection:
        return [MachineSummary(*row) for row in connection.execute(statement)]


def _is_free(connection: Connection, actor: User, machine_id: str, owner_id: int | None) -> bool:
    """Whether adding this id for that owner takes nothing from anybody else."""
    present = connection.execute(select(machines.c.owner_id).filter_by(id=machine_id)).first()
    if present is None and not actor.is_admin:
        return transfer.may_take_id(connection, machine_id, actor.id)
    if not actor.is_admin:
        return False
    if connection.scalar(select(_KEYS.where(machines.c.id == machine_id).exists())):
        return False
    holder = present.owner_id if present else None
    holder = holder or transfer.last_owner_with_history(connection, machine_id)
    return owner_id is None or holder in (None, owner_id)


def _id_taken(connection: Connection, actor: User, machine_id: str) -> Conflict:
    """Return the error for an id that is not free. Only an admin is told more."""
    message = f"There is already a machine {machine_id}"
    if actor.is_admin:
        if connection.scalar(select(machines.c.id).filter_by(id=machine_id)) is None:
            message += (
                ": it was removed, and its owner's reports are still here. "
                "To hand them over, add it with no owner and then transfer it"
            )
        message += ". If yours has the same id, add it under another with reports-as"
    return Conflict(message, code="machine_exists")


def _set_name(connection: Connection, actor: User, machine_id: str, name: str | None) -> None:
    name = identifiers.display_name(name)
    connection.execute(update(machines).filter_by(id=machine_id).values(name=name))
    audit.record(connection, audit.Event("machine.name", actor.name, machine_id, name))


def _set_reports_as(
    connection: Connection, actor: User, machine_id: str, maker_id: str | None
) -> None:
    # It draws imported files that name that id, which may be another owner's.
    require_admin(actor, "say which id a machine reports as")
    maker_id = identifiers.machine_id(maker_id) if maker_id and maker_id.strip() else None
    maker_id = None if maker_id == machine_id else maker_id
    connection.execute(update(machines).filter_by(id=machine_id).values(reports_as=maker_id))
    audit.record(connection, audit.Event("machine.reports-as", actor.name, machine_id, maker_id))
