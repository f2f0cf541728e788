"""Where a report came from, and so which machine it belongs to."""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from stanford_api.access import identifiers
from stanford_api.errors import InvalidInput
from stanford_api.messages.facts import MessageFacts
from stanford_api.storage.tables.reports import machine_keys


@dataclass(frozen=True)
class Origin:
    actor: str
    machine_id: str | None = None
    """Stands in when a file names no machine."""
    is_certain: bool = False
    """The file came from that machine, or from its owner: it must not name another."""


def machine_of(connection: Connection, facts: MessageFacts, origin: Origin) -> str:
    if facts.machine_id is not None:
        if origin.is_certain and facts.machine_id != origin.machine_id:
            raise InvalidInput(
                f"The file is from machine {facts.machine_id}, not {origin.machine_id}",
                code="other_machine",
            )
        return identifiers.machine_id(facts.machine_id)
    if len(facts.machine_keys) > 1:
        raise InvalidInput(
            "The file names several machines: it has more than one MachineKey",
            code="several_machines",
        )
    if origin.machine_id is not None:
        return identifiers.machine_id(origin.machine_id)
    seen_with = select(machine_keys.c.machine_id).where(machine_keys.c.key.in_(facts.machine_keys))
    candidates: list[str] = list(connection.scalars(seen_with))
    if len(candidates) == 1:
        return candidates[0]
    history = "has been seen with several machines" if candidates else "has not been seen before"
    raise InvalidInput(
        f"The file has no BaseMachineManufacturerID, and its MachineKey {history}. "
        "Say which machine it is from",
        code="no_machine",
    )
