"""What happens to a machine's rights, rules and inbox when it is sold or removed."""

from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import (
    ColumnElement,
    Connection,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    true,
    update,
)

from stanford_api import audit
from stanford_api.access import credentials
from stanford_api.access.actors import User, owner_of
from stanford_api.access.assignment import Assignment
from stanford_api.access.grants import Grant, end_grants, grants_reaching
from stanford_api.access.rights import ANY
from stanford_api.access.users import Account, find_user
from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput
from stanford_api.storage.tables import production
from stanford_api.storage.tables.access import grants, machines, removed_machines, users
from stanford_api.storage.tables.forwarding import forward_recipients, forwards
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.storage.tables.reports import (
    assignments,
    file_objects,
    files,
    objects,
    rejections,
    shares,
)
from stanford_api.storage.tables.system import installation

# What the owner of a machine can read, and what stays when the machine is removed.
_HISTORY = (files, objects, rejections, forwards, production.objects)


@dataclass(frozen=True)
class Transfer:
    """What a change of owner does."""

    machine_id: str
    former_owner: str | None
    owner: str | None
    reports: int
    """How many stored reports go with the machine."""
    grants_ended: list[Grant]
    grants_kept: list[Grant]
    rules_ended: list[str] = field(default_factory=list)
    """They go on sharing the stored files, and match no new one."""
    instructions_dropped: list[str] = field(default_factory=list)
    loses_key: bool = False
    stops_forwarding: bool = False

    def describe(self) -> list[str]:
        """Return one sentence for each consequence."""
        lines = [f"Stored reports that go with it: {self.reports}."] if self.reports else []
        lines += [f"Grant ends: {each.user}, {each.describe()}." for each in self.grants_ended]
        lines += [f"Grant stays: {each.user}, {each.describe()}." for each in self.grants_kept]
        lines += [f"Rule ends for new files: {each}." for each in self.rules_ended]
        lines += [f"Instruction is dropped: {each}." for each in self.instructions_dropped]
        if self.stops_forwarding:
            lines.append("Forwarding to eMaint and TOA4 stops until its settings are changed.")
        if self.loses_key:
            lines.append("Its key ends, since its former owner may know it.")
        return lines


def find_owner(connection: Connection, name: str) -> Account:
    """Return the user of this name, if they can own a machine."""
    owner = find_user(connection, name, true())
    # Whoever made a user can rotate its key, and so has all that it has.
    if owner.created_by is not None:
        raise InvalidInput(
            f"{owner.name} belongs to a machine owner, and so cannot own a machine",
            code="owned_user",
        )
    return owner


def change_owner(
    connection: Connection, actor: User, machine_id: str, name: str | None, *, force: bool = False
) -> Transfer:
    """Set the owner, and end all that would let a former one, or its guests, see new files."""
    owner = None if name is None else find_owner(connection, name)
    owner_id, former_id = owner.id if owner else None, owner_of(connection, machine_id)
    has_left = former_id not in (None, owner_id)
    made_by_others = select(users.c.id).where(
        users.c.created_by.is_not(None), users.c.created_by.is_distinct_from(owner_id)
    )
    ending: list[ColumnElement[bool]] = [grants.c.user_id.in_(made_by_others)]
    dropped: list[str] = []
    rules: list[str] = []
    if has_left:
        ending += grants.c.user_id == former_id, grants.c.business_id == ANY
        # The instructions hold the prices of the former owner's customers.
        dropped = _empty_inbox(connection, actor, machine_id, force=force)
        rules = _end_rules(connection, actor, machine_id)
        credentials.retire_all(connection, machine_id, timedelta(0))
    # All of this is audited before the owner changes, so that the former one can read it.
    ended = end_grants(connection, actor, grants.c.machine_id == machine_id, or_(*ending))
    owner_name = owner.name if owner else None
    connection.execute(update(machines).filter_by(id=machine_id).values(owner_id=owner_id))
    connection.execute(delete(removed_machines).filter_by(id=machine_id))
    audit.record(connection, audit.Event("machine.owner", actor.name, machine_id, owner_name))
    return Transfer(
        machine_id=machine_id,
        former_owner=connection.scalar(select(users.c.name).filter_by(id=former_id)),
        owner=owner_name,
        reports=connection.execute(
            select(func.count()).where(files.c.machine_id == machine_id)
        ).scalar_one(),
        grants_ended=ended,
        grants_kept=grants_reaching(connection, machine_id),
        rules_ended=rules,
        instructions_dropped=dropped,
        loses_key=has_left,
        stops_forwarding=has_left and _end_forwarding(connection, machine_id),
    )


