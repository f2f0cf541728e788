"""The one way in for reports, whether they come by HTTP, folder, import or sync."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection, select, update

from stanford_api import audit
from stanford_api.errors import FILE_FAULTS, StanfordError, Unavailable
from stanford_api.messages.archives.unpack import Member
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import MessageReader
from stanford_api.messages.schemas.official import report_warnings
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports import reception, refusals
from stanford_api.reports.index import Report, add_to_index, file_id
from stanford_api.reports.origin import Origin, key_warnings, machine_of, require_sender
from stanford_api.reports.refusals import Refusal
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.contents import CONTENT_COLUMNS, Staged, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.official_schemas import installed_schemas
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents


@dataclass(frozen=True)
class Accepted:
    id: str
    is_new: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Receipt:
    """What came of an upload. A zip can hold files of both kinds."""

    accepted: list[Accepted] = field(default_factory=list)
    refused: list[Refusal] = field(default_factory=list)


def take_in(store: Store, upload: Upload, origin: Origin, *, keep_refused: bool = True) -> Receipt:
    """Store the reports in an upload, and list what is refused.

    What the receipt calls accepted is durable. A fault of the server's is raised instead.
    """
    receipt = Receipt()
    members = upload.members(store.settings.max_report_size, store.scratch.spooled)
    with disk_errors():
        try:
            with closing(members):
                for member in members:
                    _take_member(store, member, origin, receipt)
        except FILE_FAULTS as error:
            receipt.refused.append(Refusal(None, error))
        if not receipt.refused:
            refusals.forget(store, upload, origin)
        elif keep_refused:
            refusals.keep(store, upload, origin, receipt.refused)
    return receipt


def retry(store: Store, refused: refusals.RefusedUpload, origin: Origin) -> Receipt:
    """Take a refused upload in again. It leaves the list once all of it is accepted."""
    with refusals.reopened(store, refused) as upload:
        receipt = take_in(store, upload, origin)
        if refusals.refusal_id(upload, origin) != refused.id:
            refusals.drop(store, [refused.id])
    return receipt


def _take_member(store: Store, member: Member, origin: Origin, receipt: Receipt) -> None:
    try:
        receipt.accepted.append(_store_report(store, member, origin))
    except FILE_FAULTS as error:
        receipt.refused.append(Refusal(original_name(member.name), _without_frames(error)))


def _store_report(store: Store, member: Member, origin: Origin) -> Accepted:
    settings = store.settings
    reader = MessageReader(
        types=REPORT_TYPES, versions=settings.file_versions, max_depth=settings.max_xml_depth
    )
    with store.contents.stage(_read_along(member, reader)) as staged:
        facts = reader.close()
        with store.database.read() as connection:
            machine_id = machine_of(connection, facts, origin)
            report_id = file_id(machine_id, staged.content.sha256, facts.type)
            stored = _stored_content(connection, report_id)
            doubts = () if origin.is_correction else key_warnings(connection, facts, machine_id)
        facts = replace(facts, warnings=facts.warnings + doubts)
        if stored is not None and store.contents.is_intact(stored):
            return Accepted(report_id, is_new=False, warnings=facts.warnings)
        facts = _with_schema_warnings(store, facts, staged)
        name = original_name(member.name) or report_id
        with store.contents.publish(staged) as content:
            report = Report(report_id, machine_id, name, facts, content)
            is_new = _commit(store, report, origin, damaged=stored)
    return Accepted(report_id, is_new, facts.warnings)


def _commit(store: Store, report: Report, origin: Origin, *, damaged: Content | None) -> bool:
    with reception.transaction(store) as connection:
        require_sender(connection, origin)
        # A sale or a removal may have come between the reading and this transaction.
        if machine_of(connection, report.facts, origin) != report.machine_id:
            raise Unavailable("The file's machine changed while it was taken in. Send it again")
        stored = _stored_content(connection, report.id)
        if stored is None:
            store.contents.keep(connection, report.content)
            add_to_index(store, connection, report, origin)
        elif stored == damaged:
            store.contents.keep(connection, report.content)
            store.contents.discard(connection, [stored.key])
            mended = update(files).where(files.c.id == report.id)
            connection.execute(mended.values(content_key=report.content.key))
            audit.record(
                connection, audit.Event("mend", origin.actor, report.machine_id, report.id)
            )
    return stored is None


def _read_along(member: Member, reader: MessageReader) -> Iterator[bytes]:
    for chunk in member.chunks:
        yield chunk
        reader.feed(chunk)


def _stored_content(connection: Connection, report_id: str) -> Content | None:
    statement = select(*CONTENT_COLUMNS).join_from(files, contents).where(files.c.id == report_id)
    row = connection.execute(statement).first()
    return content_of(row) if row else None


def _with_schema_warnings(store: Store, facts: MessageFacts, staged: Staged) -> MessageFacts:
    schemas = installed_schemas(store.database)
    if schemas is None:
        return facts
    return replace(facts, warnings=facts.warnings + report_warnings(staged.chunks, facts, schemas))


def _without_frames(error: StanfordError) -> StanfordError:
    """Drop the traceback, which holds a parser's buffers. A zip can have thousands of errors."""
    error.__context__ = error.__cause__ = None
    return error.with_traceback(None)
