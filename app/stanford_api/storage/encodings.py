"""Makes the stored encodings of a file in one pass, and derives the other two from them."""

import hashlib
import struct
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import brotli
from zlib_ng import zlib_ng

from stanford_api.storage.blobs import PIECE_BYTES, BlobStore, DamagedBlob

Encoding = Literal["br", "gzip", "deflate", "identity"]

# gzip and deflate wrap the same compressed stream, so one blob serves both.
_GZIP_WINDOW = 31
_GZIP_HEADER_BYTES, _GZIP_TRAILER_BYTES = 10, 8
_ZLIB_HEADER, _ZLIB_TRAILER = b"\x78\x9c", struct.Struct(">I")

# Quality 5 gives under half of gzip's size on real reports; higher ones add little but time.
_BROTLI_QUALITY = 5
# On real reports, zlib-ng's level 5 is as small as zlib's 6.
_GZIP_LEVEL = 5
_CHUNKS_AHEAD = 4
_SMALL_BYTES = 256 * 1024


@dataclass(frozen=True)
class Content:
    """Stored bytes. `sha256` and `size` are those of the bytes as they were written."""

    key: str
    sha256: str
    size: int
    gzip_size: int
    br_size: int
    adler32: int

    def size_in(self, encoding: Encoding) -> int:
        if encoding == "deflate":
            wrapper = len(_ZLIB_HEADER) + _ZLIB_TRAILER.size
            return self.gzip_size - _GZIP_HEADER_BYTES - _GZIP_TRAILER_BYTES + wrapper
        return {"br": self.br_size, "gzip": self.gzip_size, "identity": self.size}[encoding]


def blob_names(key: str) -> tuple[str, str]:
    return f"{key}.gz", f"{key}.br"


def encode(key: str, chunks: Iterable[bytes], gzip_path: Path, br_path: Path) -> Content:
    """Hash the chunks, and write them as gzip and brotli.

    Past the start of a file, a thread does that while the caller parses: about equal work for two
    cores. A small file is done before a thread would have started.
    """
    digest, size, adler32 = hashlib.sha256(), 0, 1
    gzip = zlib_ng.compressobj(_GZIP_LEVEL, wbits=_GZIP_WINDOW)
    br = brotli.Compressor(quality=_BROTLI_QUALITY)
    with (
        gzip_path.open("xb") as gzip_file,
        br_path.open("xb") as br_file,
        ThreadPoolExecutor(1, "compress") as thread,
    ):

        def add(chunk: bytes) -> None:
            nonlocal adler32
            digest.update(chunk)
            adler32 = zlib_ng.adler32(chunk, adler32)
            gzip_file.write(gzip.compress(chunk))
            br_file.write(br.process(chunk))

        pending: list[Future[None]] = []
        for chunk in chunks:
            size += len(chunk)
            if size <= _SMALL_BYTES:
                add(chunk)
                continue
            pending.append(thread.submit(add, chunk))
            if len(pending) > _CHUNKS_AHEAD:
                pending.pop(0).result()
        for future in pending:
            future.result()
        gzip_file.write(gzip.flush())
        br_file.write(br.finish())
        return Content(key, digest.hexdigest(), size, gzip_file.tell(), br_file.tell(), adler32)


def read_encoded(
    blobs: BlobStore, content: Content, encoding: Encoding, start: int, stop: int
) -> Iterator[bytes]:
    gzip_name, br_name = blob_names(content.key)
    if encoding == "br":
        return blobs.read(br_name, start, stop)
    if encoding == "gzip":
        return blobs.read(gzip_name, start, stop)
    derive = _deflate if encoding == "deflate" else _plain
    pieces = derive(blobs, content)
    whole = (start, stop) == (0, content.size_in(encoding))
    return pieces if whole else _sliced(pieces, start, stop)


def is_intact(blobs: BlobStore, content: Content) -> bool:
    """Whether both stored encodings still unpack to the bytes that were written."""
    names = blob_names(content.key)
    return all(matches_digest(content, name, read_blob(blobs, content, name)) for name in names)


def blob_size(content: Content, name: str) -> int:
    return content.gzip_size if name.endswith(".gz") else content.br_size


def read_blob(blobs: BlobStore, content: Content, name: str) -> Iterator[bytes]:
    yield from blobs.read(name, 0, blob_size(content, name))


def unpack(name: str, packed: Iterable[bytes]) -> Iterator[bytes]:
    return _gunzip(packed) if name.endswith(".gz") else _unbrotli(packed)


def matches_digest(content: Content, name: str, packed: Iterable[bytes]) -> bool:
    """Whether the bytes of the blob `name` unpack to `content`."""
    digest, size, adler32 = hashlib.sha256(), 0, 1
    try:
        for piece in unpack(name, packed):
            digest.update(piece)
            size, adler32 = size + len(piece), zlib_ng.adler32(piece, adler32)
    except DamagedBlob:
        return False
    return (digest.hexdigest(), size, adler32) == (content.sha256, content.size, content.adler32)


def _deflate(blobs: BlobStore, content: Content) -> Iterator[bytes]:
    name = blob_names(content.key)[0]
    stream = blobs.read(name, _GZIP_HEADER_BYTES, content.gzip_size - _GZIP_TRAILER_BYTES)
    yield _ZLIB_HEADER + next(stream)
    yield from stream
    yield _ZLIB_TRAILER.pack(content.adler32)


def _plain(blobs: BlobStore, content: Content) -> Iterator[bytes]:
    return _gunzip(read_blob(blobs, content, blob_names(content.key)[0]))


def _gunzip(stream: Iterable[bytes]) -> Iterator[bytes]:
    # One piece is held back until the checksum has passed, so damage never looks like a whole file.
    gunzip, held = zlib_ng.decompressobj(_GZIP_WINDOW), b""
    try:
        for packed in stream:
            while piece := gunzip.decompress(packed, 4 * PIECE_BYTES):
                if held:
                    yield held
                held, packed = piece, gunzip.unconsumed_tail
    except zlib_ng.error:  # type: ignore[misc]
        raise DamagedBlob from None
    if not gunzip.eof:
        raise DamagedBlob
    yield held


def _unbrotli(stream: Iterable[bytes]) -> Iterator[bytes]:
    unpacker = brotli.Decompressor()
    try:
        for packed in stream:
            while piece := unpacker.process(packed, output_buffer_limit=4 * PIECE_BYTES):
                yield piece
                packed = b""
    except brotli.error:
        raise DamagedBlob from None
    if not unpacker.is_finished():
        raise DamagedBlob


def _sliced(pieces: Iterator[bytes], start: int, stop: int) -> Iterator[bytes]:
    offset = 0
    for piece in pieces:
        if offset + len(piece) > start:
            yield piece[max(start - offset, 0) : stop - offset]
        offset += len(piece)
        if offset >= stop:
            return
