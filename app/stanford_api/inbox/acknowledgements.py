"""Finds the ena with which a machine answered an envelope."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, or_, select

from stanford_api.messages.facts import MessageFacts
from stanford_api.storage.tables.inbox import acknowledgements, inbox_items, instructions
from stanford_api.storage.tables.reports import files

Transmissions = Sequence[Sequence[str | None]]
"""Pairs of TransmissionID and TransmissionSender."""

# An envelope gains one for each party that passes it on.
_MAX_TRANSMISSIONS = 20


@dataclass(frozen=True)
class Acknowledgement:
    file_id: str
    received_at: datetime
    status: str | None
    """Success or Failure, as the machine wrote it."""
    error: str | None


def transmissions_of(facts: MessageFacts) -> Transmissions | None:
    """Return what must be kept of an envelope to recognise its ena."""
    return [(each.id, each.sender) for each in facts.transmissions[-_MAX_TRANSMISSIONS:]] or None


def find_acknowledgement(
    connection: Connection, machine_id: str, sent_at: datetime, transmissions: Transmissions
) -> Acknowledgement | None:
    """Return the machine's newest answer since the envelope was sent.

    The sender must agree too, since two companies may well use the same TransmissionID.
    """
    answer = acknowledgements.c
    is_answer = or_(
        *(
            (answer.id == transmission_id) & answer.sender.is_not_distinct_from(sender)
            for transmission_id, sender in transmissions
        )
    )
    row = connection.execute(
        select(files.c.id, files.c.received_at, answer.status, answer.error)
        .join_from(acknowledgements, files)
        .where(is_answer, files.c.machine_id == machine_id, files.c.received_at >= sent_at)
        .order_by(files.c.received_at.desc(), answer.position.desc())
        .limit(1)
    ).first()
    return None if row is None else Acknowledgement(*row)


def may_answer_another(
    connection: Connection,
    answer: Acknowledgement,
    machine_id: str,
    sender: str,
    transmissions: Transmissions,
) -> bool:
    """Whether another user had sent the machine an envelope that this answer fits as well.

    Two companies with the same office program can write the same TransmissionSender.
    """
    others = connection.scalars(
        select(instructions.c.transmissions)
        .join(inbox_items)
        .where(inbox_items.c.machine_id == machine_id, instructions.c.transmissions.is_not(None))
        .where(instructions.c.sender != sender, instructions.c.sent_at <= answer.received_at)
    )
    return any(each in transmissions for of_other in others for each in of_other)
