"""Turns the database drivers' failures into our own errors."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import exc

from stanford_api.errors import DiskFull, InvalidInput, Unavailable

_POSTGRES_DISK_FULL, _POSTGRES_READ_ONLY, _POSTGRES_NO_PRIVILEGE = "53100", "25006", "42501"
_SQLITE_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# A spent quota shows as one of these, and so does a full network disk.
_SQLITE_UNWRITABLE = (sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_FSYNC)


@contextmanager
def database_errors() -> Iterator[None]:
    """Raise errors that any caller may read. The driver's words stay in the cause, for the log."""
    try:
        yield
    except (exc.DataError, OverflowError, UnicodeEncodeError) as error:
        raise InvalidInput("A value is out of range or holds a forbidden character") from error
    except (exc.DBAPIError, exc.TimeoutError, sqlite3.Error) as error:
        cause = getattr(error, "orig", error)
        if getattr(cause, "sqlstate", None) == _POSTGRES_NO_PRIVILEGE:
            raise Unavailable("The database's role lacks a privilege") from cause
        if isinstance(error, exc.IntegrityError | exc.ProgrammingError):
            raise
        raise _outage(cause) from cause


@contextmanager
def operator_errors(*, may_quote_password: bool) -> Iterator[None]:
    """Raise errors that give the driver's own words in one line, for whoever opens the store.

    They name hosts and roles, so they are not for a request's reply.
    """
    try:
        yield
    except (Unavailable, exc.DBAPIError) as error:
        cause = error.orig if isinstance(error, exc.DBAPIError) else error.__cause__
        is_explained = isinstance(error, Unavailable) and error.code != Unavailable.code
        if cause is None or is_explained:
            raise
        if may_quote_password:
            words = "if the password in database_url holds an @, write it as %40"
        else:
            words = " ".join(str(cause).partition("\n")[0].split())
        raise Unavailable(f"The database cannot be used: {words}") from None


def is_read_only(cause: BaseException) -> bool:
    is_postgres = getattr(cause, "sqlstate", None) == _POSTGRES_READ_ONLY
    return is_postgres or sqlite_code(cause) == sqlite3.SQLITE_READONLY


def sqlite_code(cause: BaseException | None) -> int:
    """SQLite's primary result code, or 0 for any other error."""
    extended: int = getattr(cause, "sqlite_errorcode", 0)
    return extended & 0xFF


def _outage(cause: BaseException) -> DiskFull | Unavailable:
    is_postgres_full = getattr(cause, "sqlstate", None) == _POSTGRES_DISK_FULL
    if is_postgres_full or sqlite_code(cause) == sqlite3.SQLITE_FULL:
        return DiskFull("The database's disk is full")
    if getattr(cause, "sqlite_errorcode", None) in _SQLITE_UNWRITABLE:
        return Unavailable("The database's disk takes no writes", code="disk_error")
    if sqlite_code(cause) in _SQLITE_DAMAGE:
        message = "The database file is damaged. Restore a backup"
        return Unavailable(message, code="damaged_database")
    if is_read_only(cause):
        return Unavailable("The database is read-only")
    return Unavailable("The database cannot be used just now")
