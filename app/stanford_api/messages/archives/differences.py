"""Finds which parts of a file an earlier file has too. Only a patch's sender needs this."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from stanford_api.messages.archives.chunks import MAX_CHUNK_BYTES, MIN_CHUNK_BYTES, cut_into_chunks
from stanford_api.messages.archives.decompress import PIECE_BYTES

_MAX_COPY_BYTES = 2**30
_MAX_INDEXED_CHUNKS = 200_000
_MIN_COPY_BYTES, _LOOK_BACK_BYTES = 16, 16 * 1024

# A range of the base to copy, or bytes to insert.
Step = range | bytes


def find_steps(pieces: Iterable[bytes], base: Iterable[bytes], base_size: int) -> Iterator[Step]:
    """Yield a copy for each chunk that the base has too, and an insert for those between."""
    min_bytes = min(max(MIN_CHUNK_BYTES, base_size // _MAX_INDEXED_CHUNKS), MAX_CHUNK_BYTES // 2)
    offsets = _index(cut_into_chunks(base, min_bytes))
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


def trimmed(steps: Iterable[Step], base: bytes) -> Iterator[Step]:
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


def with_tags_copied(steps: Iterable[Step], base: bytes) -> Iterator[Step]:
    """Break each insert into copies of the text just before it in the base, and what differs.

    A new stem repeats the last ones in all but its figures.
    """
    stop = 0
    for step in steps:
        if isinstance(step, range):
            stop = step.stop
            yield step
            continue
        nearby, done, at = range(max(stop - _LOOK_BACK_BYTES, 0), stop), 0, 0
        while (at := step.find(b"<", at)) >= 0:
            copy = _longest_copy(step[at:], base, nearby)
            if copy:
                yield from (step[done:at], copy)
                done = at + len(copy)
            at += len(copy) or 1
        yield step[done:]


def _longest_copy(text: bytes, base: bytes, within: range) -> range:
    """Find the longest start of `text`. Of equals the first, as a repeated step packs well."""
    best, start, length = range(0), within.start, _MIN_COPY_BYTES
    while length <= len(text) and (start := base.find(text[:length], start, within.stop)) >= 0:
        best = range(start, start + _common_start(text, base[start : start + len(text)]))
        length = len(best) + 1
    return best


def _common_start(one: bytes, other: bytes) -> int:
    """Count the bytes with which both begin."""
    differences = (at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))


def joined(steps: Iterable[Step]) -> Iterator[Step]:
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


def _index(chunks: Iterable[bytes]) -> dict[bytes, int]:
    offsets: dict[bytes, int] = {}
    offset = 0
    for chunk in chunks:
        offsets.setdefault(_fingerprint(chunk), offset)
        offset += len(chunk)
    return offsets


def _fingerprint(chunk: bytes) -> bytes:
    return hashlib.sha256(chunk).digest()[:15]
