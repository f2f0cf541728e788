"""Checks an instruction and puts it into inboxes: all of them, or none."""

import secrets
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection, Select, insert, literal, select

from stanford_api import audit
from stanford_api.access.actors import User
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput
from stanford_api.inbox.acknowledgements import Transmissions, transmissions_of
from stanford_api.inbox.recipients import (
    Address,
    reachable,
    require_reach,
    require_rights_to_content,
)
from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.instructions import check_instruction
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.encodings import Content
from stanford_api.storage.official_schemas import installed_schemas
from stanford_api.storage.staged import Staged
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class Instruction:
    """An instruction that has passed its check. It is staged for as long as `checked` lasts."""

    name: str | None
    facts: MessageFacts
    staged: Staged


@dataclass(frozen=True)
class Sending:
    """One sending of an instruction, to one machine or many."""

    id: str
    """The id of its item in each inbox. Random, so that none is ever used twice."""
    type: str
    name: str
    sender: str
    content: Content
    transmissions: Transmissions | None = None


@contextmanager
def checked(store: Store, upload: Upload, types: Collection[str]) -> Iterator[Instruction]:
    """Unpack, check and stage the one instruction in an upload."""
    settings = store.settings
    store.scratch.require_space()
    members = upload.members(settings.max_instruction_size, store.scratch.spooled)
    with disk_errors(), store.scratch.path() as path:
        with closing(members), path.open("xb") as file:
            member = next(members)
            file.writelines(member.chunks)
            if next(members, None) is not None:
                raise InvalidInput(
                    "The zip holds several files. Send them one by one, or as an env",
                    code="several_files",
                )
        facts = check_instruction(
            path,
            types=types,
            versions=settings.file_versions,
            max_depth=settings.max_xml_depth,
            official=installed_schemas(store.database),
        )
        with (
            path.open("rb") as xml,
            store.contents.stage(read_pieces(xml)) as staged,
        ):
            yield Instruction(original_name(member.name), facts, staged)


def send(
    store: Store,
    sender: User,
    instruction: Instruction,
    address: Address,
    *,
    precondition: Callable[[Connection], None] | None = None,
) -> str | None:
    """Queue an instruction, and return its item id. None means that every inbox ends with it.

    `precondition` runs first in the same transaction, and stops the sending by raising.
    """
    facts = instruction.facts
    item_id = f"{secrets.token_hex(12)}.{facts.type}"
    with (
        store.contents.publish(instruction.staged) as content,
        store.database.write() as connection,
    ):
        if precondition:
            precondition(connection)
        require_reach(connection, sender, facts.type, address)
        if address.machine_id is not None:
            require_rights_to_content(connection, sender, address.machine_id, facts)
        name = instruction.name or item_id
        sending = Sending(item_id, facts.type, name, sender.name, content, transmissions_of(facts))
        is_queued = enqueue(store, connection, sending, reachable(sender, facts.type, address))
    return item_id if is_queued else None


def enqueue(store: Store, connection: Connection, sending: Sending, targets: Select[str]) -> bool:
    """Store a sending once, for however many machines. Returns whether any inbox needed it."""
    machine_id = targets.selected_columns[0]
    items = inbox_items.alias()
    newest_waiting = (
        select(contents.c.sha256)
        .select_from(items.join(instructions).join(contents))
        .where(items.c.state == WAITING, items.c.machine_id == machine_id)
        .order_by(items.c.instruction_number.desc())
        .limit(1)
        .scalar_subquery()
    )
    # An older copy does not count: the control system keeps whichever it read last.
    needing = targets.where(newest_waiting.is_distinct_from(sending.content.sha256))
    if connection.scalar(needing.limit(1)) is None:
        return False
    store.contents.keep(connection, sending.content)
    row = {"id": sending.id, "type": sending.type, "name": sending.name, "sender": sending.sender}
    added = insert(instructions).values(
        **row, content_key=sending.content.key, sent_at=now(), transmissions=sending.transmissions
    )
    number = connection.execute(added.returning(instructions.c.number)).scalar_one()
    connection.execute(
        insert(inbox_items).from_select(
            ["machine_id", "instruction_number", "state"],
            needing.add_columns(literal(number), literal(WAITING)),
        )
    )
    reached = select(inbox_items.c.machine_id).where(inbox_items.c.instruction_number == number)
    audit.record_for_each(
        connection, audit.Event("send", sending.sender, None, sending.id), reached
    )
    return True
