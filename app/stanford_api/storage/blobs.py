"""Where bytes are kept. Nothing is ever changed in place."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from stanford_api.common import durable
from stanford_api.errors import DiskFull, Unavailable

PIECE_BYTES = 256 * 1024


class DamagedBlob(Unavailable):
    code = "damaged_blob"

    def __init__(self) -> None:
        super().__init__("The stored copy of this file is missing or damaged")


class BlobStore(Protocol):
    """Keeps bytes under names. A failure is DiskFull or Unavailable."""

    def put(self, name: str, source: Path) -> None:
        """Keep `source`, which may be moved away, under a name never used before. Durable."""

    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]:
        """Yield exactly that range, or raise."""

    def delete(self, name: str) -> None:
        """Remove a blob. It is safe to repeat."""

    def check(self) -> None:
        """Raise unless the store can be reached."""


@contextmanager
def disk_errors() -> Iterator[None]:
    """Turn an OSError inside the block into DiskFull or Unavailable."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFull("The disk is full") from error
        raise Unavailable(f"The disk cannot be used just now: {error.strerror}") from error


class FolderBlobs:
    """Blobs as files, in subfolders named for the first two characters."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._synced_folders: set[Path] = set()
        durable.make_folder(root)

    def put(self, name: str, source: Path) -> None:
        target = self.path(name)
        with disk_errors():
            durable.sync_file(source)
            # That the folder exists does not show that whoever made it lived to sync it.
            if target.parent not in self._synced_folders:
                target.parent.mkdir(exist_ok=True)
                durable.sync_folder(self._root)
                self._synced_folders.add(target.parent)
            durable.publish(source, target)

    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]:
        with disk_errors():
            try:
                # Without pathlib, which would cost as much as the read.
                file = io.FileIO(f"{self._root}/{name[:2]}/{name}")
            except FileNotFoundError:
                raise DamagedBlob from None
            with file:
                if start:
                    file.seek(start)
                while start < stop:
                    piece = file.read(min(PIECE_BYTES, stop - start))
                    if not piece:
                        raise DamagedBlob
                    start += len(piece)
                    yield piece

    def delete(self, name: str) -> None:
        target = self.path(name)
        with disk_errors():
            target.unlink(missing_ok=True)
            if target.parent.is_dir():
                durable.sync_folder(target.parent)

    def check(self) -> None:
        with disk_errors():
            self._root.stat()
        if not os.access(self._root, os.W_OK):
            raise Unavailable("The data folder is read-only")

    def path(self, name: str) -> Path:
        return self._root.joinpath(name[:2], name)
