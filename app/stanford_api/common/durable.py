"""File operations that survive a power cut. Every lasting write goes through here."""

import errno
import os
import secrets
import sys
from collections.abc import Iterable
from pathlib import Path


def sync_folder(folder: Path) -> None:
    # Windows cannot open a folder; NTFS journals its entries.
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network and FAT mounts have no folder sync to offer.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def make_folder(folder: Path, mode: int = 0o777) -> None:
    if folder.is_dir():
        # That it exists does not show that whoever made it lived to sync it.
        try:
            sync_folder(folder.parent)
        except OSError as error:
            # A parent that we can neither read nor write has no entry of ours.
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
        return
    make_folder(folder.parent)
    folder.mkdir(mode, exist_ok=True)
    sync_folder(folder.parent)


def publish(synced: Path, target: Path) -> None:
    """Move a synced file to its lasting name. Raises FileExistsError rather than overwrite."""
    if sys.platform == "win32":
        synced.rename(target)
    else:
        try:
            os.link(synced, target)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            # FAT and many network mounts have no hard links.
            if target.exists():
                raise FileExistsError(errno.EEXIST, "File exists", str(target)) from None
            synced.rename(target)
        else:
            synced.unlink()
    sync_folder(target.parent)


def write_file(
    target: Path, chunks: Iterable[bytes], *, overwrite: bool = False, mode: int = 0o666
) -> None:
    """Write all of `target` or none of it. Raises FileExistsError unless `overwrite`."""
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            partial.replace(target)
            sync_folder(target.parent)
        else:
            publish(partial, target)
    finally:
        partial.unlink(missing_ok=True)
