"""Downloads that are made for one request: exports, and many reports as one zip."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from fastapi import Response

from stanford_api.common.dispositions import attachment
from stanford_api.reports.catalog import FileSummary
from stanford_api.web.downloads import LongDownload

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# Windows cannot unpack a name with one of these.
_UNFIT = str.maketrans(dict.fromkeys('<>:"/\\|?*', "_"))


def attachment_response(chunks: Iterator[bytes], media_type: str, name: str) -> Response:
    """Stream a download. It blocks for the first chunk, so that an early fault gets a page."""
    headers = {"content-disposition": attachment(name.translate(_UNFIT))}
    return LongDownload(chain([next(chunks, b"")], chunks), 200, headers, media_type)


def zipped(
    files: Iterable[FileSummary], read: Callable[[FileSummary], Iterable[bytes]]
) -> Iterator[bytes]:
    """Yield a zip of the reports, with no more than a piece of one in memory."""
    pipe, taken = _Pipe(), set[str]()
    with zipfile.ZipFile(pipe, "w") as archive:
        for file in files:
            entry = zipfile.ZipInfo(_free_name(file, taken), file.received_at.timetuple()[:6])
            entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, file.size
            entry.external_attr = 0o644 << 16
            with archive.open(entry, "w") as member:
                for piece in read(file):
                    member.write(piece)
                    yield pipe.drain()
    yield pipe.drain()


def _free_name(file: FileSummary, taken: set[str]) -> str:
    """Return the file's own name or, since machines repeat names, that name with its id."""
    name = file.name.translate(_UNFIT).strip(". ")
    if not name or name.casefold() in taken:
        name = f"{PurePosixPath(name).stem} {file.id}".strip()
    taken.add(name.casefold())
    return name


class _Pipe(io.RawIOBase):
    """Takes what zipfile writes. It cannot seek, so zipfile writes each entry once, in order."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: "ReadableBuffer") -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
