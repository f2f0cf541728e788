"""Undoes a mistake: deletes a report, or moves it to the machine that wrote it."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, delete, exists, select

from stanford_api import audit
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.errors import Conflict, NotFound
from stanford_api.forwarding import corrections as forwarding
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.reader import read_message
from stanford_api.production import forgetting as production
from stanford_api.reports.intake import take_in
from stanford_api.reports.object_totals import count_out
from stanford_api.reports.origin import Origin
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import file_objects, files, machine_keys, objects
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class Correction:
    file_id: str
    """After a move, the id under the other machine."""
    already_sent: list[str]
    """What eMaint or TOA4 has had from the file. That is not undone."""


def delete_file(store: Store, actor: User, file_id: str) -> Correction:
    """Delete a report for good, with its bytes and its part in every total.

    Of a report that has expired, the figures are deleted.
    """
    try:
        return Correction(file_id, _remove(store, actor, file_id, "delete"))
    except NotFound:
        with store.database.read() as connection:
            machine_id = production.machine_with_figures(connection, actor, file_id)
        if machine_id is None:
            raise
    with store.database.write() as connection:
        require_machine(connection, actor, machine_id)
        production.forget_file(connection, machine_id, file_id)
        event = audit.Event("delete", actor.name, machine_id, file_id, "figures of an expired file")
        audit.record(connection, event)
    return Correction(file_id, [])


def move_file(store: Store, actor: User, file_id: str, machine_id: str) -> Correction:
    """Store a report under another of the actor's machines.

    An id stands for a machine and the bytes, so it cannot come along. The old file goes only once
    the new one is durable: an interrupted move loses nothing, and can be repeated.
    """
    with store.database.read() as connection:
        file = _find(connection, actor, file_id)
        require_machine(connection, actor, machine_id)
    if file.machine_id == machine_id:
        return Correction(file_id, [])
    facts = read_message(store.contents.read(content_of(file)), versions=[file.version])
    origin = Origin(actor.name, machine_id, is_certain=True, is_correction=True)
    with store.contents.spooled(content_of(file)) as stored:
        receipt = take_in(store, Upload(stored, file.name), origin, keep_refused=False)
    for refusal in receipt.refused:
        if refusal.error.code == "other_machine":
            raise Conflict(
                f"The file itself names machine {facts.machine_id}, so it cannot be {machine_id}'s",
                code="other_machine",
            )
        raise refusal.error
    new_id = receipt.accepted[0].id
    sent = _remove(store, actor, file_id, "move", f"to {new_id}", facts.machine_keys)
    return Correction(new_id, sent)


def _remove(
    store: Store,
    actor: User,
    file_id: str,
    event: str,
    detail: str | None = None,
    keys: tuple[str, ...] = (),
) -> list[str]:
    """Delete the file and all that was made of it. Returns what had been forwarded."""
    with store.database.write() as connection:
        file = _find(connection, actor, file_id)
        of_file = select(file_objects.c.object_id).filter_by(file_number=file.number)
        keys += tuple(
            connection.scalars(select(objects.c.machine_key).where(objects.c.id.in_(of_file)))
        )
        sent = forwarding.forget_file(connection, file.number)
        production.forget_file(connection, file.machine_id, file_id)
        count_out(connection, file.number)
        connection.execute(delete(files).filter_by(number=file.number))
        _forget_keys(connection, file.machine_id, keys)
        discarded = store.contents.discard(connection, [content_of(file).key])
        audit.record(connection, audit.Event(event, actor.name, file.machine_id, file_id, detail))
    store.contents.sweep_only(discarded)
    return sent


def _find(connection: Connection, actor: User, file_id: str) -> Row[*tuple[Any, ...]]:
    file = connection.execute(
        select(files.c.number, files.c.machine_id, files.c.name, files.c.version, *CONTENT_COLUMNS)
        .join_from(files, contents)
        .where(files.c.id == file_id, manages(actor, files.c.machine_id))
    ).first()
    if file is None:
        raise NotFound(f"There is no file {file_id}", code="unknown_file")
    return file


def _forget_keys(connection: Connection, machine_id: str, keys: tuple[str, ...]) -> None:
    """Forget a MachineKey that only the wrong file had, or it would draw more files here."""
    is_still_used = exists().where(
        objects.c.machine_id == machine_id, objects.c.machine_key == machine_keys.c.key
    )
    own = delete(machine_keys).filter_by(machine_id=machine_id)
    connection.execute(own.where(machine_keys.c.key.in_(keys), ~is_still_used))
