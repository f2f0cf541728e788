"""What a cab remembers, and what a fleet service keeps for its cabs."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ForeignKey,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from stanford_api.storage.tables.base import Instant, Serial, metadata

# What the running server leaves for `stanford status`.
cab_notes = Table(
    "cab_notes",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", JSON, nullable=False),
)

# Spares reading a file again. `path_key` is a hash, since a path need not be valid text.
watched_files = Table(
    "watched_files",
    metadata,
    Column("path_key", Text, primary_key=True),
    Column("signature", Text, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("rejection_id", Text),
    # Whose memory this is: a folder source's, or the cab's if it is empty.
    Column("scope", Text, nullable=False, server_default=""),
    Column("unfinished_since", Instant),
)

# Outlives the reports, so that an expired one is not taken in again under any name.
taken_files = Table("taken_files", metadata, Column("digest", Text, primary_key=True))

# A row makes that machine's reports owed, whatever flags the server is started with.
upstreams = Table(
    "upstreams",
    metadata,
    Column("machine_id", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("last_contact_at", Instant),
    Column("synchronized_at", Instant),
)

# The upstream's answer to a report. `refusal` is null for one that it accepted.
sent_reports = Table(
    "sent_reports",
    metadata,
    Column("file_number", Serial, ForeignKey("files.number", ondelete="CASCADE"), primary_key=True),
    Column("answered_at", Instant, nullable=False),
    Column("refusal", Text),
    Column("refusal_code", Text),
)

# Files that the cab refused and has passed on, so that the owner sees them too.
sent_rejections = Table(
    "sent_rejections",
    metadata,
    Column("rejection_id", Text, ForeignKey("rejections.id", ondelete="CASCADE"), primary_key=True),
)

patch_parts = Table(
    "patch_parts",
    metadata,
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE"), primary_key=True),
    Column("patch_id", Text, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("size", Integer, nullable=False),
    Column("received_at", Instant, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# A code without a machine adds one. One without a user was made at the server's own terminal.
pairing_codes = Table(
    "pairing_codes",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE")),
    Column("user_id", Serial, ForeignKey("users.id", ondelete="CASCADE")),
    Column("expires_at", Instant, nullable=False),
)
