"""An instruction that has passed its check, and waits for its sender to confirm where it goes."""

import hashlib
import json
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from stanford_api.access.actors import User
from stanford_api.common.times import now
from stanford_api.errors import Conflict, NotFound
from stanford_api.inbox import sending
from stanford_api.inbox.recipients import Address, list_reachable, require_reach
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.types import INSTRUCTION_TYPES
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.console import console_drafts
from stanford_api.storage.tables.system import contents

_LIFETIME = timedelta(hours=1)
_MAX_PER_USER = 20
_MAX_DESCRIBED = 20

_draft = console_drafts.c


@dataclass(frozen=True)
class Draft:
    id: str
    name: str | None
    type: str
    version: str
    contents: list[str]
    """The objects that it names and the messages inside it, in words."""
    warnings: list[str]
    content: Content


def keep_draft(store: Store, sender: User, upload: Upload) -> str:
    """Check an instruction, keep it for an hour, and return the draft's id."""
    draft_id = secrets.token_hex(12)
    with (
        sending.checked(store, upload, INSTRUCTION_TYPES) as instruction,
        store.contents.publish(instruction.staged) as content,
        store.database.write() as connection,
    ):
        facts = instruction.facts
        store.contents.keep(connection, content)
        row = {
            "id": draft_id,
            "user_id": sender.id,
            "name": instruction.name,
            "type": facts.type,
            "version": facts.version,
            "contents": list(dict.fromkeys(_described(facts)))[:_MAX_DESCRIBED],
            "warnings": list(facts.warnings),
            "content_key": content.key,
            "expires_at": now() + _LIFETIME,
        }
        connection.execute(insert(console_drafts), row)
        own = select(_draft.id).where(_draft.user_id == sender.id)
        surplus = own.order_by(_draft.expires_at.desc()).offset(_MAX_PER_USER)
        _delete(store, connection, _draft.id.in_(surplus))
    return draft_id


def find_draft(store: Store, sender: User, draft_id: str) -> Draft:
    described = (_draft.name, _draft.type, _draft.version, _draft.contents, _draft.warnings)
    statement = (
        select(*described, *CONTENT_COLUMNS)
        .join_from(console_drafts, contents)
        .where(_is_theirs(sender, draft_id), _draft.expires_at > now())
    )
    with store.database.read() as connection:
        row = connection.execute(statement).first()
    if row is None:
        raise _gone()
    name, file_type, version, inside, warnings = row[: len(described)]
    return Draft(draft_id, name, file_type, version, inside, warnings, content_of(row))


def recipients_of(store: Store, sender: User, draft: Draft, address: Address) -> list[str]:
    with store.database.read() as connection:
        return _recipients(connection, sender, draft.type, address)


def fingerprint(machine_ids: list[str]) -> str:
    return hashlib.sha256(json.dumps(machine_ids).encode()).hexdigest()


def send_draft(
    store: Store, sender: User, draft: Draft, address: Address, *, shown: str
) -> str | None:
    """Send a draft only if it reaches just the machines whose fingerprint is `shown`.

    Returns the item id, or None when every inbox already ends with these very bytes.
    """

    def claim_draft(connection: Connection) -> None:
        if not _delete(store, connection, _is_theirs(sender, draft.id)):
            raise _gone()
        if fingerprint(_recipients(connection, sender, draft.type, address)) != shown:
            raise Conflict(
                "The machines have changed since you looked, so nothing was sent. "
                "Check the list again",
                code="recipients_changed",
            )

    with (
        store.contents.spooled(draft.content) as file,
        sending.checked(store, Upload(file, draft.name), [draft.type]) as instruction,
    ):
        return sending.send(store, sender, instruction, address, precondition=claim_draft)


def discard_draft(store: Store, sender: User, draft_id: str) -> None:
    with store.database.write() as connection:
        _delete(store, connection, _is_theirs(sender, draft_id))


def expire_drafts(store: Store) -> None:
    with store.database.write() as connection:
        _delete(store, connection, _draft.expires_at <= now())


def _recipients(
    connection: Connection, sender: User, file_type: str, address: Address
) -> list[str]:
    require_reach(connection, sender, file_type, address)
    return list_reachable(connection, sender, file_type, address)


def _described(facts: MessageFacts) -> Iterator[str]:
    for found in facts.objects:
        label = " ".join(filter(None, ("Object", found.user_id, found.name)))
        yield f"{label}, for organisation {found.business_id}" if found.business_id else label
    for message in facts.embedded:
        yield f"An enclosed {message.type}"
        yield from _described(message)


def _is_theirs(sender: User, draft_id: str) -> ColumnElement[bool]:
    return (_draft.id == draft_id) & (_draft.user_id == sender.id)


def _delete(store: Store, connection: Connection, which: ColumnElement[bool]) -> bool:
    gone = delete(console_drafts).where(which).returning(_draft.content_key)
    keys = connection.scalars(gone).all()
    store.contents.discard(connection, keys)
    return bool(keys)


def _gone() -> NotFound:
    return NotFound(
        "That instruction is no longer waiting to be confirmed: it was sent, cancelled, "
        "or left for over an hour",
        code="unknown_draft",
    )
