"""Production figures. The stored reports are read afterwards, in the background."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

WHOLE = sa.BigInteger()
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.Text()
FLAG = sa.Boolean()

WORK_AMOUNTS = (
    "processing_s terrain_travel_s other_work_s repair_s maintenance_s disturbance_s "
    "other_down_s break_s unutilised_s engine_s fuel_l distance_m"
)


def upgrade() -> None:
    _add_queue()
    _add_records()
    _add_rows()
    _add_resuming()


def _add_queue() -> None:
    _table(
        "state",
        "id",
        _required(sa.Integer(), "id"),
        _required(WHOLE, "clock resumable_from queued_to"),
    )
    op.execute("INSERT INTO production_state VALUES (1, 0, 0, 0)")
    _table(
        "files",
        "number",
        _required(WHOLE, "number"),
        _required(TEXT, "id machine_id type"),
        _required(WHOLE, "created_at received_at"),
        _optional(TEXT, "local_time"),
        _optional(WHOLE, "due_at"),
        _required(sa.Integer(), "attempt"),
        _optional(sa.JSON(), "borrows"),
    )
    _index("files", "received_at")
    _index("files", "machine_id created_at")
    _partial_index("files", "unread", "number", "due_at IS NOT NULL")


def _add_records() -> None:
    op.create_table(
        "production_series",
        sa.Column("id", SERIAL, nullable=False),
        *_required(TEXT, "machine_id kind"),
        *_required(WHOLE, "used"),
        sa.PrimaryKeyConstraint("id", name="pk_production_series"),
        sqlite_autoincrement=True,
    )
    _index("series", "machine_id kind", unique=True)
    _table(
        "records",
        "id",
        _required(SERIAL, "id"),
        _required(TEXT, "key body"),
        _optional(WHOLE, "object"),
        _required(FLAG, "is_undated"),
        _optional(WHOLE, "series starts ends"),
    )
    _index("records", "key")
    _partial_index("records", "spells", "series ends", "ends IS NOT NULL")
    of_file = sa.ForeignKeyConstraint(
        ["file_number"], ["production_files.number"], name="fk_production_holdings_file_number"
    )
    _table(
        "holdings",
        "file_number attempt first",
        _required(WHOLE, "file_number"),
        _required(sa.Integer(), "attempt"),
        _required(WHOLE, "first last"),
        _required(TEXT, "kind"),
        [of_file],
    )
    _index("holdings", "last")
    _table(
        "objects",
        "id",
        _required(SERIAL, "id"),
        _required(TEXT, "machine_id type"),
        _optional(TEXT, "object_id user_id name contract_number business_id"),
        _required(WHOLE, "received_at changed"),
    )
    _index("objects", "machine_id")
    _index("objects", "object_id")


def _add_rows() -> None:
    _rows(
        "stems",
        _required(TEXT, "time"),
        _required(FLAG, "time_is_estimated"),
        _optional(WHOLE, "species operator sub_object stem_number"),
        _optional(TEXT, "processing"),
        _optional(sa.Integer(), "dbh_mm"),
        _optional(sa.Double(), "latitude longitude"),
        _optional(WHOLE, "logs m3sub m3sob m3sub_estimated felled_m3sub"),
    )
    _rows(
        "logs",
        _optional(WHOLE, "species operator product length_cm top_ob_mm top_ub_mm"),
        _optional(WHOLE, "m3sub m3sob m3sub_estimated m3_price"),
        _optional(TEXT, "cutting_reason"),
    )
    _rows(
        "loads",
        _optional(TEXT, "time load"),
        _required(FLAG, "time_is_estimated"),
        _optional(WHOLE, "species operator product delivery landing load_number distance_m"),
        _optional(WHOLE, "load_m3sob load_m3sub load_m3_loose load_m3_biomass load_m3_bundles"),
        _optional(WHOLE, "load_kg"),
    )
    amounts = f"operator {WORK_AMOUNTS}"
    _rows("work", _optional(TEXT, "start end stop_cause"), _optional(WHOLE, amounts))
    _rows("work_days", _optional(WHOLE, amounts))
    _rows("stops", _optional(TEXT, "category cause"), _optional(WHOLE, "seconds"))


def _add_resuming() -> None:
    _table(
        "withdrawals",
        "object rows day record part changed",
        _required(WHOLE, "object"),
        _required(TEXT, "rows day record part"),
        _required(WHOLE, "changed added"),
        sqlite_with_rowid=False,
    )
    _index("withdrawals", "changed")
    _table(
        "seen",
        "user_id object business_id",
        _required(WHOLE, "user_id object"),
        _required(TEXT, "business_id"),
        _required(FLAG, "is_visible names_operators"),
        _required(WHOLE, "changed"),
    )


def _required(kind, names: str) -> list:
    return [sa.Column(name, kind, nullable=False, autoincrement=False) for name in names.split()]


def _optional(kind, names: str) -> list:
    return [sa.Column(name, kind) for name in names.split()]


def _table(name: str, key: str, *groups: list, **options) -> None:
    op.create_table(
        f"production_{name}",
        *(each for group in groups for each in group),
        sa.PrimaryKeyConstraint(*key.split(), name=f"pk_production_{name}"),
        **options,
    )


def _rows(name: str, *groups: list) -> None:
    _table(
        name,
        "record part",
        _required(TEXT, "record part"),
        _required(WHOLE, "object"),
        _required(TEXT, "day"),
        *groups,
        _required(WHOLE, "added changed"),
        sqlite_with_rowid=False,
    )
    table = f"production_{name}"
    op.create_index(f"ix_{table}_object", table, ["object", "day", "record", "part"])


def _index(name: str, columns: str, **options) -> None:
    table = f"production_{name}"
    op.create_index("_".join(["ix", table, *columns.split()]), table, columns.split(), **options)


def _partial_index(name: str, label: str, columns: str, where: str) -> None:
    table, only = f"production_{name}", sa.text(where)
    op.create_index(
        f"ix_{table}_{label}", table, columns.split(), sqlite_where=only, postgresql_where=only
    )
