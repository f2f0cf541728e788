"""Gets from the bytes that arrived to the files inside them, judging by content alone."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO

from stanford_api.errors import InvalidInput, StanfordError, TooLarge, UnknownEncoding
from stanford_api.messages.archives import decompress
from stanford_api.messages.archives.spooling import Spooler, spooled
from stanford_api.messages.archives.zips import ZIP_MAGICS, zip_members
from stanford_api.messages.names import bare_name
from stanford_api.messages.types import DELTA, TYPES

MAX_MEMBERS = 10_000
MAX_LAYERS = 4
MAX_ENCODINGS = 3
# An archive holds a site's worth of reports, each of which may be as large as the limit.
TOTAL_PER_LIMIT = 16
# Work stays in proportion to what was sent. Real reports pack to between a 10th and a 100th.
# The largest real ones fit in the free bytes, so packing well is never what loses a report.
FREE_BYTES, BYTES_PER_SENT_BYTE = 256 * 1024 * 1024, 300
FREE_MEMBERS, SENT_BYTES_PER_MEMBER = 1000, 200

_DECODERS: dict[str, Callable[[Iterable[bytes]], Iterator[bytes]]] = {
    "br": decompress.unbrotli,
    "gzip": decompress.gunzip,
    "x-gzip": decompress.gunzip,
    "deflate": decompress.inflate,
}
_GZIP_ENDING = re.compile(rf"\.gz(ip)?$|(?<=\.(?:{'|'.join([*TYPES, DELTA])}))z$", re.IGNORECASE)


@dataclass(frozen=True)
class Member:
    name: str | None
    chunks: Iterator[bytes]
    """Raises this member's own faults. Read it, or leave it, before asking for the next member."""


def check_content_encoding(value: str) -> None:
    _codings(value)


def decode_content(
    source: IO[bytes], content_encoding: str, *, max_bytes: int, sent_bytes: int | None = None
) -> Iterator[bytes]:
    """Undo an HTTP Content-Encoding. `sent_bytes` is as for `unpack`."""
    codings = _codings(content_encoding)
    chunks = decompress.read_pieces(source)
    for coding in reversed(codings):
        chunks = decompress.limited(_DECODERS[coding](_not_empty(chunks)), max_bytes)
        chunks = _in_proportion(chunks, sent_bytes)
    return decompress.limited(chunks, max_bytes)


def _in_proportion(chunks: Iterable[bytes], sent_bytes: int | None) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        _check_proportion(size, sent_bytes)
        yield chunk


def _check_proportion(size: int, sent_bytes: int | None) -> None:
    if sent_bytes is not None and size > max(FREE_BYTES, BYTES_PER_SENT_BYTE * sent_bytes):
        raise TooLarge(
            f"The upload unpacks to more than the limit of {BYTES_PER_SENT_BYTE} times its size, "
            "which no real file does"
        )


def _codings(value: str) -> list[str]:
    words = (word.strip().lower() for word in value.split(","))
    codings = [word for word in words if word not in ("", "identity")]
    if len(codings) > MAX_ENCODINGS or not _DECODERS.keys() >= set(codings):
        raise UnknownEncoding(
            f"Content-Encoding {value[:80]!r} is not supported; use at most {MAX_ENCODINGS} "
            "of br, gzip and deflate",
            entries=("br", "gzip", "deflate"),
        )
    return codings


def unpack(
    source: IO[bytes],
    name: str | None,
    *,
    max_bytes: int,
    max_total_bytes: int | None = None,
    sent_bytes: int | None = None,
    spooler: Spooler = spooled,
) -> Iterator[Member]:
    """Yield every file in a seekable `source`, which may be plain, gzip or zip.

    `max_bytes` limits each member, and `max_total_bytes` (16 times that by default) all of them.
    Given `sent_bytes`, the size of an upload, what comes out must be in proportion to it too.
    `spooler` holds a zip that is itself packed.
    """
    unpacker = Unpacker(
        max_bytes, max_total_bytes=max_total_bytes, sent_bytes=sent_bytes, spooler=spooler
    )
    source.seek(0)
    head, chunks = decompress.peek(decompress.read_pieces(source), 4)
    if not head:
        raise decompress.empty()
    if head in ZIP_MAGICS:
        yield from unpacker.archive(source, layer=1)
    else:
        yield from unpacker.stream(chunks, bare_name(name or ""))


class Unpacker:
    """Unpacks any number of streams within one set of limits, which are those of `unpack`."""

    def __init__(
        self,
        max_bytes: int,
        *,
        max_total_bytes: int | None = None,
        sent_bytes: int | None = None,
        spooler: Spooler,
    ):
        self._spooler = spooler
        self._sent_bytes = sent_bytes
        self._max_bytes = max_bytes
        self._max_total_bytes = max_total_bytes or TOTAL_PER_LIMIT * max_bytes
        self._total_bytes = 0
        self._members = 0

    def archive(self, source: IO[bytes], layer: int) -> Iterator[Member]:
        members = zip_members(source)
        if not members:
            raise InvalidInput("The zip holds no files", code="empty")
        self.count_members(len(members), "zip")
        for name, chunks in members:
            yield from self.stream(chunks, name, layer)

    def count_members(self, count: int, container: str) -> None:
        self._members += count
        if self._members > MAX_MEMBERS:
            message = f"The {container} holds more than the limit of {MAX_MEMBERS} files"
            raise TooLarge(message, code="too_many_members")
        if self._sent_bytes is not None:
            most = max(FREE_MEMBERS, self._sent_bytes // SENT_BYTES_PER_MEMBER)
            if self._members > most:
                message = f"The {container} holds more than the limit of {most} files for its size"
                raise TooLarge(message, code="too_many_members")

    def stream(self, chunks: Iterator[bytes], name: str, layer: int = 0) -> Iterator[Member]:
        try:
            head, chunks = decompress.peek(self._counted(_not_empty(chunks)), 4)
            is_gzip = decompress.GZIP_MAGIC.startswith(head[:2])
            if not is_gzip and not any(magic.startswith(head) for magic in ZIP_MAGICS):
                yield Member(name or None, chunks)
            elif layer >= MAX_LAYERS:
                message = f"The file is packed in more than the limit of {MAX_LAYERS} layers"
                raise TooLarge(message, code="too_many_layers")
            elif is_gzip:
                name = _GZIP_ENDING.sub("", name)
                yield from self.stream(decompress.gunzip(chunks), name, layer + 1)
            else:
                with self._spooler(chunks) as inner:
                    yield from self.archive(inner, layer + 1)
        except StanfordError as error:
            yield failed_member(name or None, error)

    def _counted(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        self._count(0)
        for chunk in decompress.limited(chunks, self._max_bytes):
            self._count(len(chunk))
            yield chunk

    def _count(self, size: int) -> None:
        self._total_bytes += size
        if self._total_bytes > self._max_total_bytes:
            message = f"The archive unpacks to more than the limit of {self._max_total_bytes} bytes"
            raise TooLarge(message, code="too_large")
        _check_proportion(self._total_bytes, self._sent_bytes)


def _not_empty(chunks: Iterable[bytes]) -> Iterator[bytes]:
    head, chunks = decompress.peek(chunks, 1)
    if not head:
        raise decompress.empty()
    yield from chunks


def failed_member(name: str | None, error: StanfordError) -> Member:
    """Return a member that raises `error` when it is read."""
    return Member(name, _failing(error))


def _failing(error: StanfordError) -> Iterator[bytes]:
    yield from ()
    raise error
