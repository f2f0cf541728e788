"""Reports, whom they are for, and what they add up to."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    false,
)

from stanford_api.storage.tables.base import Instant, Serial, metadata

files = Table(
    "files",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("type", Text, nullable=False),
    Column("version", Text, nullable=False),
    Column("machine_id", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("content_key", Text, ForeignKey("contents.key"), nullable=False, index=True),
    Column("created_at", Instant, nullable=False),
    Column("received_at", Instant, nullable=False, index=True),
    Column("is_unassigned", Boolean, nullable=False, index=True),
    Column("warnings", JSON, nullable=False),
    # The file has no readable CreationDate, and `created_at` is the time of reception.
    Column("is_undated", Boolean, nullable=False, server_default=false()),
    Column("is_delta", Boolean, nullable=False, server_default=false()),
    # The BusinessIDs that its products name. Null until a file from before schema 0002 is reread.
    Column("product_organisations", JSON(none_as_null=True)),
    Index(None, "machine_id", "received_at"),
    sqlite_autoincrement=True,
)


def _file_number(*, primary_key: bool) -> Column[int]:
    link = ForeignKey("files.number", ondelete="CASCADE")
    return Column("file_number", Serial, link, primary_key=primary_key, nullable=False)


file_objects = Table(
    "file_objects",
    metadata,
    _file_number(primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("object_id", Text, nullable=False, index=True),
    Column("user_id", Text, index=True),
    Column("name", Text),
    Column("contract_number", Text),
    Column("business_id", Text),
    Column("numbers", Text, nullable=False),
    # Whether the file gives the object an EndDate. Null in a file from before schema 0002.
    Column("has_ended", Boolean),
    # Loads that serve another object too, and lie beyond `numbers`.
    Column("shared_loads", Text),
)

# Whom a file is for, and since when. Every file has a row for "*", which only a wildcard grant
# matches, and one for each organisation. Type and machine are repeated for the indexes.
shares = Table(
    "shares",
    metadata,
    _file_number(primary_key=True),
    Column("business_id", Text, primary_key=True),
    Column("type", Text, nullable=False),
    Column("machine_id", Text, nullable=False),
    Column("shared_at", Instant, nullable=False),
    Column("by_rule", Boolean, nullable=False),
    Index(None, "business_id", "type", "shared_at"),
    Index(None, "machine_id", "business_id", "type", "shared_at"),
)

assignments = Table(
    "assignments",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine_id", Text, ForeignKey("machines.id"), nullable=False),
    Column("field", Text, nullable=False),
    Column("value", Text, nullable=False),
    Column("business_id", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    # Set when the machine leaves its owner. The rule then covers only what was received up to it.
    Column("ended_at", Instant),
    Index(None, "machine_id", "field", "value"),
    sqlite_autoincrement=True,
)

# Running totals, so that a long job shows no false gap when its first files expire.
objects = Table(
    "objects",
    metadata,
    Column("id", Text, primary_key=True),
    Column("machine_id", Text, nullable=False, index=True),
    Column("machine_key", Text),
    Column("key", Text),
    Column("user_id", Text),
    Column("name", Text),
    Column("contract_number", Text),
    Column("business_id", Text),
    Column("described_at", Instant, nullable=False),
    Column("last_open_at", Instant),
    Column("last_closed_at", Instant),
    Column("has_gaps", Boolean, nullable=False),
    Column("last_received_at", Instant, nullable=False, index=True),
)

# An object's stem or load numbers, cut into stretches, so that a file rewrites only those that it
# touches. `series` is "stems" or "loads", and `numbers` runs from `first` to `last`, with gaps.
object_numbers = Table(
    "object_numbers",
    metadata,
    Column("object_id", Text, ForeignKey("objects.id", ondelete="CASCADE"), primary_key=True),
    Column("series", Text, primary_key=True),
    Column("first", BigInteger, primary_key=True),
    Column("last", BigInteger, nullable=False),
    Column("numbers", Text, nullable=False),
)

machine_keys = Table(
    "machine_keys",
    metadata,
    Column("key", Text, primary_key=True),
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE"), primary_key=True),
)

rejections = Table(
    "rejections",
    metadata,
    Column("id", Text, primary_key=True),
    Column("machine_id", Text, index=True),
    Column("machine_is_certain", Boolean, nullable=False),
    Column("name", Text),
    Column("size", BigInteger, nullable=False, index=True),
    Column("content_encoding", Text, nullable=False),
    Column("content_key", Text, ForeignKey("contents.key"), index=True),
    Column("code", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("rejected_at", Instant, nullable=False),
    # The owner whose source brought it. A retry is bound to that owner's machines as well.
    Column("owner_id", Serial),
)

# Written with the file or its assignment, and emptied by forwarding. `business_id` is the
# organisation that an assignment added; it is null for a new file.
outbox = Table(
    "outbox",
    metadata,
    Column("id", Serial, primary_key=True),
    _file_number(primary_key=False),
    Column("business_id", Text),
    Column("at", Instant, nullable=False),
    Index(None, "file_number"),
    sqlite_autoincrement=True,
)
