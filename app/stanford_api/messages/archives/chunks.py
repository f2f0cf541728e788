"""Cuts a file where its content says, so that an insertion moves no cut that lies after it.

A rolling hash is too slow in Python, and StanForD offers something better: every record has a
key, in an element whose name ends in "Key". Those are the candidates for a cut, and a checksum
of the text since the last one picks every eighth or so. Only the sender cuts, so none of this is
part of the patch format.
"""

from collections.abc import Iterable, Iterator
from zlib import crc32

from stanford_api.messages.archives.decompress import peek

MIN_CHUNK_BYTES = 512
MAX_CHUNK_BYTES = 64 * 1024

_ANCHOR = b"Key>"
# Found in UTF-16 of either byte order.
_WIDE_ANCHOR = b"K\0e\0y\0>"
_CANDIDATES_PER_CUT = 8


def cut_into_chunks(pieces: Iterable[bytes], min_bytes: int = MIN_CHUNK_BYTES) -> Iterator[bytes]:
    """The cuts do not depend on how the bytes are divided into `pieces`."""
    head, pieces = peek(pieces, 4)
    anchor = _WIDE_ANCHOR if b"\0" in head else _ANCHOR
    buffer, start = b"", 0
    for piece in pieces:
        buffer, start = buffer[start:] + piece, 0
        while len(buffer) - start > MAX_CHUNK_BYTES:
            end = _next_cut(buffer, start, anchor, min_bytes)
            yield buffer[start:end]
            start = end
    while start < len(buffer):
        end = _next_cut(buffer, start, anchor, min_bytes)
        yield buffer[start:end]
        start = end


def _next_cut(buffer: bytes, start: int, anchor: bytes, min_bytes: int) -> int:
    limit, previous = min(start + MAX_CHUNK_BYTES, len(buffer)), start
    while (found := buffer.find(anchor, previous + 1, limit)) >= 0:
        if found - start >= min_bytes and not crc32(buffer[previous:found]) % _CANDIDATES_PER_CUT:
            return found
        previous = found
    # A long stretch without keys, such as a price matrix, is cut by length from its last key.
    return previous if previous - start >= min_bytes else limit
