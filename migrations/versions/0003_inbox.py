"""Instructions that are passed on, and acknowledged envelopes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("inbox_items", sa.Column("reason", sa.Text()))
    op.add_column("instructions", sa.Column("transmissions", sa.JSON(none_as_null=True)))
    op.create_index("ix_instructions_sender", "instructions", ["sender"])
    op.create_table(
        "acknowledgements",
        sa.Column(
            "file_number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False
        ),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text()),
        sa.Column("status", sa.Text()),
        sa.Column("error", sa.Text()),
        sa.PrimaryKeyConstraint("file_number", "position", name="pk_acknowledgements"),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name="fk_acknowledgements_file_number",
            ondelete="CASCADE",
        ),
    )
    op.create_index("ix_acknowledgements_id", "acknowledgements", ["id"])
