"""Who there is, what they may do, and what they did."""

from sqlalchemy import Boolean, Column, ForeignKey, Index, Table, Text, false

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
    # Typed by the owner. Until then `model`, the make and model from its files, stands in.
    Column("name", Text),
    Column("model", Text),
    # The id in its files, where that is another machine's id here.
    Column("reports_as", Text, index=True),
    # Reports received up to this time came in under an earlier owner.
    Column("transferred_at", Instant),
    Column("revoked_key_used_at", Instant),
)

# Whose a removed machine was, so that another owner does not get its history along with its id.
removed_machines = Table(
    "removed_machines",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner_id", Serial, nullable=False),
)

# Users that an owner may grant rights to, although they have none left on that owner's machines.
former_guests = Table(
    "former_guests",
    metadata,
    Column("owner_id", Serial, ForeignKey("users.id", ondelete="CASCADE"), primary_key=True),
    Column("user_id", Serial, ForeignKey("users.id", ondelete="CASCADE"), primary_key=True),
)

# Each owner names organisations for itself, since a name could tell whom a competitor works for.
# The admins share the owner id 0.
organisation_names = Table(
    "organisation_names",
    metadata,
    Column("owner_id", Serial, primary_key=True, autoincrement=False),
    Column("business_id", Text, primary_key=True),
    Column("name", Text, nullable=False),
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

# One row for each type and period. Machine, BusinessID and type may each be "*".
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
    Column("figures_only", Boolean, nullable=False, server_default=false()),
    Index(None, "user_id", "machine_id", "business_id", "file_type"),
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
