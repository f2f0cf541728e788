"""Pairing codes, and what a cab remembers of its folders and of refusals."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "pairing_codes",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text()),
        sa.Column("user_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite")),
        sa.Column("expires_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_pairing_codes"),
        sa.ForeignKeyConstraint(
            ["machine_id"], ["machines.id"], name="fk_pairing_codes_machine_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name="fk_pairing_codes_user_id", ondelete="CASCADE"
        ),
    )
    op.add_column("watched_files", sa.Column("scope", sa.Text(), nullable=False, server_default=""))
    op.add_column("watched_files", sa.Column("unfinished_since", sa.BigInteger()))
    op.add_column("sent_reports", sa.Column("refusal_code", sa.Text()))
    # A cab used to pass over envelopes and the newer types of report, also inside a zip.
    op.execute("DELETE FROM watched_files WHERE outcome = 'ignored'")
    op.execute("UPDATE watched_files SET outcome = 'taken_in_part' WHERE outcome = 'taken'")
