"""SQLite and PostgreSQL behind one set of transaction rules."""

import re
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, cast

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
from sqlalchemy.engine import ExceptionContext

from stanford_api.common import durable
from stanford_api.errors import InvalidInput, Unavailable
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.database_errors import (
    database_errors,
    is_read_only,
    operator_errors,
    sqlite_code,
)
from stanford_api.storage.lookup import Lookup

IDS_PER_QUERY = 500
"""How many values one IN list may hold. Both databases limit a statement's parameters."""

_WAIT_SECONDS = 30
_MAX_FOLDED_LETTERS = 12
_WRITER_LOCK = 0x5354414E
# The password ends at its first @, and the driver would quote the rest as a host's name.
_SECOND_AT_SIGN = re.compile(r"://[^:/]*:[^@]*@.*@")
_EMPTY_WRITE = "UPDATE installation SET id = id WHERE 0 = 1"

_POSTGRES_CONNECTION = {
    "client_encoding": "utf8",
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
    """Hands out transactions. Writers go one at a time on both databases, so both act alike."""

    def __init__(self, location: str | Path) -> None:
        url = _parse(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _create_engine(url, is_sqlite=self.is_sqlite)
        # SQLite's own waiting is a sleep loop, and unfair; a lock queues this process's writers.
        self._writer = threading.Lock()
        self._log_holder: Connection | None = None
        self._idle_drivers: list[sqlite3.Connection] = []
        self._may_quote_password = not self.is_sqlite and bool(
            _SECOND_AT_SIGN.search(str(location))
        )

    def operator_errors(self) -> AbstractContextManager[None]:
        """Inside this block, a failure names its cause in the driver's words."""
        return operator_errors(may_quote_password=self._may_quote_password)

    def check_writable(self) -> None:
        """Raise Unavailable unless writes are allowed. It changes nothing and waits for nobody."""
        with self.read() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(_EMPTY_WRITE)
                return
            connection.exec_driver_sql("PRAGMA busy_timeout = 0")
            try:
                connection.exec_driver_sql(_EMPTY_WRITE)
            except exc.OperationalError as error:
                # Busy means that somebody else is writing, so it can be done.
                if sqlite_code(error.orig) != sqlite3.SQLITE_BUSY:
                    raise
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {_WAIT_SECONDS * 1000}")

    def secure_log(self) -> None:
        """Make SQLite's write-ahead log durable as it was found, and keep it until `close`.

        A killed process can leave a commit there that was never synced, and a repeated request
        would be answered from it. SQLite also ignores a failure to sync the log's folder, and
        makes a new log whenever its last connection has closed, which a full disk forbids.
        """
        if not self.is_sqlite:
            return
        with database_errors():
            self._log_holder = holder = self.engine.connect()
            holder.exec_driver_sql("PRAGMA schema_version").all()
            log = Path(holder.exec_driver_sql("PRAGMA database_list").all()[0].file + "-wal")
        if log.exists():
            with disk_errors():
                durable.sync_file(log)
                durable.sync_folder(log.parent)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement sees all that was committed before it."""
        with database_errors(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection on which all statements see one moment, while writers go on."""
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

        Work that locks its own rows, or only appends, needs no write lock on PostgreSQL.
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
        """Return the first row of a prepared query, if there is one."""
        if not self.is_sqlite:
            with self.read() as connection:
                return connection.execute(lookup.statement, values).first()
        with database_errors():
            driver = self._take_driver()
            try:
                # Reading to the end releases the snapshot.
                rows = driver.execute(
                    lookup.sqlite_text, lookup.sqlite_parameters(values)
                ).fetchall()
            except BaseException:
                driver.close()
                raise
        self._idle_drivers.append(driver)
        return rows[0] if rows else None

    def contains(self, column: ColumnElement[str], text: str) -> ColumnElement[bool]:
        """Match text anywhere in a column, ignoring case beyond ASCII too, as SQL may not."""
        text = text.lower()
        for letter in sorted({char for char in text if not char.isascii()})[:_MAX_FOLDED_LETTERS]:
            capital = letter.upper()
            if len(capital) == 1:
                column = func.replace(column, capital, letter, type_=column.type)
        # SQLite's LIKE ignores case already, and lower() would double the cost of a scan.
        match = column.contains if self.is_sqlite else column.icontains
        return match(text, autoescape=True)

    def close(self) -> None:
        while self._idle_drivers:
            self._idle_drivers.pop().close()
        if self._log_holder is not None:
            self._log_holder.close()
        self.engine.dispose()

    def _take_driver(self) -> sqlite3.Connection:
        """Return an SQLite connection from outside the pool, which costs as much as a lookup."""
        try:
            return self._idle_drivers.pop()
        except IndexError:
            pooled = self.engine.raw_connection()
            pooled.detach()
            return cast(sqlite3.Connection, pooled.dbapi_connection)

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
            pool_use_lifo=True,
            pool_size=16 if is_sqlite else 20,
            # With SQLite nothing waits for a connection, so the event loop may take one. On
            # PostgreSQL an overflow would start and end a process for each request of a burst.
            max_overflow=-1 if is_sqlite else 0,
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

        @event.listens_for(engine, "checkout")
        def check(connection: WatchedConnection, _record: object, _proxy: object) -> None:
            if not connection.is_alive():
                raise exc.InvalidatePoolError

        @event.listens_for(engine, "handle_error")
        def reconnect_if_read_only(context: ExceptionContext) -> None:
            # After a failover, only a new connection reaches the server that takes writes.
            if is_read_only(context.original_exception):
                context.is_disconnect = True

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        for statement in _SQLITE_SESSION if is_sqlite else _POSTGRES_SESSION:
            connection.execute(statement)

    return engine
