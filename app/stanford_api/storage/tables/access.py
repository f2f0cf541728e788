"""Who there is, what they may do, and what they did."""

from sqlalchemy import Boolean, Column, ForeignKey, Index, Table, Text, UniqueConstraint

from stanford_api.storage.tables.base import Instant, Serial, metadata

users = Table(
    "users",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("name", Text, nullable=False),
    Column("folded_name", Text, nullable=False, unique=True),
    Column("is_admin", Boolean, nullable=False),
    # The machine owner who made this user; null when an admin did.
    Column("created_by", Serial, ForeignKey("users.id", ondelete="CASCADE"), index=True),
    Column("created_at", Instant, nullable=False),
    sqlite_autoincrement=True,
)

machines = Table(
    "machines",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner_id", Serial, ForeignKey("users.id"), index=True),
    Column("created_at", Instant, nullable=False),
    Column("last_contact_at", Instant),
    Column("synchronized_at", Instant),
)

credentials = Table(
    "credentials",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("user_id", Serial, ForeignKey("users.id", ondelete="CASCADE"), index=True),
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE"), index=True),
    Column("kind", Text, nullable=False),
    Column("digest", Text, nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
    Column("expires_at", Instant),
    sqlite_autoincrement=True,
)

identities = Table(
    "identities",
    metadata,
    Column("issuer", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("user_id", Serial, ForeignKey("users.id", ondelete="CASCADE"), nullable=False),
)

# One row for each type. Machine, BusinessID and type may each be "*".
grants = Table(
    "grants",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("user_id", Serial, ForeignKey("users.id", ondelete="CASCADE"), nullable=False),
    Column("machine_id", Text, nullable=False),
    Column("business_id", Text, nullable=False),
    Column("file_type", Text, nullable=False),
    Column("valid_from", Instant),
    Column("valid_until", Instant),
    UniqueConstraint("user_id", "machine_id", "business_id", "file_type"),
    Index(None, "machine_id", "business_id"),
)

# No foreign keys: the trail outlives what it speaks of.
audit = Table(
    "audit",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("at", Instant, nullable=False, index=True),
    Column("event", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("machine_id", Text),
    Column("subject", Text, index=True),
    Column("detail", Text),
    # The machine owner who may read this row: the owner at the time.
    Column("owner_id", Serial),
    Index(None, "owner_id", "id"),
    sqlite_autoincrement=True,
)
