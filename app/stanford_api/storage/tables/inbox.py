"""Instructions, stored once for each sending, and the inboxes that hold them."""

from sqlalchemy import Column, ForeignKey, Index, Table, Text

from stanford_api.storage.tables.base import Instant, Serial, metadata

WAITING, DELIVERED, WITHDRAWN = "waiting", "delivered", "withdrawn"

instructions = Table(
    "instructions",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("type", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("content_key", Text, ForeignKey("contents.key"), nullable=False, index=True),
    Column("sender", Text, nullable=False),
    Column("sent_at", Instant, nullable=False),
    sqlite_autoincrement=True,
)

inbox_items = Table(
    "inbox_items",
    metadata,
    Column(
        "instruction_number",
        Serial,
        ForeignKey("instructions.number", ondelete="CASCADE"),
        primary_key=True,
    ),
    Column("machine_id", Text, ForeignKey("machines.id", ondelete="CASCADE"), primary_key=True),
    Column("state", Text, nullable=False),
    Column("settled_at", Instant),
    Index(None, "state", "machine_id", "instruction_number"),
)
