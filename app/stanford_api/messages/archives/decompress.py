"""Decompressors that work in bounded pieces, however well the input compresses."""

import bz2
import lzma
from collections.abc import Iterable, Iterator
from io import BufferedIOBase
from itertools import chain
from typing import IO

import brotli
from zlib_ng import zlib_ng

from stanford_api.errors import InvalidInput, TooLarge

PIECE_BYTES = 256 * 1024
MAX_LZMA_DICTIONARY = 64 * 1024 * 1024
GZIP_MAGIC = b"\x1f\x8b"

# Each gzip member copies the rest of its piece, so many tiny members want small pieces.
_INFLATE_INPUT = 32 * 1024


def read_pieces(source: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
    while piece := source.read(PIECE_BYTES):
        yield piece


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes or fewer, and the whole stream again."""
    rest = iter(chunks)
    head = b""
    taken = []
    while len(head) < size and (chunk := next(rest, None)) is not None:
        taken.append(chunk)
        head += chunk[:size]
    return head[:size], chain(taken, rest)


def limited(chunks: Iterable[bytes], max_bytes: int) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > max_bytes:
            message = f"The file is larger than the limit of {max_bytes} bytes when unpacked"
            raise TooLarge(message, code="too_large")
        yield chunk


def empty() -> InvalidInput:
    return InvalidInput("The file is empty", code="empty")


def truncated(form: str) -> InvalidInput:
    return InvalidInput(f"The {form} data ends too early: the file is truncated", code="truncated")


def corrupt(form: str, reason: object) -> InvalidInput:
    return InvalidInput(f"The {form} data is corrupt: {reason}", code="corrupt")


def gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    return _inflate(chunks, "gzip", 16 + zlib_ng.MAX_WBITS)


def inflate_raw(chunks: Iterable[bytes]) -> Iterator[bytes]:
    return _inflate(chunks, "deflate", -zlib_ng.MAX_WBITS)


def inflate(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Undo HTTP's "deflate", which senders write both with and without the zlib wrapper."""
    head, chunks = peek(chunks, 2)
    wrapped = len(head) == 2 and head[0] & 0x8F == 8 and int.from_bytes(head) % 31 == 0
    yield from _inflate(chunks, "deflate", zlib_ng.MAX_WBITS) if wrapped else inflate_raw(chunks)


def _inflate(chunks: Iterable[bytes], form: str, window: int) -> Iterator[bytes]:
    inflater = zlib_ng.decompressobj(window)
    for data in slices(chunks, _INFLATE_INPUT):
        while True:
            if inflater.eof:
                data = data.lstrip(b"\0")
                if not data:
                    break
                if form != "gzip":
                    raise corrupt(form, "other bytes follow its end")
                inflater = zlib_ng.decompressobj(window)
            try:
                piece = inflater.decompress(data, PIECE_BYTES)
            except zlib_ng.error as error:  # type: ignore[misc]
                raise corrupt(form, str(error).rpartition(": ")[2]) from None
            if piece:
                yield piece
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            if not data and len(piece) < PIECE_BYTES:
                break
    if not inflater.eof:
        raise truncated(form)


def unbrotli(chunks: Iterable[bytes]) -> Iterator[bytes]:
    decoder = brotli.Decompressor()
    for data in chunks:
        while True:
            try:
                piece = decoder.process(data, output_buffer_limit=PIECE_BYTES)
            except brotli.error:
                raise corrupt("brotli", "it cannot be decoded") from None
            yield from slices([piece], PIECE_BYTES)
            if decoder.is_finished() or (not piece and decoder.can_accept_more_data()):
                break
            data = b""
    if not decoder.is_finished():
        raise truncated("brotli")


def unbzip2(chunks: Iterable[bytes]) -> Iterator[bytes]:
    return _drain(bz2.BZ2Decompressor(), chunks, "bzip2")


def unlzma(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Undo a zip's LZMA: four bytes of header, five of properties, then the raw stream."""
    head, chunks = peek(chunks, 9)
    if len(head) < 9:
        raise truncated("lzma")
    dictionary = int.from_bytes(head[5:], "little")
    if dictionary > MAX_LZMA_DICTIONARY:
        message = (
            f"The lzma data needs more than the limit of {MAX_LZMA_DICTIONARY} bytes of memory"
        )
        raise TooLarge(message, code="too_large")
    bits = {"lc": head[4] % 9, "lp": head[4] // 9 % 5, "pb": head[4] // 45}
    try:
        decoder = lzma.LZMADecompressor(
            lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA1, "dict_size": dictionary, **bits}]
        )
    except lzma.LZMAError as error:
        raise corrupt("lzma", error) from None
    yield from _drain(decoder, chain([next(chunks)[9:]], chunks), "lzma")


def _drain(
    decoder: bz2.BZ2Decompressor | lzma.LZMADecompressor, chunks: Iterable[bytes], form: str
) -> Iterator[bytes]:
    # The end mark is optional in a zip, whose own size and checksum show what is missing.
    for data in chunks:
        while not decoder.eof and (data or not decoder.needs_input):
            try:
                piece = decoder.decompress(data, PIECE_BYTES)
            except (OSError, lzma.LZMAError) as error:
                raise corrupt(form, error) from None
            data = b""
            if piece:
                yield piece


def slices(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    for chunk in chunks:
        for start in range(0, len(chunk), size):
            yield chunk[start : start + size]
