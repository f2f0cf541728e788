"""Sources to collect files from."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "sources",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("owner_id", _SERIAL),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("encrypted_secrets", sa.Text()),
        sa.Column("every_seconds", sa.Integer(), nullable=False),
        sa.Column("is_paused", sa.Boolean(), nullable=False),
        sa.Column("next_round_at", sa.BigInteger(), nullable=False),
        sa.Column("last_round_at", sa.BigInteger()),
        sa.Column("last_success_at", sa.BigInteger()),
        sa.Column("is_failing", sa.Boolean(), nullable=False),
        sa.Column("last_error", sa.Text()),
        sa.Column("last_error_at", sa.BigInteger()),
        sa.Column("note", sa.Text()),
        sa.Column("reports", sa.BigInteger(), nullable=False),
        sa.Column("refused", sa.BigInteger(), nullable=False),
        sa.Column("last_report_at", sa.BigInteger()),
        sa.Column("file_api_url", sa.Text()),
        sa.PrimaryKeyConstraint("id", name="pk_sources"),
        sa.UniqueConstraint("name", name="uq_sources_name"),
        sa.ForeignKeyConstraint(["owner_id"], ["users.id"], name="fk_sources_owner_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "source_items",
        sa.Column("source_id", _SERIAL, nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("remote_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("tried_at", sa.BigInteger()),
        sa.PrimaryKeyConstraint("source_id", "scope", "remote_id", name="pk_source_items"),
        sa.ForeignKeyConstraint(
            ["source_id"], ["sources.id"], name="fk_source_items_source_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_source_items_source_id_state", "source_items", ["source_id", "state"])
    op.create_table(
        "source_machines",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("source_id", _SERIAL),
        sa.Column("remote_id", sa.Text(), nullable=False),
        sa.Column("contact_at", sa.BigInteger()),
        sa.PrimaryKeyConstraint("machine_id", name="pk_source_machines"),
        sa.ForeignKeyConstraint(
            ["machine_id"],
            ["machines.id"],
            name="fk_source_machines_machine_id",
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["source_id"], ["sources.id"], name="fk_source_machines_source_id", ondelete="SET NULL"
        ),
    )
