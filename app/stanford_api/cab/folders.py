"""Lists the files in watched folders, without opening any."""

import os
import re
import stat
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stanford_api.messages.types import INSTRUCTION_TYPES

_SYSTEM_NAMES = ("system volume information", "$recycle.bin", "lost+found", "__macosx")
# Opening one of these on Windows would make its writer's rename fail.
_TEMPORARY_ENDINGS = (".tmp", ".temp", ".part", ".partial", ".crdownload", "~")
# What the cab itself puts in the import folder. An envelope there may hold another's report.
_DELIVERED = re.compile(rf"[0-9]{{6}}_.*\.({'|'.join(INSTRUCTION_TYPES)})", re.DOTALL)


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
        listing.folders[folder] = _changed_at(folder)
        try:
            pending += _list_folder(folder, listing, is_inbox=real == inbox)
        except OSError as error:
            if folder in roots or not isinstance(error, FileNotFoundError):
                listing.problems.append(
                    f"The folder {folder} cannot be read: {error.strerror}. Is its drive connected?"
                )
    return listing


def _list_folder(folder: Path, listing: Listing, *, is_inbox: bool) -> list[Path]:
    """Add one folder's files to the listing, and return its subfolders."""
    subfolders = []
    for path in folder.iterdir():
        name = path.name.lower()
        if (
            name.startswith(".")
            or name in _SYSTEM_NAMES
            or (is_inbox and _DELIVERED.fullmatch(name))
        ):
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
        elif stat.S_ISREG(status.st_mode) and not name.endswith(_TEMPORARY_ENDINGS):
            listing.files.append(FoundFile(path, signature_of(status), status.st_mtime_ns))
    return subfolders


def _changed_at(folder: Path) -> int | None:
    try:
        return folder.stat().st_mtime_ns
    except OSError:
        return None
