"""The checks that an instruction passes before it may reach a machine."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

from stanford_api.errors import FILE_FAULTS, InvalidInput, TooLarge
from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.messages.archives.spooling import Spooler, spool, spooled
from stanford_api.messages.archives.unpack import Member, Unpacker
from stanford_api.messages.collector import UNCLEAR_OWNER
from stanford_api.messages.envelopes import Part, may_be_message, open_envelope
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import read_message
from stanford_api.messages.schemas.official import OfficialSchemas
from stanford_api.messages.schemas.validation import first_violation
from stanford_api.messages.schemas.xsd import profile
from stanford_api.messages.types import INSTRUCTION_TYPES

MAX_ENVELOPE_DEPTH = 3
MAX_EMBEDDED_FILES = 1000
MAX_EMBEDDED_BYTES = 64 * 1024 * 1024
MAX_EMBEDDED_TOTAL_BYTES = 4 * MAX_EMBEDDED_BYTES
MAX_EMBEDDED_OBJECTS = 10_000

# An ena answers an envelope that the machine sent.
_ENCLOSED_TYPES = (*INSTRUCTION_TYPES, "ena")


def check_instruction(
    xml: Path,
    *,
    types: Collection[str],
    versions: Collection[str],
    max_depth: int = 100,
    official: OfficialSchemas | None = None,
) -> MessageFacts:
    """Read and validate an unpacked instruction, and every message inside it.

    Those are unpacked in its folder: the system's temporary one may be small, or lie in memory.
    """
    with xml.open("rb") as source:
        return _Check(versions, max_depth, official, xml.parent).message(source, types, level=0)


def _from_start(source: IO[bytes]) -> Iterator[bytes]:
    source.seek(0)
    return read_pieces(source)


@dataclass
class _Check:
    versions: Collection[str]
    max_depth: int
    official: OfficialSchemas | None
    scratch: Path
    embedded_files: int = 0
    embedded_bytes: int = 0
    embedded_objects: int = 0

    def message(self, source: IO[bytes], types: Collection[str], level: int) -> MessageFacts:
        chunks = partial(_from_start, source)
        facts = read_message(
            chunks(), types=types, versions=self.versions, max_depth=self.max_depth
        )
        violation = first_violation(chunks, profile(facts.type))
        if violation:
            message = f"The file is not a valid {facts.type.upper()}: {violation}"
            raise InvalidInput(message, code="invalid_instruction")
        violation = self.official.first_violation(chunks, facts) if self.official else None
        if violation:
            message = f"The file breaks the official {facts.version} schema at {violation}"
            raise InvalidInput(message, code="invalid_instruction")
        if UNCLEAR_OWNER in facts.warnings:
            raise InvalidInput(UNCLEAR_OWNER, code="invalid_instruction")
        return self._envelope(source, facts, level + 1) if facts.type == "env" else facts

    @property
    def _spooler(self) -> Spooler:
        return partial(spooled, folder=self.scratch)

    def _envelope(self, source: IO[bytes], facts: MessageFacts, level: int) -> MessageFacts:
        if level > MAX_ENVELOPE_DEPTH:
            message = f"Envelopes are nested deeper than the limit of {MAX_ENVELOPE_DEPTH}"
            raise TooLarge(message, code="too_deep")
        embedded: list[MessageFacts] = []
        with open_envelope(
            _from_start(source), max_depth=self.max_depth, spooler=self._spooler
        ) as envelope:
            if envelope.fault:
                raise envelope.fault
            for part in envelope.parts:
                embedded += self._part(part, envelope.chunks(part), level)
        warnings = [warning for inner in embedded for warning in inner.warnings]
        if envelope.has_external:
            warnings.append("The envelope refers to an external document, which was not checked")
        distinct = tuple(dict.fromkeys([*facts.warnings, *warnings]))
        return replace(facts, embedded=tuple(embedded), warnings=distinct)

    def _part(self, part: Part, chunks: Iterator[bytes], level: int) -> Iterator[MessageFacts]:
        try:
            unpacker = Unpacker(MAX_EMBEDDED_BYTES, spooler=self._spooler)
            for member in unpacker.stream(chunks, ""):
                with spool(self.scratch) as file:
                    self._copy(member, file, may_be_empty=part.is_attachment)
                    if not part.is_attachment or may_be_message(_from_start(file)):
                        facts = self.message(file, _ENCLOSED_TYPES, level)
                        self.embedded_objects += len(facts.objects)
                        _check_limit(self.embedded_objects, MAX_EMBEDDED_OBJECTS, "objects")
                        yield facts
        except FILE_FAULTS as error:
            what = "attachment" if part.is_attachment else "document"
            raise type(error)(
                f"In the {what} embedded at line {part.line}: {error}",
                # The envelope itself arrived whole, so waiting for the rest cannot help.
                code="invalid_instruction" if error.code in ("truncated", "empty") else error.code,
                entries=error.entries,
            ) from None

    def _copy(self, member: Member, file: IO[bytes], *, may_be_empty: bool) -> None:
        self.embedded_files += 1
        _check_limit(self.embedded_files, MAX_EMBEDDED_FILES, "files")
        try:
            for chunk in member.chunks:
                self.embedded_bytes += file.write(chunk)
                _check_limit(self.embedded_bytes, MAX_EMBEDDED_TOTAL_BYTES, "unpacked bytes")
        except InvalidInput as error:
            if not (may_be_empty and error.code == "empty"):
                raise


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLarge(f"The envelope holds more than the limit of {limit} {what}")
