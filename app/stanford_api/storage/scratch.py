"""Temporary files, on the data folder's disk, and the check that keeps that disk from filling."""

import secrets
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, BinaryIO, cast

from stanford_api.common import durable
from stanford_api.errors import DiskFull
from stanford_api.storage.blobs import disk_errors

if TYPE_CHECKING:
    from stanford_api.settings import Settings

_ABANDONED_SECONDS = 3600
_CHUNKS_PER_SPACE_CHECK = 32


class Scratch:
    def __init__(self, folder: Path, min_free_bytes: int) -> None:
        self.folder = folder
        self._min_free_bytes = min_free_bytes
        durable.make_folder(folder)

    def require_space(self, wanted_bytes: int = 0) -> None:
        with disk_errors():
            free = shutil.disk_usage(self.folder).free
        if free - wanted_bytes < self._min_free_bytes:
            raise DiskFull(
                f"The disk is nearly full: {free // 2**20} MiB is free, and no file is taken in "
                f"that would leave less than {self._min_free_bytes // 2**20} MiB"
            )

    def while_space(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for number, chunk in enumerate(chunks):
            if number % _CHUNKS_PER_SPACE_CHECK == 0:
                self.require_space()
            yield chunk

    def spool(self) -> BinaryIO:
        """Open a file with no name, which not even a kill leaves behind."""
        with disk_errors():
            file: IO[bytes] = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        return cast(BinaryIO, file)

    @contextmanager
    def spooled(self, chunks: Iterable[bytes]) -> Iterator[BinaryIO]:
        """Write the chunks to a `spool`, and rewind it. Writing stops when free space runs low."""
        file = self.spool()
        try:
            with disk_errors():
                file.writelines(self.while_space(chunks))
                file.seek(0)
            yield file
        finally:
            # Closing tries a failed write again.
            with suppress(OSError):
                file.close()

    def new_path(self) -> Path:
        return self.folder / secrets.token_hex(16)

    @contextmanager
    def path(self) -> Iterator[Path]:
        """Give the caller a path of its own, and remove whatever is there afterwards."""
        path = self.new_path()
        try:
            yield path
        finally:
            remove(path)

    def sweep(self) -> None:
        """Remove what killed processes left. Fresh files may be another live process's."""
        for path in self.folder.iterdir():
            with suppress(OSError):
                if abs(time.time() - path.stat().st_mtime) > _ABANDONED_SECONDS:
                    path.unlink()


def open_scratch(settings: "Settings") -> Scratch:
    """Return an installation's temporary folder, in a data folder that only its owner can read."""
    durable.make_folder(settings.data_dir, mode=0o700)
    return Scratch(settings.data_dir / "tmp", int(settings.min_free_space))


def remove(*paths: Path) -> None:
    """Delete temporary files. One that will not go is left to the sweep."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
