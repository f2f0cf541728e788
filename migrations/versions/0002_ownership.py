"""Names, clashing ids, ended rules, grants for figures only, and numbers in stretches."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
INSTANT = sa.BigInteger()


def upgrade() -> None:
    _add_columns()
    _add_tables()
    _unique_to_index("grants", ["user_id", "machine_id", "business_id", "file_type"])
    _unique_to_index("assignments", ["machine_id", "field", "value"], sqlite_autoincrement=True)
    _move_numbers()
    # Removing a machine used to take its rules away and leave their files unflagged.
    op.execute(
        """UPDATE files SET is_unassigned = TRUE WHERE NOT is_unassigned AND EXISTS (
            SELECT 1 FROM file_objects o
            WHERE o.file_number = files.number AND o.business_id IS NULL AND NOT EXISTS (
                SELECT 1 FROM assignments a WHERE a.machine_id = files.machine_id AND (
                    a.field = 'object' AND a.value = o.user_id
                    OR a.field = 'contract' AND a.value = o.contract_number)))"""
    )


def _add_columns() -> None:
    def flag(name: str) -> sa.Column[bool]:
        return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())

    for table, column in (
        ("machines", sa.Column("name", sa.Text())),
        ("machines", sa.Column("model", sa.Text())),
        ("machines", sa.Column("reports_as", sa.Text())),
        ("machines", sa.Column("transferred_at", INSTANT)),
        ("machines", sa.Column("revoked_key_used_at", INSTANT)),
        ("grants", flag("figures_only")),
        ("assignments", sa.Column("ended_at", INSTANT)),
        ("files", flag("is_undated")),
        ("files", flag("is_delta")),
        ("files", sa.Column("product_organisations", sa.JSON())),
        ("file_objects", sa.Column("has_ended", sa.Boolean())),
        ("file_objects", sa.Column("shared_loads", sa.Text())),
        ("rejections", sa.Column("owner_id", SERIAL)),
    ):
        op.add_column(table, column)
    op.create_index("ix_machines_reports_as", "machines", ["reports_as"])


def _add_tables() -> None:
    op.create_table(
        "removed_machines",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner_id", SERIAL, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_removed_machines"),
    )
    op.create_table(
        "former_guests",
        sa.Column("owner_id", SERIAL, nullable=False),
        sa.Column("user_id", SERIAL, nullable=False),
        *(
            sa.ForeignKeyConstraint(
                [column], ["users.id"], name=f"fk_former_guests_{column}", ondelete="CASCADE"
            )
            for column in ("owner_id", "user_id")
        ),
        sa.PrimaryKeyConstraint("owner_id", "user_id", name="pk_former_guests"),
    )
    op.create_table(
        "organisation_names",
        sa.Column("owner_id", SERIAL, nullable=False, autoincrement=False),
        sa.Column("business_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("owner_id", "business_id", name="pk_organisation_names"),
    )
    op.create_table(
        "object_numbers",
        sa.Column("object_id", sa.Text(), nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("first", sa.BigInteger(), nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("numbers", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["object_id"], ["objects.id"], name="fk_object_numbers_object_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("object_id", "series", "first", name="pk_object_numbers"),
    )


def _unique_to_index(table: str, columns: list[str], **options: bool) -> None:
    """Make the unique constraint a plain index. On SQLite that builds the table anew."""
    connection, suffix = op.get_bind(), "_".join([table, *columns])
    last_id = None
    if connection.dialect.name == "sqlite":
        counter = sa.text("SELECT seq FROM sqlite_sequence WHERE name = :name")
        last_id = connection.scalar(counter, {"name": table})
    with op.batch_alter_table(table, table_kwargs=options) as batch:
        batch.drop_constraint(f"uq_{suffix}", type_="unique")
    op.create_index(f"ix_{suffix}", table, columns)
    if last_id is not None:
        # Or the number of a removed rule would be given out again.
        counter_row = {"name": table, "seq": last_id}
        connection.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = :name"), counter_row)
        connection.execute(sa.text("INSERT INTO sqlite_sequence VALUES (:name, :seq)"), counter_row)


def _move_numbers() -> None:
    connection = op.get_bind()
    add = sa.text("INSERT INTO object_numbers VALUES (:id, :series, :first, :last, :numbers)")
    for series in ("stems", "loads"):
        stored = sa.text(f"SELECT id, {series} FROM objects WHERE {series} <> ''")
        for object_id, numbers in connection.execute(stored).all():
            first, *rest = (min(int(each), 2**63 - 1) for each in re.split("[,-]", numbers))
            ends = {"first": first, "last": rest[-1] if rest else first}
            connection.execute(add, {"id": object_id, "series": series, "numbers": numbers} | ends)
        op.execute(f"ALTER TABLE objects DROP COLUMN {series}")
