"""Instructions, stored once for each sending, and the inboxes that hold them."""

from sqlalchemy import JSON, Column, ForeignKey, Index, Integer, Table, Text

from stanford_api.storage.tables.base import Instant, Serial, metadata

WAITING, DELIVERED, WITHDRAWN = "waiting", "delivered", "withdrawn"
# Of an item that was passed on to another server, which delivers it.
HANDED_OVER, REFUSED, UNCERTAIN = "handed_over", "refused", "uncertain"

instructions = Table(
    "instructions",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("type", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("content_key", Text, ForeignKey("contents.key"), nullable=False, index=True),
    Column("sender", Text, nullable=False, index=True),
    Column("sent_at", Instant, nullable=False),
    # An envelope's TransmissionIDs, each with its TransmissionSender.
    Column("transmissions", JSON(none_as_null=True)),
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
    Column("reason", Text),
    Index(None, "state", "machine_id", "instruction_number"),
)

# The transmissions that each stored ena answers.
acknowledgements = Table(
    "acknowledgements",
    metadata,
    Column("file_number", Serial, ForeignKey("files.number", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("id", Text, nullable=False, index=True),
    Column("sender", Text),
    Column("status", Text),
    Column("error", Text),
)
