"""Brings a database up to this version's schema. Any number of processes may try at once."""

import time

from sqlalchemy import Connection, inspect

from stanford_api.common.bundled import bundled_folder
from stanford_api.errors import Conflict, Unavailable
from stanford_api.storage.database import Database


def known_revisions() -> list[str]:
    """List the schemas, oldest first, by their files' names. That saves loading Alembic."""
    scripts = (bundled_folder("migrations") / "versions").glob("[0-9]*.py")
    return sorted(script.name.partition("_")[0] for script in scripts)


def current_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    return None if revision is None else str(revision)


def migrate(database: Database) -> None:
    known = known_revisions()
    if database.is_sqlite:
        _use_write_ahead_log(database)
    with database.read() as connection:
        revision = current_revision(connection)
    if revision == known[-1]:
        return
    if revision is not None:
        require_known(revision)
    with database.write() as connection:
        upgrade(connection, "head")


def require_known(revision: str | None) -> str:
    """Return the revision, or raise Conflict if this version cannot open it."""
    if revision is None:
        raise Conflict("The database holds no installation", code="no_installation")
    if revision not in known_revisions():
        raise Conflict(
            f"This data was written by a newer version (schema {revision}). Upgrade the program.",
            code="newer_data",
        )
    return revision


def upgrade(connection: Connection, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(bundled_folder("migrations")).replace("%", "%%"))
    command.upgrade(config, revision)


def _use_write_ahead_log(database: Database) -> None:
    # While another process makes the same switch, SQLite answers "locked" without waiting.
    for attempts_left in reversed(range(20)):
        try:
            with database.read() as connection:
                # The switch commits after its one row, and fails in silence unless that is read.
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            return
        except Unavailable:
            if not attempts_left:
                raise
            # A connection whose switch failed claims from then on to have made it.
            database.engine.dispose()
            time.sleep(0.1)
