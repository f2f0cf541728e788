"""Production figures: what each file said, and the rows that come of it.

A *record* is one version of a stem, partial load, spell of work or definition. It is stored once,
however many files repeat it, and *holdings* say which files do. The rows that queries read are
worked out from those two, so neither the order of arrival nor a deletion leaves a trace in them.

Amounts are whole numbers, so that a sum is the same in any order: millionths of a cubic metre,
grams, millilitres, seconds and metres. `added` and `changed` are readings of the state's `clock`.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    text,
)

from stanford_api.storage.tables.base import Instant, Serial, metadata

# One row, which every writer of these tables locks.
state = Table(
    "production_state",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    # Microseconds since 1970, but never the same twice and never going back.
    Column("clock", BigInteger, nullable=False),
    # What was withdrawn up to this reading is forgotten, so an older resume token is refused.
    Column("resumable_from", BigInteger, nullable=False),
    # Files up to this number have been put in `production_files`.
    Column("queued_to", BigInteger, nullable=False),
)

# No foreign key to `files`, since figures outlive their file.
readings = Table(
    "production_files",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("id", Text, nullable=False),
    Column("machine_id", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("received_at", Instant, nullable=False, index=True),
    # The CreationDate on the machine's own clock. Null until the file has been parsed.
    Column("local_time", Text),
    # When a reader may next claim it. Null once it has been read.
    Column("due_at", Instant),
    Column("attempt", Integer, nullable=False),
    # The keys of the definitions that a delta file needs from other files.
    Column("borrows", JSON(none_as_null=True)),
    Index(None, "machine_id", "created_at"),
    Index(
        "ix_production_files_unread",
        "number",
        sqlite_where=text("due_at IS NOT NULL"),
        postgresql_where=text("due_at IS NOT NULL"),
    ),
)

# One machine's records of one kind are numbered on from `id * 2**32`. So the thousands that a
# cumulative file repeats are one run of numbers, and one row of `holdings`.
series = Table(
    "production_series",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine_id", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("used", BigInteger, nullable=False),
    Index(None, "machine_id", "kind", unique=True),
    sqlite_autoincrement=True,
)

records = Table(
    "production_records",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    # The same in all versions of one thing.
    Column("key", Text, nullable=False, index=True),
    # JSON: the fields of a tuple in production/records.py, in their order.
    Column("body", Text, nullable=False),
    Column("object", BigInteger),
    Column("is_undated", Boolean, nullable=False),
    # For spells only: their series, and their seconds since 1970.
    Column("series", BigInteger),
    Column("starts", BigInteger),
    Column("ends", BigInteger),
    Index(
        "ix_production_records_spells",
        "series",
        "ends",
        sqlite_where=text("ends IS NOT NULL"),
        postgresql_where=text("ends IS NOT NULL"),
    ),
)

holdings = Table(
    "production_holdings",
    metadata,
    Column("file_number", BigInteger, ForeignKey("production_files.number"), primary_key=True),
    Column("attempt", Integer, primary_key=True),
    Column("first", BigInteger, primary_key=True),
    Column("last", BigInteger, nullable=False, index=True),
    Column("kind", Text, nullable=False),
)

# An object as files of one type describe it, between two sales of the machine. Access is decided
# on these rows. The id is that of a record, and the row stays for as long as `withdrawals` need it.
objects = Table(
    "production_objects",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("machine_id", Text, nullable=False, index=True),
    Column("type", Text, nullable=False),
    Column("object_id", Text, index=True),
    Column("user_id", Text),
    Column("name", Text),
    Column("contract_number", Text),
    Column("business_id", Text),
    Column("received_at", Instant, nullable=False),
    Column("changed", BigInteger, nullable=False),
)


def _rows(name: str, *columns: Column[Any]) -> Table:
    """Declare a table of rows. Species, operators and the like are the ids of records."""
    return Table(
        name,
        metadata,
        Column("record", Text, primary_key=True),
        Column("part", Text, primary_key=True),
        Column("object", BigInteger, nullable=False),
        Column("day", Text, nullable=False),
        *columns,
        # When it came to this object and day.
        Column("added", BigInteger, nullable=False),
        Column("changed", BigInteger, nullable=False),
        Index(f"ix_{name}_object", "object", "day", "record", "part"),
        sqlite_with_rowid=False,
    )


def _whole(*names: str) -> list[Column[Any]]:
    return [Column(name, BigInteger) for name in names]


def _texts(*names: str) -> list[Column[Any]]:
    return [Column(name, Text) for name in names]


WORK_AMOUNTS = (
    "processing_s",
    "terrain_travel_s",
    "other_work_s",
    "repair_s",
    "maintenance_s",
    "disturbance_s",
    "other_down_s",
    "break_s",
    "unutilised_s",
    "engine_s",
    "fuel_l",
    "distance_m",
)

stems = _rows(
    "production_stems",
    Column("time", Text, nullable=False),
    Column("time_is_estimated", Boolean, nullable=False),
    *_whole("species", "operator", "sub_object", "stem_number"),
    Column("processing", Text),
    Column("dbh_mm", Integer),
    Column("latitude", Double),
    Column("longitude", Double),
    *_whole("logs", "m3sub", "m3sob", "m3sub_estimated", "felled_m3sub"),
)

logs = _rows(
    "production_logs",
    *_whole("species", "operator", "product", "length_cm", "top_ob_mm", "top_ub_mm"),
    *_whole("m3sub", "m3sob", "m3sub_estimated", "m3_price"),
    Column("cutting_reason", Text),
)

loads = _rows(
    "production_loads",
    *_texts("time", "load"),
    Column("time_is_estimated", Boolean, nullable=False),
    *_whole("species", "operator", "product", "delivery", "landing", "load_number", "distance_m"),
    *_whole("load_m3sob", "load_m3sub", "load_m3_loose", "load_m3_biomass", "load_m3_bundles"),
    Column("load_kg", BigInteger),
)

work = _rows(
    "production_work",
    *_texts("start", "end", "stop_cause"),
    *_whole("operator", *WORK_AMOUNTS),
)

# The same work, cut at midnight.
work_days = _rows("production_work_days", *_whole("operator", *WORK_AMOUNTS))

stops = _rows("production_stops", *_texts("category", "cause"), *_whole("seconds"))

# Where a row used to be, for the clients that resume. It holds no figure.
withdrawals = Table(
    "production_withdrawals",
    metadata,
    Column("object", BigInteger, primary_key=True),
    Column("rows", Text, primary_key=True),
    Column("day", Text, primary_key=True),
    Column("record", Text, primary_key=True),
    Column("part", Text, primary_key=True),
    Column("changed", BigInteger, primary_key=True, index=True),
    Column("added", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# What a user could see when they last listed rows. It opens nothing: it tells what to send again
# or withdraw when their rights have changed. `business_id` is empty for no organisation.
seen = Table(
    "production_seen",
    metadata,
    Column("user_id", BigInteger, primary_key=True),
    Column("object", BigInteger, primary_key=True),
    Column("business_id", Text, primary_key=True),
    Column("is_visible", Boolean, nullable=False),
    Column("names_operators", Boolean, nullable=False),
    Column("changed", BigInteger, nullable=False),
)
