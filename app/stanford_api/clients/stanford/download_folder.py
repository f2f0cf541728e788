"""Puts downloads into the user's folder: each one whole, once, and over no other file.

A file is synced under its hash in the state folder, entered in the ledger, and only then moved to
its name. So whatever a kill interrupts is either unknown to the ledger, or can be finished.
"""

import hashlib
import os
import sqlite3
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from stanford_api.common import durable

STATE_FOLDER = ".stanford"


class DownloadFolder:
    """The user's folder, and the files on their way into it."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self._folder = folder
        self._database = database
        self._incoming = folder / STATE_FOLDER / "incoming"
        durable.make_folder(self._incoming)
        self._present = {_folded(path.name) for path in folder.iterdir()}

    @property
    def scratch(self) -> Path:
        return self._incoming / "download"

    def stage(self, chunks: Iterable[bytes]) -> str:
        """Write a file durably, and return its SHA-256, by which the other methods know it."""
        digest, partial = hashlib.sha256(), self._incoming / "partial"
        with partial.open("wb") as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        durable.rename(partial, self._incoming / digest.hexdigest())
        return digest.hexdigest()

    def staged_path(self, sha256: str) -> Path:
        return self._incoming / sha256

    def enter(self, sha256: str, name: str) -> bool:
        """Reserve a name, in the caller's transaction. False if these bytes were saved before."""
        if self._database.execute("SELECT 1 FROM files WHERE sha256 = ?", [sha256]).fetchone():
            return False
        name = self._free_name(name, sha256)
        self._database.execute(
            "INSERT INTO files (sha256, name, folded_name) VALUES (?, ?, ?)",
            [sha256, name, _folded(name)],
        )
        return True

    def settle(self) -> list[Path]:
        """Move what has been entered to its name, and clear away everything else."""
        unplaced = "SELECT sha256, name FROM files WHERE is_placed = 0 ORDER BY rowid"
        placed = [self._place(*row) for row in self._database.execute(unplaced).fetchall()]
        for leftover in self._incoming.iterdir():
            leftover.unlink()
        return placed

    def _place(self, sha256: str, name: str) -> Path:
        staged = self.staged_path(sha256)
        # If it is missing or already linked to its name, it was moved just before a kill.
        while staged.exists() and not _is_linked(staged, self._folder / name):
            try:
                durable.publish(staged, self._folder / name)
            except FileExistsError:
                name = self._free_name(name, sha256)
                with self._database:
                    self._database.execute(
                        "UPDATE files SET name = ?, folded_name = ? WHERE sha256 = ?",
                        [name, _folded(name), sha256],
                    )
        with self._database:
            self._database.execute("UPDATE files SET is_placed = 1 WHERE sha256 = ?", [sha256])
        return self._folder / name

    def _free_name(self, name: str, sha256: str) -> str:
        """Return a name never used here: an earlier file may have moved to where this will go."""
        used = "SELECT 1 FROM files WHERE folded_name = ?"
        return next(
            each
            for each in _variants(name, sha256)
            if _folded(each) not in self._present
            and not self._database.execute(used, [_folded(each)]).fetchone()
        )


def _is_linked(staged: Path, target: Path) -> bool:
    # Some network drives give every file the same inode number.
    return staged.stat().st_nlink > 1 and target.exists() and staged.samefile(target)


def _variants(name: str, sha256: str) -> Iterator[str]:
    stem, _, extension = name.rpartition(".")
    yield name
    yield f"{stem}-{sha256[:8]}.{extension}"
    for number in count(2):
        yield f"{stem}-{sha256[:8]}-{number}.{extension}"


def _folded(name: str) -> str:
    # Windows compares in upper case, where the dotless i is an I.
    return unicodedata.normalize("NFC", name.upper().casefold())
