"""The forwarding queue, and what keeps anything from being sent twice."""

from sqlalchemy import JSON, Boolean, Column, Double, ForeignKey, Index, Integer, Table, Text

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

# The stops that have been queued as work orders.
forward_stops = Table(
    "forward_stops",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine_id", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("reason_digest", Text, nullable=False),
    Column("started_at", Instant, nullable=False),
    Column("ended_at", Instant, nullable=False),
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
)

# How far each TOA4 account has been polled. `scope` is a digest of what was looked for.
forward_cursors = Table(
    "forward_cursors",
    metadata,
    Column("target", Text, primary_key=True),
    Column("scope", Text, nullable=False),
    Column("polled_at", Instant, nullable=False),
)
