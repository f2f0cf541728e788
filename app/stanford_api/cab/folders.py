"""Lists the files in watched folders, without opening any."""

import os
import stat
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stanford_api.messages.types import INSTRUCTION_TYPES

_SYSTEM_NAMES = ("system volume information", "$recycle.bin", "lost+found", "__macosx")
# Opening one of these on Windows would make its writer's rename fail.
_TEMPORARY_ENDINGS = (".tmp", ".temp", ".part", ".partial", ".crdownload", "~")
_INSTRUCTION_ENDINGS = tuple(f".{code}" for code in INSTRUCTION_TYPES)


@dataclass(frozen=True)
class FoundFile:
    path: Path
    signature: str
    """Changes when the file does."""
    modified_ns: int


@dataclass
class Listing:
    files: list[FoundFile] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    folders: dict[Path, int | None] = field(default_factory=dict)
    """When each was last changed."""

    def is_stale(self) -> bool:
        """Whether a folder has changed. That shows most new files, and a full pass the rest."""
        return any(_changed_at(folder) != then for folder, then in self.folders.items())


def signature_of(status: os.stat_result) -> str:
    # ctime shows a rewrite that kept size and date. Inodes are left out, as FAT renumbers them.
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def list_folders(roots: Sequence[Path], *, data_dir: Path, inbox_dir: Path | None) -> Listing:
    """List the files at any depth, but not the data folder's or the delivered instructions."""
    listing = Listing()
    # Real paths, so that a link can lead neither round in a circle nor into our own files.
    visited = {os.path.realpath(data_dir)}
    inbox = inbox_dir and os.path.realpath(inbox_dir)
    pending = list(roots)
    while pending:
        folder = pending.pop()
        real = os.path.realpath(folder)
        if real in visited:
            continue
        visited.add(real)
        skipped = _TEMPORARY_ENDINGS + (_INSTRUCTION_ENDINGS if real == inbox else ())
        listing.folders[folder] = _changed_at(folder)
        try:
            pending += _list_folder(folder, skipped, listing)
        except OSError as error:
            if folder in roots or not isinstance(error, FileNotFoundError):
                listing.problems.append(
                    f"The folder {folder} cannot be read: {error.strerror}. Is its drive connected?"
                )
    return listing


def _list_folder(folder: Path, skipped_endings: tuple[str, ...], listing: Listing) -> list[Path]:
    """Add one folder's files to the listing, and return its subfolders."""
    subfolders = []
    for path in folder.iterdir():
        name = path.name.lower()
        if name.startswith(".") or name in _SYSTEM_NAMES:
            continue
        try:
            status = path.stat()
        except FileNotFoundError:
            continue
        except OSError as error:
            listing.problems.append(f"{path} cannot be read: {error.strerror}.")
            continue
        if sys.platform == "win32" and status.st_file_attributes & stat.FILE_ATTRIBUTE_HIDDEN:
            continue
        if stat.S_ISDIR(status.st_mode):
            subfolders.append(path)
        elif stat.S_ISREG(status.st_mode) and not name.endswith(skipped_endings):
            listing.files.append(FoundFile(path, signature_of(status), status.st_mtime_ns))
    return subfolders


def _changed_at(folder: Path) -> int | None:
    try:
        return folder.stat().st_mtime_ns
    except OSError:
        return None
