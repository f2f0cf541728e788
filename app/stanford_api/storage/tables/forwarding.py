"""The forwarding queue, and what keeps anything from being sent twice."""

from sqlalchemy import JSON, Boolean, Column, Double, ForeignKey, Index, Integer, Table, Text, true

from stanford_api.storage.tables.base import Instant, Serial, metadata

PENDING, HELD, PARKED = "pending", "held", "parked"
DONE, SKIPPED, DROPPED = "done", "skipped", "dropped"
OPEN = (PENDING, HELD, PARKED)

forwards = Table(
    "forwards",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine_id", Text, nullable=False, index=True),
    Column("target", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("file_number", Serial, ForeignKey("files.number", ondelete="SET NULL"), index=True),
    Column("file_id", Text),
    Column("state", Text, nullable=False),
    Column("summary", Text, nullable=False),
    Column("payload", JSON, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("next_attempt_at", Instant),
    Column("failing_since", Instant),
    Column("last_error", Text),
    # How many calls may have taken effect without their reply being seen.
    Column("doubts", Integer, nullable=False),
    Column("is_released", Boolean, nullable=False),
    Column("lease", Text),
    Column("leased_until", Instant, index=True),
    Index(None, "state", "target", "machine_id", "id"),
    sqlite_autoincrement=True,
)

# The tables below outlive the files, since an expired file can be imported again.

# The documents, samples and the like that have been queued.
forward_marks = Table(
    "forward_marks",
    metadata,
    Column("machine_id", Text, primary_key=True),
    Column("key", Text, primary_key=True),
)

# The stops of the kinds that get work orders, each joined from all its pieces.
forward_stops = Table(
    "forward_stops",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine_id", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("reason_digest", Text, nullable=False),
    Column("started_at", Instant, nullable=False),
    Column("ended_at", Instant, nullable=False),
    Column("is_finished", Boolean, nullable=False, server_default=true()),
    # `marker` and `details` are null in a row from schema 0001, which was always queued.
    Column("marker", Text),
    Column("details", JSON(none_as_null=True)),
    # The account and asset that an order was queued for, and its number once eMaint has it.
    Column("destination", Text),
    Column("order_number", Text),
    Index(None, "machine_id", "ended_at"),
)

# The last reading that was delivered, by which the next is judged.
forward_meters = Table(
    "forward_meters",
    metadata,
    Column("machine_id", Text, primary_key=True),
    Column("meter", Text, primary_key=True),
    Column("value", Double, nullable=False),
    Column("read_at", Instant, nullable=False),
    # Where it went. Null in a row from schema 0001.
    Column("destination", Text),
)

# How far each TOA4 account has been polled. `scope` is a digest of what was looked for.
forward_cursors = Table(
    "forward_cursors",
    metadata,
    Column("target", Text, primary_key=True),
    Column("scope", Text, nullable=False),
    Column("polled_at", Instant, nullable=False),
)

# Where the settings send a machine's or a user's data. Settings hold only ids and names, which can
# pass to somebody else, so a sale or a removal ends the row. Either of the first two is "".
forward_recipients = Table(
    "forward_recipients",
    metadata,
    Column("machine_id", Text, primary_key=True),
    Column("folded_name", Text, primary_key=True),
    Column("destination", Text, primary_key=True),
    Column("has_ended", Boolean, nullable=False),
)
