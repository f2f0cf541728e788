"""Which machines an instruction reaches, and whether its sender may send it there."""

from dataclasses import dataclass

from sqlalchemy import Connection, Select, select

from stanford_api.access.actors import User, unknown_machine
from stanford_api.access.rights import has_right, works_for
from stanford_api.errors import InvalidInput
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.types import TYPES
from stanford_api.storage.tables.access import machines


@dataclass(frozen=True)
class Address:
    """One machine; or, with none, every machine of an organisation or of the sender."""

    machine_id: str | None = None
    business_id: str | None = None


def reachable(sender: User, file_type: str, address: Address) -> Select[str]:
    """Select the machines at an address to which the sender may send this type."""
    machine = machines.alias()
    statement = select(machine.c.id).where(
        has_right(sender.id, machine.c.id, address.business_id, file_type)
    )
    if address.business_id is not None:
        statement = statement.where(works_for(machine.c.id, address.business_id))
    if address.machine_id is not None:
        statement = statement.where(machine.c.id == address.machine_id)
    return statement


def list_reachable(
    connection: Connection, sender: User, file_type: str, address: Address
) -> list[str]:
    return sorted(connection.scalars(reachable(sender, file_type, address)))


def require_reach(connection: Connection, sender: User, file_type: str, address: Address) -> None:
    if address.machine_id is None and not TYPES[file_type].can_broadcast:
        raise InvalidInput(
            f"The type {file_type} goes to one machine at a time", code="no_broadcast"
        )
    if connection.scalar(reachable(sender, file_type, address).limit(1)) is not None:
        return
    if address.machine_id is not None:
        raise unknown_machine(address.machine_id)
    if address.business_id is None:
        raise InvalidInput(f"You may send {file_type} to no machine", code="no_recipients")
    raise InvalidInput(
        f"You may send {file_type} to no machine that works for {address.business_id}",
        code="no_recipients",
        entries=["BusinessID"],
    )


def require_rights_to_content(
    connection: Connection, sender: User, machine_id: str, facts: MessageFacts
) -> None:
    """Require the right to each organisation that it names, and to each message inside it."""
    named = sorted({found.business_id for found in facts.objects if found.business_id})
    for business_id in (None, *named):
        require_right(connection, sender, machine_id, facts.type, business_id)
    for message in facts.embedded:
        require_rights_to_content(connection, sender, machine_id, message)


def require_right(
    connection: Connection, sender: User, machine_id: str, file_type: str, business_id: str | None
) -> None:
    if not connection.scalar(select(has_right(sender.id, machine_id, business_id, file_type))):
        scope = f" for organisation {business_id}" if business_id else ""
        raise InvalidInput(
            f"You may not send {file_type}{scope} to this machine",
            code="no_right_to_content",
            entries=["BusinessID"] if business_id else [],
        )
