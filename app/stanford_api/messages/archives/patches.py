"""A file as ranges of an earlier file and the bytes that are new.

docs/reference/sync.md has the format.
"""

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import brotli

from stanford_api.errors import Conflict, InvalidInput
from stanford_api.messages.archives.decompress import PIECE_BYTES, read_pieces, unbrotli
from stanford_api.messages.archives.differences import (
    Step,
    find_steps,
    joined,
    trimmed,
    with_tags_copied,
)

MAX_PART_BYTES = 256 * 1024

_MAGIC = b"SFP1"
_HEADER = struct.Struct(">Q32sB")
_COPY, _INSERT = b"C", b"I"
_RANGE, _LENGTH = struct.Struct(">QI"), struct.Struct(">I")
# A patch may hold this many steps, and one more for each so many bytes of its file.
_FREE_STEPS, _BYTES_PER_STEP = 1024, 256

# The better are many times slower, so they are for small patches, as a growing report makes.
_QUICK_QUALITY, _HIGH_QUALITY, _BEST_QUALITY = 6, 10, 11
_MAX_HIGH_QUALITY_BYTES, _MAX_BEST_QUALITY_BYTES = 1024 * 1024, 512 * 1024
# A few new stems may copy their tags from the stems before them. Among many, Brotli does better.
_MAX_FEW_STEMS_BYTES = 32 * 1024
# Trimming holds the base in memory. Beside a larger file's news, it would save nothing much.
_MAX_TRIMMED_BASE_BYTES = 8 * 1024 * 1024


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
        steps = trimmed(find_steps(pieces, [whole], base.size), whole)
    else:
        whole, steps = b"", find_steps(pieces, base.pieces, base.size)
    yield from _compressed(joined(steps), whole)


def _compressed(steps: Iterator[Step], base: bytes) -> Iterator[bytes]:
    """Yield the Brotli stream, with the more effort the less is new. `base` may be left empty."""
    head, size = [], 0
    for step in steps:
        head.append(step)
        size += len(_encoded(step))
        if size > _MAX_HIGH_QUALITY_BYTES:
            packer = brotli.Compressor(quality=_QUICK_QUALITY)
            yield from map(packer.process, map(_encoded, chain(head, steps)))
            yield packer.finish()
            return
    choices = [head]
    if base and size <= _MAX_FEW_STEMS_BYTES:
        finer = list(joined(with_tags_copied(head, base)))
        if len(finer) <= _FREE_STEPS:
            choices.append(finer)
    quality = _BEST_QUALITY if size <= _MAX_BEST_QUALITY_BYTES else _HIGH_QUALITY
    packed = (brotli.compress(b"".join(map(_encoded, each)), quality=quality) for each in choices)
    yield min(packed, key=len)


def _encoded(step: Step) -> bytes:
    if isinstance(step, range):
        return _COPY + _RANGE.pack(step.start, len(step))
    return _INSERT + _LENGTH.pack(len(step)) + step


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
