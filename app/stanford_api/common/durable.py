"""File operations that survive a power cut. Every lasting write goes through here."""

import ctypes
import errno
import os
import secrets
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

_MOVEFILE_REPLACE_EXISTING, _MOVEFILE_WRITE_THROUGH = 0x1, 0x8


def sync_folder(folder: Path) -> None:
    """Make a folder's entries durable. Windows cannot, so `rename` writes through there."""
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
    """Make a folder and its parents, and make their entries durable."""
    if folder.is_dir():
        # That it exists does not show that whoever made it lived to sync it.
        try:
            sync_folder(folder.parent)
        except OSError as error:
            # A parent that we can neither read nor write has no entry of ours.
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
        return
    # A drive that is not there is its own parent.
    if folder.parent != folder:
        make_folder(folder.parent)
    folder.mkdir(mode, exist_ok=True)
    sync_folder(folder.parent)


def rename(source: Path, target: Path, *, overwrite: bool = True) -> None:
    """Rename in one step, and return once the new name is on the disk.

    Only Windows heeds `overwrite`. Elsewhere a rename always replaces: see `publish`.
    """
    if sys.platform == "win32":
        flags = _MOVEFILE_WRITE_THROUGH | (_MOVEFILE_REPLACE_EXISTING if overwrite else 0)
        kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
        if not kernel32.MoveFileExW(str(source), str(target), flags):
            error = ctypes.WinError(ctypes.get_last_error())
            error.filename = str(target)
            raise error
    else:
        source.rename(target)
        sync_folder(target.parent)


def publish(synced: Path, target: Path) -> None:
    """Move a synced file to its lasting name. Raises FileExistsError rather than overwrite."""
    publish_all({target: synced})


def publish_all(synced_by_target: Mapping[Path, Path]) -> None:
    """Do the same for several files, with one sync for each folder that they go to."""
    for target, synced in synced_by_target.items():
        _move_to_new_name(synced, target)
    for folder in dict.fromkeys(target.parent for target in synced_by_target):
        sync_folder(folder)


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
            rename(partial, target)
        else:
            publish(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _move_to_new_name(source: Path, target: Path) -> None:
    if sys.platform == "win32":
        rename(source, target, overwrite=False)
    else:
        try:
            os.link(source, target)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            # FAT and many network mounts have no hard links.
            if target.exists():
                raise FileExistsError(errno.EEXIST, "File exists", str(target)) from None
            source.rename(target)
        else:
            source.unlink()
