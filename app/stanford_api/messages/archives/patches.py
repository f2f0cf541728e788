"""A file as ranges of an earlier file and the bytes that are new.

docs/reference/sync.md has the format.
"""

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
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
_MAX_COPY_BYTES = 2**30
# A patch may hold this many steps, and one more for each so many bytes of its file.
_FREE_STEPS, _BYTES_PER_STEP = 1024, 256

# The better is many times slower, so it is for small patches, as a growing report makes.
_QUICK_QUALITY, _HIGH_QUALITY = 6, 10
_MAX_HIGH_QUALITY_BYTES = 1024 * 1024
# Trimming holds the base in memory. Beside a larger file's news, it would save nothing much.
_MAX_TRIMMED_BASE_BYTES = 8 * 1024 * 1024
_MAX_INDEXED_CHUNKS = 200_000

# A range of the base to copy, or bytes to insert.
Step = range | bytes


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
    """Yield a patch. Equal arguments give equal bytes, so one that is made again resumes."""
    base_id = base.id.encode("ascii") if base else b""
    yield _MAGIC + _HEADER.pack(target.size, bytes.fromhex(target.sha256), len(base_id)) + base_id
    base = base or Base("", 0, ())
    if base.size <= _MAX_TRIMMED_BASE_BYTES:
        whole = b"".join(base.pieces)
        steps = _trimmed(_steps(pieces, replace(base, pieces=[whole])), whole)
    else:
        steps = _steps(pieces, base)
    yield from _compressed(map(_encoded, _joined(steps)))


def _compressed(steps: Iterator[bytes]) -> Iterator[bytes]:
    head, quality = bytearray(), _HIGH_QUALITY
    for step in steps:
        head += step
        if len(head) > _MAX_HIGH_QUALITY_BYTES:
            quality = _QUICK_QUALITY
            break
    packer = brotli.Compressor(quality=quality)
    yield from map(packer.process, chain([bytes(head)], steps))
    yield packer.finish()


def _steps(pieces: Iterable[bytes], base: Base) -> Iterator[Step]:
    """Yield a copy for each chunk that the base has too, and an insert for those between."""
    min_bytes = min(max(MIN_CHUNK_BYTES, base.size // _MAX_INDEXED_CHUNKS), MAX_CHUNK_BYTES // 2)
    offsets = _index(cut_into_chunks(base.pieces, min_bytes))
    new = bytearray()
    for chunk in cut_into_chunks(pieces, min_bytes):
        offset = offsets.get(_fingerprint(chunk))
        if new and (offset is not None or len(new) >= PIECE_BYTES):
            yield bytes(new)
            new.clear()
        if offset is None:
            new += chunk
        else:
            yield range(offset, offset + len(chunk))
    if new:
        yield bytes(new)


def _trimmed(steps: Iterable[Step], base: bytes) -> Iterator[Step]:
    """Let each copy reach as far into the insert beside it as the bytes agree.

    A chunk is new if one date in it is. Of a short step in a series, that is most of the patch.
    """
    start, end = range(0), range(len(base), len(base))
    before: Step = start
    for step, after in pairwise(chain(steps, [end])):
        previous, before = before, step
        if isinstance(step, range):
            yield step
            continue
        if isinstance(previous, range):
            same = _common_start(step, base[previous.stop : previous.stop + len(step)])
            yield range(previous.stop, previous.stop + same)
            step = step[same:]
        if isinstance(after, range):
            leading = base[max(after.start - len(step), 0) : after.start]
            same = _common_start(step[::-1], leading[::-1])
            yield from (step[: len(step) - same], range(after.start - same, after.start))
        else:
            yield step


def _common_start(one: bytes, other: bytes) -> int:
    """Count the bytes with which both begin."""
    differences = (at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))


def _joined(steps: Iterable[Step]) -> Iterator[Step]:
    """Drop empty steps, and make one copy of those that follow each other in the base."""
    copy = range(0)
    for step in filter(None, steps):
        if isinstance(step, range) and step.start == copy.stop and len(copy) < _MAX_COPY_BYTES:
            copy = range(copy.start, step.stop)
            continue
        if copy:
            yield copy
        copy = step if isinstance(step, range) else range(0)
        if isinstance(step, bytes):
            yield step
    if copy:
        yield copy


def _encoded(step: Step) -> bytes:
    if isinstance(step, range):
        return _COPY + _RANGE.pack(step.start, len(step))
    return _INSERT + _LENGTH.pack(len(step)) + step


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
    """Rebuilds a file. Whatever the patch says, that is `target.size` bytes at most."""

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
        """Yield the file. `read_base(offset, length)` may return less only at the base's end."""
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
        """Return the offset in the base, or None for new bytes; and the length."""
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
