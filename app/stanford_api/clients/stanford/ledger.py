"""What a download folder remembers: every id listed, every file saved, and each object's totals."""

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from stanford_api.common.locks import is_locked, locked
from stanford_api.errors import Conflict, InvalidInput

_FORMAT = 1
_LONGEST_WAIT_SECONDS = 600
_TABLES = f"""
BEGIN;
CREATE TABLE listed (
    server TEXT NOT NULL, type TEXT NOT NULL, id TEXT NOT NULL,
    is_fetched INTEGER NOT NULL DEFAULT 0,
    is_gone INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    UNIQUE (server, type, id)
);
CREATE TABLE files (
    sha256 TEXT PRIMARY KEY, name TEXT NOT NULL, folded_name TEXT NOT NULL UNIQUE,
    is_placed INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX unplaced ON files (is_placed);
CREATE TABLE objects (id TEXT PRIMARY KEY, totals TEXT NOT NULL);
PRAGMA user_version = {_FORMAT};
COMMIT;
"""
_THIS_ID = "server = ? AND type = ? AND id = ?"


@dataclass(frozen=True)
class Wanted:
    type: str
    id: str
    is_gone: bool = False
    """The server has stopped listing and serving it, and the user has been told."""


class Ledger:
    """The ids of one server. Changes last once the `transaction` around them has ended."""

    def __init__(self, database: sqlite3.Connection, server: str) -> None:
        self.database = database
        self._server = server

    def transaction(self) -> sqlite3.Connection:
        return self.database

    def want(self, file_type: str, ids: Iterable[str]) -> None:
        self.database.executemany(
            "INSERT OR IGNORE INTO listed (server, type, id) VALUES (?, ?, ?)",
            ((self._server, file_type, each) for each in ids),
        )

    def wanted(self) -> list[Wanted]:
        """Return the unfetched. Those that failed most come last, and hold up no others."""
        rows = self.database.execute(
            "SELECT type, id, is_gone FROM listed WHERE server = ? AND NOT is_fetched "
            "ORDER BY attempts, rowid",
            [self._server],
        )
        return [Wanted(file_type, file_id, bool(is_gone)) for file_type, file_id, is_gone in rows]

    def note_fetched(self, file: Wanted) -> None:
        self.database.execute(
            f"UPDATE listed SET is_fetched = 1 WHERE {_THIS_ID}", [self._server, file.type, file.id]
        )

    def note_failure(self, file: Wanted, *, is_gone: bool) -> None:
        self.database.execute(
            f"UPDATE listed SET attempts = attempts + 1, is_gone = ? WHERE {_THIS_ID}",
            [is_gone, self._server, file.type, file.id],
        )


@contextmanager
def open_ledger(state: Path, server: str, on_wait: Callable[[], None]) -> Iterator[Ledger]:
    """Open a folder's ledger, waiting for any other pull that has it."""
    path = state / "ledger.db"
    try:
        with _exclusive(state / "lock", on_wait), closing(sqlite3.connect(path)) as database:
            _prepare(database, path)
            yield Ledger(database, server)
    except sqlite3.DatabaseError as error:
        raise InvalidInput(
            f"Cannot use the record of downloads, {path}: {error}", code="bad_ledger"
        ) from None


@contextmanager
def _exclusive(lock: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    busy = Conflict("Another pull is still using this folder", code="folder_in_use")
    if is_locked(lock):
        on_wait()
    # Waiting here rather than inside SQLite lets Ctrl-C through.
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    with ExitStack() as held:
        while True:
            try:
                held.enter_context(locked(lock, wait_seconds=0.1, busy=busy))
                break
            except Conflict:
                if time.monotonic() > deadline:
                    raise
        yield


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    # Not WAL, since office folders are often on a network drive.
    database.execute("PRAGMA journal_mode = TRUNCATE")
    database.execute("PRAGMA synchronous = FULL")
    (found,) = database.execute("PRAGMA user_version").fetchone()
    if found == 0:
        database.executescript(_TABLES)
    elif found != _FORMAT:
        raise InvalidInput(f"{path} was written by a newer version", code="bad_ledger")
