"""The first half of taking reports in: unpack, read, hash and compress them, in one pass."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass

from stanford_api.errors import FILE_FAULTS, StanfordError
from stanford_api.messages.archives.unpack import Member
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import MessageReader
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports.refusals import Refusal
from stanford_api.storage.contents import Staged
from stanford_api.storage.store import Store


@dataclass(frozen=True)
class StagedReport:
    """A report that has been read, and lies compressed in temporary files."""

    name: str | None
    facts: MessageFacts
    staged: Staged
    temporary_files: ExitStack


def stage_reports(
    store: Store, upload: Upload, cleanup: ExitStack
) -> Generator[StagedReport | Refusal, None, None]:
    """Yield each file in the upload, or why it is refused.

    Temporary files that the caller has not removed by then go when `cleanup` closes.
    """
    settings = store.settings
    members = reports_in(
        upload,
        max_bytes=settings.max_report_size,
        max_depth=settings.max_xml_depth,
        spooler=store.scratch.spooled,
    )
    try:
        with closing(members):
            for member in members:
                try:
                    yield _stage(store, member, cleanup.enter_context(ExitStack()))
                except FILE_FAULTS as error:
                    yield refusal(original_name(member.name), error)
    except FILE_FAULTS as error:
        yield refusal(None, error)


def refusal(name: str | None, error: StanfordError) -> Refusal:
    """Drop the error's traceback, which holds a parser's buffers. A zip can have thousands."""
    error.__context__ = error.__cause__ = None
    return Refusal(name, error.with_traceback(None))


def _stage(store: Store, member: Member, temporary_files: ExitStack) -> StagedReport:
    settings = store.settings
    reader = MessageReader(
        types=REPORT_TYPES, versions=settings.file_versions, max_depth=settings.max_xml_depth
    )
    with ExitStack() as unless_read:
        staged = unless_read.enter_context(store.contents.stage(_read_along(member, reader)))
        facts = reader.close()
        temporary_files.enter_context(unless_read.pop_all())
    return StagedReport(original_name(member.name), facts, staged, temporary_files)


def _read_along(member: Member, reader: MessageReader) -> Iterator[bytes]:
    for chunk in member.chunks:
        yield chunk
        reader.feed(chunk)
