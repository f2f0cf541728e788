"""Reads zip archives. zipfile finds the members; it would not bound the memory to unpack them."""

import copy
import io
import struct
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, cast

from zlib_ng import zlib_ng

from stanford_api.errors import InvalidInput, TooLarge
from stanford_api.messages.archives import decompress
from stanford_api.messages.names import bare_name

ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08")
MAX_DIRECTORY_BYTES = 4 * 1024 * 1024

_ENCRYPTED = 0x41
_UTF8_NAME = 0x800
_LITTER = {".ds_store", "thumbs.db", "desktop.ini"}
_METHODS: dict[int, Callable[[Iterable[bytes]], Iterator[bytes]]] = {
    zipfile.ZIP_STORED: iter,
    zipfile.ZIP_DEFLATED: decompress.inflate_raw,
    zipfile.ZIP_BZIP2: decompress.unbzip2,
    zipfile.ZIP_LZMA: decompress.unlzma,
}


class _Guarded:
    """Keeps the offsets and sizes that an archive claims from reaching the real file."""

    def __init__(self, source: IO[bytes]):
        self._source = source
        self.size = source.seek(0, io.SEEK_END)
        self.tell = source.tell
        self.seekable = source.seekable
        self.fault: OSError | None = None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self.tell(), self.size)[whence]
        return self._source.seek(min(max(position, 0), self.size))

    def read(self, size: int = -1) -> bytes:
        if size > MAX_DIRECTORY_BYTES:
            message = f"The zip's list of members is over the limit of {MAX_DIRECTORY_BYTES} bytes"
            raise TooLarge(message, code="too_many_members")
        try:
            return self._source.read(size if size >= 0 else MAX_DIRECTORY_BYTES)
        except OSError as error:
            # zipfile would report a failing disk as "not a zip file".
            self.fault = error
            raise


def zip_members(source: IO[bytes]) -> list[tuple[str, Iterator[bytes]]]:
    """Return the bare name and the content of each file in the archive."""
    guarded = _Guarded(source)
    with _zip_faults(guarded):
        archive = zipfile.ZipFile(cast(IO[bytes], guarded))
    entries = archive.infolist()
    # A cut archive can end in the directory of a zip that is stored inside it.
    if entries and min(entry.header_offset for entry in entries) > len(ZIP_MAGICS[0]):
        raise decompress.truncated("zip")
    # Entries that share their bytes would have them read thousands of times.
    if sum(min(entry.compress_size, guarded.size) for entry in entries) > 2 * guarded.size:
        raise decompress.corrupt("zip", "its members overlap")
    return [
        (bare_name(path), _content(archive, entry, guarded))
        for entry in entries
        if _is_file(path := _path(entry))
    ]


@contextmanager
def _zip_faults(source: _Guarded) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise decompress.truncated("zip") from None
    except NotImplementedError as error:
        message = f"The zip uses a feature that is not supported: {error}"
        raise InvalidInput(message, code="unsupported_compression") from None
    except (zipfile.BadZipFile, ValueError, OverflowError, struct.error) as error:
        if source.fault:
            raise source.fault from None
        if "not a zip file" in str(error):
            raise decompress.truncated("zip") from None
        # zipfile's own words quote member names, which must stay out of logs.
        raise decompress.corrupt("zip", "its headers are damaged") from None


def _path(entry: zipfile.ZipInfo) -> str:
    path = entry.filename
    if not entry.flag_bits & _UTF8_NAME and path == entry.orig_filename:
        written = path.encode("cp437")
        try:
            path = written.decode()
        except UnicodeDecodeError:
            # The DOS code pages keep their Nordic letters where Windows-1252 has none.
            is_dos = any(0x80 <= byte < 0xA0 for byte in written)
            path = written.decode("cp850" if is_dos else "cp1252")
    return unicodedata.normalize("NFC", path).replace("\\", "/")


def _is_file(path: str) -> bool:
    *folders, name = path.lower().split("/")
    return not (path.endswith("/") or "__macosx" in folders or name in _LITTER or name[:2] == "._")


def _content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, source: _Guarded) -> Iterator[bytes]:
    if entry.flag_bits & _ENCRYPTED:
        raise InvalidInput("The zip is encrypted; send it without a password", code="encrypted")
    if entry.compress_type not in _METHODS:
        raise InvalidInput(
            f"The zip uses compression method {entry.compress_type}, which is not supported; "
            "use deflate",
            code="unsupported_compression",
        )
    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC
    size = checksum = 0
    with _zip_faults(source), archive.open(packed) as stream:
        for piece in _METHODS[entry.compress_type](decompress.read_pieces(stream)):
            size += len(piece)
            checksum = zlib_ng.crc32(piece, checksum)
            yield piece
    if (size, checksum) != (entry.file_size, entry.CRC):
        raise decompress.corrupt("zip", "a member does not match its checksum")
