"""Which machines are reached through another server, and when they last synchronised there."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, and_, exists, func, or_, select, update

from stanford_api.access.machines import register
from stanford_api.common.times import now
from stanford_api.errors import FILE_FAULTS
from stanford_api.messages.facts import MessageFacts
from stanford_api.reports.origin import machine_of
from stanford_api.sources import ledger
from stanford_api.sources.ledger import Item
from stanford_api.sources.rounds import Round
from stanford_api.storage.database import upsert
from stanford_api.storage.tables.access import machines, users
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.sources import source_machines, sources

_machine, _link = machines.c, source_machines.c
_ADMINS = select(users.c.id).where(users.c.is_admin)
_LEDGER_SCOPE = "machine"

# Whether a source may deliver to a machine. It is asked each time, since machines are sold.
IS_OWNERS = or_(
    _machine.owner_id == sources.c.owner_id,
    and_(
        _machine.owner_id.is_(None),
        or_(sources.c.owner_id.is_(None), sources.c.owner_id.in_(_ADMINS)),
    ),
)


@dataclass(frozen=True)
class RemoteMachine:
    id: str
    remote_id: str


def reached_machines(round_: Round) -> list[RemoteMachine]:
    """Return the source's machines, without those whose own cab has called lately."""
    silent_since = now() - timedelta(hours=round_.store.settings.silent_after_hours)
    has_no_cab = or_(
        _machine.last_contact_at.is_not_distinct_from(_link.contact_at),
        _machine.last_contact_at < silent_since,
    )
    statement = (
        select(_link.machine_id, _link.remote_id)
        .select_from(source_machines.join(machines).join(sources, sources.c.id == _link.source_id))
        .where(sources.c.id == round_.source.id, IS_OWNERS, has_no_cab)
        .order_by(_link.machine_id)
    )
    with round_.store.database.read() as connection:
        return [RemoteMachine(*row) for row in connection.execute(statement)]


def unlink_sold(round_: Round) -> None:
    """Let go of the machines that are no longer the source's owner's."""
    owned = select(_machine.id).join_from(machines, sources, IS_OWNERS)
    is_sold = and_(
        _link.source_id == round_.source.id,
        _link.machine_id.not_in(owned.where(sources.c.id == round_.source.id)),
    )
    with round_.write() as connection:
        connection.execute(update(source_machines).where(is_sold).values(source_id=None))


def link_listed(round_: Round, remote_ids: Iterable[str]) -> None:
    """Link the owner's machines that the server lists, and register those that nobody has.

    Each is registered once, so that a machine that an admin removes stays removed.
    """
    source_id = round_.source.id
    with round_.store.database.read() as connection:
        seen = ledger.known_ids(connection, source_id, _LEDGER_SCOPE)
        linked = set(connection.scalars(select(_link.remote_id).filter_by(source_id=source_id)))
    unlinked = [each for each in remote_ids if each not in linked]
    if not unlinked:
        return
    with round_.write() as connection:
        for remote_id in unlinked:
            with suppress(*FILE_FAULTS):
                named = MessageFacts(type="", version="", machine_id=remote_id)
                machine_id = machine_of(connection, named, round_.origin(None))
                if remote_id not in seen:
                    register(connection, round_.actor, machine_id, round_.source.owner_id)
                    ledger.add(connection, source_id, [Item(_LEDGER_SCOPE, remote_id, ledger.DONE)])
                _link_machine(connection, source_id, machine_id, remote_id)


def link_senders(connection: Connection, source_id: int, file_ids: list[str]) -> None:
    """Link the machines of reports that the source has brought, as not every server lists them."""
    senders = select(files.c.machine_id).where(files.c.id.in_(file_ids))
    linked = select(_link.machine_id).filter_by(source_id=source_id)
    new = select(_machine.id, func.coalesce(_machine.reports_as, _machine.id)).where(
        _machine.id.in_(senders), _machine.id.not_in(linked)
    )
    for machine_id, remote_id in connection.execute(new).all():
        _link_machine(connection, source_id, machine_id, remote_id)


def follow_status(
    round_: Round, synchronized: Mapping[str, datetime], *, has_every_file: bool
) -> None:
    """Take the other server's sync times as last contacts.

    They are our sync status too if we hold all its files, and it had all our instructions by then.
    """
    if not synchronized:
        return
    with round_.write() as connection:
        for machine_id, moment in synchronized.items():
            change = update(machines).filter_by(id=machine_id)
            is_later = _machine.last_contact_at.is_(None) | (_machine.last_contact_at < moment)
            if connection.execute(change.where(is_later).values(last_contact_at=moment)).rowcount:
                link = update(source_machines).filter_by(machine_id=machine_id)
                connection.execute(link.values(contact_at=moment))
            was_held_up = exists().where(
                inbox_items.c.machine_id == machine_id,
                inbox_items.c.instruction_number == instructions.c.number,
                instructions.c.sent_at <= moment,
                or_(inbox_items.c.state == WAITING, inbox_items.c.settled_at > moment),
            )
            is_later = _machine.synchronized_at.is_(None) | (_machine.synchronized_at < moment)
            if has_every_file:
                connection.execute(
                    change.where(is_later, ~was_held_up).values(synchronized_at=moment)
                )


def _link_machine(connection: Connection, source_id: int, machine_id: str, remote_id: str) -> None:
    """Give the machine to this source, unless another that may deliver to it has it already."""
    allowed = select(sources.c.id).join_from(sources, machines, IS_OWNERS)
    allowed_ids = set(connection.scalars(allowed.where(_machine.id == machine_id)))
    holder = connection.scalar(select(_link.source_id).filter_by(machine_id=machine_id))
    if source_id in allowed_ids and holder not in allowed_ids - {source_id}:
        values = {"source_id": source_id, "remote_id": remote_id}
        row = upsert(connection, source_machines).values(machine_id=machine_id, **values)
        connection.execute(row.on_conflict_do_update(index_elements=["machine_id"], set_=values))
