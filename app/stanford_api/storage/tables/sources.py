"""The places that files are collected from, and what each has brought."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Index, Integer, Table, Text

from stanford_api.storage.tables.base import Instant, Serial, metadata

sources = Table(
    "sources",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("location", Text, nullable=False),
    # Null for a source that delivers to the machines without an owner.
    Column("owner_id", Serial, ForeignKey("users.id")),
    Column("options", JSON, nullable=False),
    Column("encrypted_secrets", Text),
    Column("every_seconds", Integer, nullable=False),
    Column("is_paused", Boolean, nullable=False),
    Column("next_round_at", Instant, nullable=False),
    Column("last_round_at", Instant),
    Column("last_success_at", Instant),
    Column("is_failing", Boolean, nullable=False),
    Column("last_error", Text),
    Column("last_error_at", Instant),
    Column("note", Text),
    Column("reports", BigInteger, nullable=False),
    Column("refused", BigInteger, nullable=False),
    Column("last_report_at", Instant),
    # Where the last round found the File API, which spares the next one the search.
    Column("file_api_url", Text),
    sqlite_autoincrement=True,
)

# Each file or mail that a source has listed. It outlives the report, which so cannot return.
source_items = Table(
    "source_items",
    metadata,
    Column("source_id", Serial, ForeignKey("sources.id", ondelete="CASCADE"), primary_key=True),
    # A file's type, or a mail folder's UIDVALIDITY: what the id is unique within.
    Column("scope", Text, primary_key=True),
    Column("remote_id", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("tried_at", Instant),
    Index(None, "source_id", "state"),
)

# The machines that are reached through another File API server.
source_machines = Table(
    "source_machines",
    metadata,
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE"), primary_key=True),
    Column("source_id", Serial, ForeignKey("sources.id", ondelete="SET NULL")),
    Column("remote_id", Text, nullable=False),
    # The last contact that a source wrote. Any other in `machines` came from the machine's cab.
    Column("contact_at", Instant),
)