def remove(connection: Connection, actor: User, machine_id: str, *, force: bool) -> None:
    """Delete the machine and its rules, and flag the files that those rules had assigned."""
    _empty_inbox(connection, actor, machine_id, force=force)
    audit.record(connection, audit.Event("machine.remove", actor.name, machine_id))
    by_rule = shares.c.machine_id == machine_id, shares.c.by_rule
    lacks_organisation = exists().where(
        file_objects.c.file_number == files.c.number, file_objects.c.business_id.is_(None)
    )
    was_assigned = files.c.number.in_(select(shares.c.file_number).where(*by_rule))
    flag = update(files).where(files.c.machine_id == machine_id, lacks_organisation | was_assigned)
    connection.execute(flag.values(is_unassigned=True))
    connection.execute(delete(shares).where(*by_rule))
    for table in (assignments, grants):
        connection.execute(delete(table).where(table.c.machine_id == machine_id))
    _end_forwarding(connection, machine_id)
    owner_id = owner_of(connection, machine_id)
    if owner_id is not None:
        connection.execute(delete(removed_machines).filter_by(id=machine_id))
        connection.execute(insert(removed_machines).values(id=machine_id, owner_id=owner_id))
    connection.execute(delete(machines).filter_by(id=machine_id))


def last_owner_with_history(connection: Connection, machine_id: str) -> int | None:
    """Return who owned a removed machine of this id, while anything that it left is still here."""
    owner_id = connection.scalar(select(removed_machines.c.owner_id).filter_by(id=machine_id))
    return owner_id if owner_id is not None and _has_history(connection, machine_id) else None


def may_take_id(connection: Connection, machine_id: str, owner_id: int) -> bool:
    """Whether an owner can register this unused id without getting another's history with it."""
    is_own = last_owner_with_history(connection, machine_id) == owner_id
    return is_own or not _has_history(connection, machine_id)


def _has_history(connection: Connection, machine_id: str) -> bool:
    return any(
        connection.scalar(select(exists().where(table.c.machine_id == machine_id)))
        for table in _HISTORY
    )


def _empty_inbox(connection: Connection, actor: User, machine_id: str, *, force: bool) -> list[str]:
    """Delete the machine's inbox, and return the names of the instructions that still waited."""
    own = inbox_items.c.machine_id == machine_id
    waiting = connection.execute(
        select(instructions.c.id, instructions.c.name)
        .join(inbox_items)
        .where(own, inbox_items.c.state == WAITING)
        .order_by(instructions.c.number)
    ).all()
    if waiting and not force:
        raise Conflict(
            f"{machine_id} has {counted(len(waiting), 'undelivered instruction')}. "
            "Wait for the delivery, withdraw them, or use force",
            code="inbox_not_empty",
        )
    reason = "dropped with the machine's inbox"
    audit.record(
        connection,
        *(audit.Event("withdraw", actor.name, machine_id, each.id, reason) for each in waiting),
    )
    connection.execute(delete(inbox_items).where(own))
    return [each.name for each in waiting]


def _end_forwarding(connection: Connection, machine_id: str) -> bool:
    """Stop what the settings forward for this id, since that is the former owner's."""
    ending = update(forward_recipients).filter_by(machine_id=machine_id, has_ended=False)
    return bool(connection.execute(ending.values(has_ended=True)).rowcount)


def _end_rules(connection: Connection, actor: User, machine_id: str) -> list[str]:
    # No stored file was received after this instant, and every later one will be.
    moment = connection.execute(select(installation.c.sealed_at)).scalar_one()
    connection.execute(update(machines).filter_by(id=machine_id).values(transferred_at=moment))
    ending = update(assignments).filter_by(machine_id=machine_id, ended_at=None)
    ended = connection.execute(ending.values(ended_at=moment).returning(assignments))
    rules = sorted((Assignment(**row._asdict()) for row in ended), key=lambda rule: rule.id)
    audit.record(connection, *(rule.event("assign.end", actor) for rule in rules))
    return [rule.describe() for rule in rules]
