"""The first half of taking reports in: unpack, read, hash and compress them, in one pass.

It needs no database, and imports none, so that a worker process starts quickly.
"""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from stanford_api.errors import FILE_FAULTS, StanfordError, UnsupportedType
from stanford_api.messages.archives.unpack import Member
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import MessageReader, UnknownMessage
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.storage.scratch import Scratch
from stanford_api.storage.staged import Staged, stage

if TYPE_CHECKING:
    from stanford_api.settings import Settings


@dataclass(frozen=True)
class StagedReport:
    """A report that has been read, and lies compressed in temporary files."""

    name: str | None
    facts: MessageFacts
    staged: Staged


@dataclass(frozen=True)
class Refusal:
    name: str | None
    error: StanfordError

    @property
    def is_instruction(self) -> bool:
        """Whether the file is one to send to a machine, and so was brought to the wrong place."""
        is_unknown = isinstance(self.error, UnknownMessage)
        return self.error.code == UnsupportedType.code and not is_unknown


@dataclass(frozen=True)
class Stager:
    """Reads uploads within an installation's limits."""

    scratch: Scratch
    versions: tuple[str, ...]
    max_bytes: int
    max_depth: int

    @classmethod
    def of(cls, settings: "Settings", scratch: Scratch) -> Self:
        max_bytes = int(settings.max_report_size)
        return cls(scratch, settings.file_versions, max_bytes, settings.max_xml_depth)

    def stage(
        self, upload: Upload, cleanup: ExitStack
    ) -> Generator[StagedReport | Refusal, None, None]:
        """Yield each file in the upload, or why it is refused.

        Temporary files that the caller has not removed by then go when `cleanup` closes.
        """
        members = reports_in(
            upload, max_bytes=self.max_bytes, max_depth=self.max_depth, spooler=self.scratch.spooled
        )
        try:
            with closing(members):
                for member in members:
                    try:
                        yield self._stage_member(member, cleanup)
                    except FILE_FAULTS as error:
                        yield refusal(original_name(member.name), error)
        except FILE_FAULTS as error:
            yield refusal(None, error)

    def _stage_member(self, member: Member, cleanup: ExitStack) -> StagedReport:
        reader = MessageReader(types=REPORT_TYPES, versions=self.versions, max_depth=self.max_depth)
        staged = stage(self.scratch, _read_along(member, reader))
        try:
            facts = reader.close()
        except BaseException:
            staged.remove()
            raise
        cleanup.callback(staged.remove)
        return StagedReport(original_name(member.name), facts, staged)


def refusal(name: str | None, error: StanfordError) -> Refusal:
    """Drop the error's traceback, which holds a parser's buffers. A zip can have thousands."""
    error.__context__ = error.__cause__ = None
    return Refusal(name, error.with_traceback(None))


def _read_along(member: Member, reader: MessageReader) -> Iterator[bytes]:
    for chunk in member.chunks:
        yield chunk
        reader.feed(chunk)
