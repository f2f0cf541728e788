"""Finds the reports in what was delivered: in its archives, its mails and its envelopes."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

from stanford_api.errors import FILE_FAULTS, InvalidInput, StanfordError, TooLarge, UnsupportedType
from stanford_api.messages.archives.decompress import peek
from stanford_api.messages.archives.mails import is_mail, mail_parts
from stanford_api.messages.archives.spooling import Spooler, spooled
from stanford_api.messages.archives.unpack import Member, Unpacker, failed_member
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.envelopes import open_envelope
from stanford_api.messages.names import is_named_as_report
from stanford_api.messages.types import BY_ROOT, NAMESPACE, REPORT_TYPES, TYPES
from stanford_api.messages.xml.charsets import is_classic, other_format

MAX_ENCLOSURES = 8

_HEAD_BYTES = 64 * 1024
_ROOT_TAG = re.compile(
    rb"(?:[\s\x80-\xff]|<U\+FEFF>|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*+"
    rb"<(?:[\w.-]+:)?([\w.-]+)([^>]*)",
    re.DOTALL,
)


def reports_in(
    upload: Upload, *, max_bytes: int, max_depth: int = 100, spooler: Spooler = spooled
) -> Generator[Member, None, None]:
    """Yield each file in an upload that may be a report, for the reader to judge.

    In a mail or an envelope, what is plainly something else is passed over. One that holds nothing
    more, and any fault on the way, comes as a member that raises its error.
    """
    unpacker = Unpacker(max_bytes, sent_bytes=upload.size(), spooler=spooler)
    opener = _Opener(unpacker, max_depth, spooler)
    with closing(upload.members(max_bytes, spooler)) as members:
        for member in members:
            yield from opener.open(member, within=())


class _Opener:
    def __init__(self, unpacker: Unpacker, max_depth: int, spooler: Spooler):
        self._unpacker = unpacker
        self._max_depth = max_depth
        self._spooler = spooler

    def open(self, member: Member, within: tuple[str, ...]) -> Iterator[Member]:
        """Yield a member, or what it encloses. `within` lists the mails and envelopes around it."""
        try:
            head, chunks = peek(member.chunks, _HEAD_BYTES)
            root = _stanford_root(head)
            kind = "envelope" if root == TYPES["env"].root else "mail" if is_mail(head) else None
            if kind is not None:
                yield from self._enclosed(kind, chunks, within)
            elif not within or _may_be_report(member.name, head, root, within[-1]):
                yield Member(member.name, chunks)
        except FILE_FAULTS as error:
            if not (within and error.code == "empty" and not is_named_as_report(member.name)):
                yield failed_member(member.name, error)

    def _enclosed(
        self, kind: str, chunks: Iterator[bytes], within: tuple[str, ...]
    ) -> Iterator[Member]:
        if len(within) == MAX_ENCLOSURES:
            message = f"Mails and envelopes are nested deeper than the limit of {MAX_ENCLOSURES}"
            raise TooLarge(message, code="too_many_layers")
        has_yielded = False
        with closing(self._parts(kind, chunks)) as parts:
            for name, content in parts:
                self._unpacker.count_members(1, kind)
                for member in self._unpacker.stream(content, name):
                    for found in self.open(member, (*within, kind)):
                        has_yielded = True
                        yield found
        # A mailed envelope of instructions is listed, as a mailed instruction is.
        if not has_yielded and kind not in within:
            raise _holds_no_report(kind)

    def _parts(
        self, kind: str, chunks: Iterable[bytes]
    ) -> Generator[tuple[str, Iterator[bytes]], None, None]:
        if kind == "mail":
            yield from ((part.name, part.chunks) for part in mail_parts(chunks))
            return
        with open_envelope(chunks, max_depth=self._max_depth, spooler=self._spooler) as envelope:
            yield from ((part.name or "", envelope.chunks(part)) for part in envelope.parts)
            if envelope.fault:
                raise envelope.fault


def _stanford_root(head: bytes) -> str | None:
    """Return the name of the root element, if the file starts as a StanForD 2010 message."""
    # Without its zero bytes, UTF-16 reads as ASCII.
    tag = _ROOT_TAG.match(head.replace(b"\0", b""))
    if tag is None:
        return None
    name = tag[1].decode()
    return name if name in BY_ROOT or NAMESPACE.encode() in tag[2] else None


def _may_be_report(name: str | None, head: bytes, root: str | None, container: str) -> bool:
    if root is not None:
        is_instruction = root in BY_ROOT and not BY_ROOT[root].is_report
        return container == "mail" or not is_instruction
    is_closed_archive = other_format(head) is not None and not head.startswith(b"%PDF")
    return is_named_as_report(name) or is_closed_archive or is_classic(head[:256].decode("latin-1"))


def _holds_no_report(kind: str) -> StanfordError:
    if kind == "mail":
        return InvalidInput("The mail has no StanForD file attached", code="no_attachment")
    return UnsupportedType(
        "The file is of type ENV (StanForD2010Envelope), and holds no report",
        entries=(code.upper() for code in REPORT_TYPES),
    )
