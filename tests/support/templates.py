"""An empty database, migrated once and then copied, since migrating costs more than most tests."""

import atexit
import secrets
import shutil
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

from stanford_api.storage.database import Database
from stanford_api.storage.migrate import migrate


def migrate_once(location):
    with closing(Database(location)) as database:
        migrate(database)


@cache
def _sqlite_template():
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    migrate_once(path := Path(folder.name, "template.db"))
    return path


def copy_sqlite_template(path):
    """Each copy gets its own salt, by which backups tell installations apart."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    shutil.copyfile(_sqlite_template(), path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE installation SET password_salt = ?", [secrets.token_bytes(16)])
