"""SQLite and PostgreSQL behind one set of transaction rules."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Engine,
    Table,
    create_engine,
    event,
    exc,
    func,
    make_url,
)
from sqlalchemy.dialects import postgresql, sqlite

from stanford_api.common import durable
from stanford_api.errors import DiskFull, InvalidInput, Unavailable
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.lookup import Lookup

_WAIT_SECONDS = 30
_MAX_FOLDED_LETTERS = 12
_WRITER_LOCK = 0x5354414E
_POSTGRES_DISK_FULL = "53100"
_SQLITE_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# A spent quota shows as one of these, and so does a full network disk.
_SQLITE_UNWRITABLE = (sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_FSYNC)

_POSTGRES_CONNECTION = {
    "connect_timeout": 5,
    "tcp_user_timeout": 20_000,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
}
_POSTGRES_SESSION = (
    f"SET lock_timeout = '{_WAIT_SECONDS}s'",
    # A replica that froze in mid-write must not hold the writers' lock for ever.
    "SET idle_in_transaction_session_timeout = '60s'",
    "SET jit = off",
)
_SQLITE_SESSION = (
    # The same as FULL with a write-ahead log. Without one, FULL can lose its last commit.
    "PRAGMA synchronous = EXTRA",
    "PRAGMA fullfsync = ON",
    "PRAGMA foreign_keys = ON",
    "PRAGMA secure_delete = ON",
    "PRAGMA journal_size_limit = 16777216",
)


class Database:
    """Writers take turns on both databases, so a rule that holds on one holds on the other."""

    def __init__(self, location: str | Path) -> None:
        url = _parse(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _create_engine(url, is_sqlite=self.is_sqlite)
        # SQLite's own waiting is a sleep loop, and unfair; a lock queues this process's writers.
        self._writer = threading.Lock()
        self._log_holder: Connection | None = None

    def secure_log(self) -> None:
        """Make SQLite's write-ahead log durable as it was found, and keep it until `close`.

        A killed process can leave a commit there that was never synced, and a repeated request
        would be answered from it. SQLite also ignores a failure to sync the log's folder, and
        makes a new log whenever its last connection has closed, which a full disk forbids.
        """
        if not self.is_sqlite:
            return
        with _translated():
            self._log_holder = holder = self.engine.connect()
            holder.exec_driver_sql("PRAGMA schema_version").all()
            log = Path(holder.exec_driver_sql("PRAGMA database_list").all()[0].file + "-wal")
        if log.exists():
            with disk_errors():
                durable.sync_file(log)
                durable.sync_folder(log.parent)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees all that was committed before it."""
        with _translated(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """All statements see one moment, and writers go on."""
        with self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    @contextmanager
    def write(self, *, write_lock: bool = True, dry_run: bool = False) -> Iterator[Connection]:
        """One transaction, durable when the block ends. Never nest two.

        Work that locks its own rows, or only appends, need not wait its turn on PostgreSQL.
        A dry run is rolled back.
        """
        with self._process_lock(needed=write_lock or self.is_sqlite), self.read() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
            if write_lock and not self.is_sqlite:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
            yield connection
            if dry_run:
                connection.rollback()
                return
            try:
                connection.commit()
            except BaseException:
                # The connection may still be inside the transaction.
                connection.invalidate()
                raise

    def look_up(self, lookup: Lookup, **values: object) -> Sequence[Any] | None:
        """The first row, if there is one."""
        if not self.is_sqlite:
            with self.read() as connection:
                return connection.execute(lookup.statement, values).first()
        with (
            _translated(),
            closing(self.engine.raw_connection()) as driver,
            closing(driver.cursor()) as cursor,
        ):
            cursor.execute(lookup.sqlite_text, lookup.sqlite_parameters(values))
            return cursor.fetchone()

    def contains(self, column: ColumnElement[str], text: str) -> ColumnElement[bool]:
        """Ignores case, also beyond ASCII, which the databases themselves may not."""
        text = text.lower()
        for letter in sorted({char for char in text if not char.isascii()})[:_MAX_FOLDED_LETTERS]:
            if len(capital := letter.upper()) == 1:
                column = func.replace(column, capital, letter, type_=column.type)
        # SQLite's LIKE ignores case already, and lower() would double the cost of a scan.
        match = column.contains if self.is_sqlite else column.icontains
        return match(text, autoescape=True)

    def close(self) -> None:
        if self._log_holder is not None:
            self._log_holder.close()
        self.engine.dispose()

    @contextmanager
    def _process_lock(self, *, needed: bool) -> Iterator[None]:
        if needed and not self._writer.acquire(timeout=_WAIT_SECONDS):
            raise Unavailable("The database is busy")
        try:
            yield
        finally:
            if needed:
                self._writer.release()


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    is_sqlite = connection.dialect.name == "sqlite"
    return sqlite.insert(table) if is_sqlite else postgresql.insert(table)


def _parse(location: str | Path) -> URL:
    if isinstance(location, Path):
        return URL.create("sqlite", database=str(location))
    try:
        url = make_url(location)
    except (exc.ArgumentError, ValueError):
        raise InvalidInput("database_url is not a URL", code="bad_setting") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InvalidInput(
        "database_url must be postgresql://… or name an SQLite file", code="bad_setting"
    )


def _create_engine(url: URL, *, is_sqlite: bool) -> Engine:
    defaults: dict[str, Any] = {"timeout": _WAIT_SECONDS} if is_sqlite else _POSTGRES_CONNECTION
    try:
        engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            connect_args={name: value for name, value in defaults.items() if name not in url.query},
            pool_pre_ping=not is_sqlite,
            pool_use_lifo=True,
            pool_size=16 if is_sqlite else 8,
            # With SQLite nothing waits for a connection, so the event loop may take one.
            max_overflow=-1 if is_sqlite else 12,
            pool_timeout=10,
            hide_parameters=True,
        )
    except ImportError:
        raise InvalidInput(
            "PostgreSQL needs the `postgres` extra: in a clone, pip install '.[postgres]'",
            code="missing_extra",
        ) from None

    if not is_sqlite:
        from stanford_api.storage.postgres import WatchedConnection

        @event.listens_for(engine, "do_connect")
        def connect(_dialect: object, _record: object, _arguments: object, options: Any) -> Any:
            return WatchedConnection.open(**options)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        for statement in _SQLITE_SESSION if is_sqlite else _POSTGRES_SESSION:
            connection.execute(statement)

    return engine


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (exc.DataError, OverflowError, UnicodeEncodeError) as error:
        raise InvalidInput("A value is out of range or holds a forbidden character") from error
    except (exc.IntegrityError, exc.ProgrammingError):
        raise
    except (exc.DBAPIError, exc.TimeoutError, sqlite3.Error) as error:
        cause = getattr(error, "orig", error)
        if (
            getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
            or getattr(cause, "sqlstate", None) == _POSTGRES_DISK_FULL
        ):
            raise DiskFull("The database's disk is full") from cause
        if getattr(cause, "sqlite_errorcode", None) in _SQLITE_UNWRITABLE:
            raise Unavailable("The database's disk takes no writes", code="disk_error") from cause
        if getattr(cause, "sqlite_errorcode", 0) & 0xFF in _SQLITE_DAMAGE:
            message = "The database file is damaged. Restore a backup"
            raise Unavailable(message, code="damaged_database") from cause
        raise Unavailable("The database cannot be used just now") from cause
