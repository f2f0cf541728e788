"""Where bytes are kept. Nothing is ever changed in place."""

import errno
import io
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, TypeVar

from stanford_api.common import durable
from stanford_api.errors import DiskFull, Unavailable

T = TypeVar("T")

PIECE_BYTES = 256 * 1024
_BLOBS_PER_FILE = 2
_WRITING_THREADS = 4


class DamagedBlob(Unavailable):
    code = "damaged_blob"

    def __init__(self) -> None:
        super().__init__("The stored copy of this file is missing or damaged")


class BlobStore(Protocol):
    """Keeps bytes under names. A failure is DiskFull or Unavailable."""

    def put(self, sources: Mapping[str, Path]) -> None:
        """Keep these files, which may be moved away, under names never used before. Durable."""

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


def side_by_side(write: Callable[[T], object], blobs: Collection[T]) -> None:
    """Do a slow write for each blob. Those of several files wait in threads, all at once."""
    if len(blobs) <= _BLOBS_PER_FILE:
        for blob in blobs:
            write(blob)
        return
    with ThreadPoolExecutor(_WRITING_THREADS, "blobs") as threads:
        list(threads.map(write, blobs))


class FolderBlobs:
    """Blobs as files, in subfolders named for the first two characters."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._synced_folders: set[Path] = set()
        durable.make_folder(root)

    def put(self, sources: Mapping[str, Path]) -> None:
        by_target = {self.path(name): source for name, source in sources.items()}
        with disk_errors():
            side_by_side(durable.sync_file, sources.values())
            # That a folder exists does not show that whoever made it lived to sync it.
            if unsynced := {target.parent for target in by_target} - self._synced_folders:
                for folder in unsynced:
                    folder.mkdir(exist_ok=True)
                durable.sync_folder(self._root)
                self._synced_folders |= unsynced
            durable.publish_all(by_target)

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
