"""Skogforsk's XSDs, kept in the database so that every replica has them."""

import hashlib
from pathlib import Path

from sqlalchemy import delete, insert, select

from stanford_api.messages.schemas.official import OfficialSchemas, collect_schemas
from stanford_api.storage.database import Database
from stanford_api.storage.tables.system import official_schemas

_compiled: dict[frozenset[tuple[str, str]], OfficialSchemas] = {}


def add_schemas(database: Database, path: Path) -> None:
    """Add to the installed ones, all or nothing. A file of the same name is replaced."""
    added = collect_schemas(path)
    OfficialSchemas(_stored(database) | added).compile_all()
    rows = [
        {"name": name, "sha256": hashlib.sha256(xsd).hexdigest(), "xsd": xsd}
        for name, xsd in added.items()
    ]
    with database.write() as connection:
        connection.execute(delete(official_schemas).where(official_schemas.c.name.in_(added)))
        connection.execute(insert(official_schemas), rows)


def clear_schemas(database: Database) -> None:
    with database.write() as connection:
        connection.execute(delete(official_schemas))


def installed_schemas(database: Database) -> OfficialSchemas | None:
    with database.read() as connection:
        rows = connection.execute(select(official_schemas.c.name, official_schemas.c.sha256))
        edition = frozenset((row.name, row.sha256) for row in rows)
    if not edition:
        return None
    schemas = _compiled.get(edition)
    if schemas is None:
        _compiled.clear()
        schemas = _compiled[edition] = OfficialSchemas(_stored(database))
    return schemas


def _stored(database: Database) -> dict[str, bytes]:
    with database.read() as connection:
        rows = connection.execute(select(official_schemas.c.name, official_schemas.c.xsd))
        return {row.name: row.xsd for row in rows}
