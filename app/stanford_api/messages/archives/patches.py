"""A file as ranges of an earlier file and the bytes that are new. docs/sync.md has the format."""

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import brotli

from stanford_api.errors import Conflict, InvalidInput
from stanford_api.messages.archives.chunks import MAX_CHUNK_BYTES, MIN_CHUNK_BYTES, cut_into_chunks
from stanford_api.messages.archives.decompress import PIECE_BYTES, read_pieces, unbrotli

MAX_PART_BYTES = 256 * 1024

_MAGIC = b"SFP1"
_HEADER = struct.Struct(">Q32sB")
_COPY, _INSERT = b"C", b"I"
_RANGE, _LENGTH = struct.Struct(">QI"), struct.Struct(">I")
_MAX_COPY_BYTES = 2**31
# A patch may hold this many steps, and one more for each so many bytes of its file.
_FREE_STEPS, _BYTES_PER_STEP = 1024, 256

_BROTLI_QUALITY = 6
_MAX_INDEXED_CHUNKS = 200_000


class UnusablePatch(Conflict):
    """The file may well be sound: send it again without a base, or whole."""

    code = "bad_patch"


@dataclass(frozen=True)
class Target:
    """The file that a patch makes."""

    size: int
    sha256: str


@dataclass(frozen=True)
class Base:
    id: str
    size: int
    pieces: Iterable[bytes]


def make_patch(target: Target, pieces: Iterable[bytes], base: Base | None) -> Iterator[bytes]:
    """Equal arguments give equal bytes, so a patch that is made again resumes its upload."""
    base_id = base.id.encode("ascii") if base else b""
    packer = brotli.Compressor(quality=_BROTLI_QUALITY)
    yield _MAGIC + _HEADER.pack(target.size, bytes.fromhex(target.sha256), len(base_id)) + base_id
    # Without a base the chunks only keep the steps' sizes in bounds.
    for step in _steps(pieces, base or Base("", 0, ())):
        yield packer.process(step)
    yield packer.finish()


def _steps(pieces: Iterable[bytes], base: Base) -> Iterator[bytes]:
    min_bytes = min(max(MIN_CHUNK_BYTES, base.size // _MAX_INDEXED_CHUNKS), MAX_CHUNK_BYTES // 2)
    offsets = _index(cut_into_chunks(base.pieces, min_bytes))
    new = bytearray()
    copy_start = copy_length = 0
    for chunk in cut_into_chunks(pieces, min_bytes):
        offset = offsets.get(_fingerprint(chunk))
        if copy_length and (offset != copy_start + copy_length or copy_length > _MAX_COPY_BYTES):
            yield _COPY + _RANGE.pack(copy_start, copy_length)
            copy_length = 0
        if new and (offset is not None or len(new) >= PIECE_BYTES):
            yield _INSERT + _LENGTH.pack(len(new)) + new
            new.clear()
        if offset is None:
            new += chunk
        else:
            copy_start = copy_start if copy_length else offset
            copy_length += len(chunk)
    if copy_length:
        yield _COPY + _RANGE.pack(copy_start, copy_length)
    if new:
        yield _INSERT + _LENGTH.pack(len(new)) + new


def _index(chunks: Iterable[bytes]) -> dict[bytes, int]:
    offsets: dict[bytes, int] = {}
    offset = 0
    for chunk in chunks:
        offsets.setdefault(_fingerprint(chunk), offset)
        offset += len(chunk)
    return offsets


def _fingerprint(chunk: bytes) -> bytes:
    return hashlib.sha256(chunk).digest()[:15]


class PatchReader:
    """Whatever the patch says, this yields at most `target.size` bytes, in bounded steps."""

    def __init__(self, source: IO[bytes]) -> None:
        if source.read(len(_MAGIC)) != _MAGIC:
            raise UnusablePatch("This server reads patches of format SFP1", code="unknown_format")
        self._pieces = read_pieces(source)
        self._buffer, self._position = b"", 0
        size, digest, id_length = _HEADER.unpack(self._take(_HEADER.size))
        self.target = Target(size, digest.hex())
        self.base_id = self._take(id_length).decode("latin-1") or None
        self._pieces = unbrotli(chain([self._buffer[self._position :]], self._pieces))
        self._buffer, self._position = b"", 0

    def rebuild(self, read_base: Callable[[int, int], bytes]) -> Iterator[bytes]:
        """`read_base(offset, length)` may return less only at the end of the base."""
        digest = hashlib.sha256()
        try:
            for piece in self._run(read_base):
                digest.update(piece)
                yield piece
        except InvalidInput as error:
            raise UnusablePatch(f"The patch cannot be unpacked. {error}") from None
        if digest.hexdigest() != self.target.sha256:
            raise UnusablePatch("The rebuilt file does not have the SHA-256 that the patch names")

    def _run(self, read_base: Callable[[int, int], bytes]) -> Iterator[bytes]:
        left = self.target.size
        steps_left = _FREE_STEPS + left // _BYTES_PER_STEP
        while left:
            offset, length = self._step()
            if not 0 < length <= left or not steps_left:
                raise UnusablePatch("The patch has an empty step, too long a step or too many")
            left, steps_left = left - length, steps_left - 1
            for done in range(0, length, PIECE_BYTES):
                wanted = min(PIECE_BYTES, length - done)
                piece = self._take(wanted) if offset is None else read_base(offset + done, wanted)
                if len(piece) != wanted:
                    raise UnusablePatch("The patch copies from beyond the end of its base")
                yield piece
        if self._position < len(self._buffer) or next(self._pieces, b""):
            raise UnusablePatch("The patch goes on after the end of its file")

    def _step(self) -> tuple[int | None, int]:
        """The offset in the base, or None for new bytes; and the length."""
        kind = self._take(1)
        if kind == _INSERT:
            return None, _LENGTH.unpack(self._take(_LENGTH.size))[0]
        if kind == _COPY:
            offset, length = _RANGE.unpack(self._take(_RANGE.size))
            return offset, length
        raise UnusablePatch("The patch has a step of an unknown kind")

    def _take(self, size: int) -> bytes:
        while len(self._buffer) - self._position < size:
            piece = next(self._pieces, None)
            if piece is None:
                raise UnusablePatch("The patch ends too early")
            self._buffer, self._position = self._buffer[self._position :] + piece, 0
        self._position += size
        return self._buffer[self._position - size : self._position]
