"""The one way in for reports, whether they come by HTTP, folder, import or sync."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection, bindparam, select, update

from stanford_api import audit
from stanford_api.common.batches import batched
from stanford_api.errors import FILE_FAULTS, Unavailable
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.schemas.official import OfficialSchemas, report_warnings
from stanford_api.reports import reception, refusals
from stanford_api.reports.index import Report, add_to_index, file_id
from stanford_api.reports.origin import MachineFinder, Origin, require_sender
from stanford_api.reports.staging import Refusal, StagedReport, Stager, refusal
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.official_schemas import installed_schemas
from stanford_api.storage.staged import Staged
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.system import contents

# Reports that share a transaction. Other writers wait for it, so it stays short.
BATCH = 50

Candidate = StagedReport | Refusal

_STORED = (
    select(files.c.id, *CONTENT_COLUMNS)
    .join_from(files, contents)
    .where(files.c.id.in_(bindparam("ids", expanding=True)))
)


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

    def add(self, outcome: Accepted | Refusal) -> None:
        if isinstance(outcome, Accepted):
            self.accepted.append(outcome)
        else:
            self.refused.append(outcome)


@dataclass(frozen=True)
class _Unstored:
    """A report whose bytes are not here yet, or are here damaged."""

    report: Report
    staged: Staged
    damaged: Content | None


def take_in(store: Store, upload: Upload, origin: Origin, *, keep_refused: bool = True) -> Receipt:
    """Store the reports in an upload, and list what is refused.

    What the receipt calls accepted is durable. A fault of the server's is raised instead.
    """
    return take_in_all(store, [upload], origin, keep_refused=keep_refused)[0]


def take_in_all(
    store: Store,
    uploads: Sequence[Upload],
    origin: Origin,
    *,
    keep_refused: bool = True,
    read_already: Mapping[Upload, StagedReport] | None = None,
) -> list[Receipt]:
    """Do what `take_in` does for several uploads, in order. They share their transactions."""
    receipts = [Receipt() for _ in uploads]
    stager, read_already = Stager.of(store.settings, store.scratch), read_already or {}

    def staged_files(cleanup: ExitStack) -> Generator[tuple[Receipt, Candidate], None, None]:
        for upload, receipt in zip(uploads, receipts, strict=True):
            if upload in read_already:
                yield receipt, read_already[upload]
                continue
            with closing(stager.stage(upload, cleanup)) as found:
                yield from ((receipt, each) for each in found)

    with disk_errors():
        with ExitStack() as temporary_files, closing(staged_files(temporary_files)) as pairs:
            for batch in batched(pairs, BATCH):
                outcomes = _store_batch(store, [each for _, each in batch], origin)
                temporary_files.close()
                for (receipt, _), outcome in zip(batch, outcomes, strict=True):
                    receipt.add(outcome)
        done = list(zip(uploads, receipts, strict=True))
        refusals.forget(store, [upload for upload, each in done if not each.refused], origin)
        for upload, receipt in done:
            if receipt.refused and keep_refused:
                refusals.keep(store, upload, origin, receipt.refused)
    return receipts


def retry(store: Store, refused: refusals.RefusedUpload, origin: Origin) -> Receipt:
    """Take a refused upload in again. It leaves the list once all of it is accepted."""
    with refusals.reopened(store, refused) as upload:
        receipt = take_in(store, upload, origin)
        if refusals.refusal_id(upload, origin) != refused.id:
            refusals.drop(store, [refused.id])
    return receipt


def _store_batch(
    store: Store, batch: Sequence[Candidate], origin: Origin
) -> list[Accepted | Refusal]:
    """Store reports in one transaction, and return what came of each."""
    outcomes = _try_batch(store, batch, origin)
    # A report of this batch may have shown whose MachineKey another of them has.
    is_wiser = any(isinstance(each, Accepted) and each.is_new for each in outcomes)
    for position, (each, outcome) in enumerate(zip(batch, outcomes, strict=True)):
        if is_wiser and isinstance(outcome, Refusal) and outcome.error.code == "no_machine":
            outcomes[position] = _try_batch(store, [each], origin)[0]
    return outcomes


def _try_batch(
    store: Store, batch: Sequence[Candidate], origin: Origin
) -> list[Accepted | Refusal]:
    with store.database.read() as connection:
        finder = MachineFinder(connection, origin)
        placed = [each if isinstance(each, Refusal) else _placed(finder, each) for each in batch]
        stored = _stored(connection, [each.id for each in placed if isinstance(each, Report)])
    schemas = installed_schemas(store.database)
    unstored: dict[str, _Unstored] = {}
    for each, report in zip(batch, placed, strict=True):
        if isinstance(each, Refusal) or isinstance(report, Refusal) or report.id in unstored:
            continue
        present = stored.get(report.id)
        if present is None or not store.contents.is_intact(present):
            if schemas is not None:
                report = _with_schema_warnings(report, each.staged, schemas)
            unstored[report.id] = _Unstored(report, each.staged, present)
    try:
        new_ids = _commit(store, list(unstored.values()), origin) if unstored else set()
    except FILE_FAULTS as error:
        # The database would not hold some value. Refused, the files are kept for another try.
        return [each if isinstance(each, Refusal) else refusal(each.name, error) for each in placed]
    outcomes: list[Accepted | Refusal] = []
    for report in placed:
        if isinstance(report, Refusal):
            outcomes.append(report)
        else:
            facts = unstored[report.id].report.facts if report.id in unstored else report.facts
            outcomes.append(Accepted(report.id, report.id in new_ids, facts.warnings))
            new_ids.discard(report.id)
    return outcomes


def _placed(finder: MachineFinder, read: StagedReport) -> Report | Refusal:
    """Give a report its machine, and so its id."""
    try:
        machine_id, warnings = finder.find(read.facts)
    except FILE_FAULTS as error:
        return refusal(read.name, error)
    content = read.staged.content
    report_id = file_id(machine_id, content.sha256, read.facts.type)
    facts = replace(read.facts, warnings=read.facts.warnings + warnings)
    return Report(report_id, machine_id, read.name or report_id, facts, content)


def _commit(store: Store, batch: Sequence[_Unstored], origin: Origin) -> set[str]:
    """Make the blobs durable and then the rows. Returns the ids that are new."""
    with (
        store.contents.publish_all([each.staged for each in batch]),
        reception.transaction(store) as connection,
    ):
        _require_same_machines(connection, [each.report for each in batch], origin)
        stored = _stored(connection, [each.report.id for each in batch])
        new = [each.report for each in batch if each.report.id not in stored]
        if new:
            store.contents.keep(connection, *(report.content for report in new))
            add_to_index(store, connection, new, origin)
        for each in batch:
            if each.damaged is not None and each.damaged == stored.get(each.report.id):
                _mend(store, connection, each.report, each.damaged, origin)
    return {report.id for report in new}


def _require_same_machines(connection: Connection, reports: list[Report], origin: Origin) -> None:
    """Stop if a sale or a removal has come between the reading and this transaction."""
    require_sender(connection, origin)
    finder = MachineFinder(connection, origin)
    try:
        is_same = all(finder.find(each.facts)[0] == each.machine_id for each in reports)
    except FILE_FAULTS:
        is_same = False
    if not is_same:
        raise Unavailable("The file's machine changed while it was taken in. Send it again")


def _mend(
    store: Store, connection: Connection, report: Report, damaged: Content, origin: Origin
) -> None:
    store.contents.keep(connection, report.content)
    store.contents.discard(connection, [damaged.key])
    connection.execute(update(files).filter_by(id=report.id).values(content_key=report.content.key))
    audit.record(connection, audit.Event("mend", origin.actor, report.machine_id, report.id))


def _stored(connection: Connection, ids: list[str]) -> dict[str, Content]:
    return {row.id: content_of(row) for row in connection.execute(_STORED, {"ids": ids})}


def _with_schema_warnings(report: Report, staged: Staged, schemas: OfficialSchemas) -> Report:
    facts = report.facts
    warnings = facts.warnings + report_warnings(staged.chunks, facts, schemas)
    return replace(report, facts=replace(facts, warnings=warnings))
