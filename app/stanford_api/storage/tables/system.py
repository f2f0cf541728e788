"""The installation itself, and the bytes that it stores."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, Table, Text

from stanford_api.storage.tables.base import Instant, metadata

# One row.
installation = Table(
    "installation",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("password_salt", LargeBinary, nullable=False),
    Column("has_started", Boolean, nullable=False),
    Column("sealed_at", Instant, nullable=False),
)

# A row comes before its blobs and goes after them, so that no blob is ever unaccounted for.
contents = Table(
    "contents",
    metadata,
    Column("key", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("started_at", Instant, nullable=False),
    Column("sha256", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("gzip_size", BigInteger, nullable=False),
    Column("br_size", BigInteger, nullable=False),
    Column("adler32", BigInteger, nullable=False),
    Index(None, "state"),
)

turns = Table(
    "turns",
    metadata,
    Column("name", Text, primary_key=True),
    Column("taken_at", Instant, nullable=False),
)

official_schemas = Table(
    "official_schemas",
    metadata,
    Column("name", Text, primary_key=True),
    Column("sha256", Text, nullable=False),
    Column("xsd", LargeBinary, nullable=False),
)
