"""What forwarding remembers of stops, readings and recipients."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for column in (
        sa.Column("is_finished", sa.Boolean(), nullable=False, server_default=sa.true()),
        sa.Column("marker", sa.Text()),
        sa.Column("details", sa.JSON()),
        sa.Column("destination", sa.Text()),
        sa.Column("order_number", sa.Text()),
    ):
        op.add_column("forward_stops", column)
    op.add_column("forward_meters", sa.Column("destination", sa.Text()))
    op.create_table(
        "forward_recipients",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("folded_name", sa.Text(), nullable=False),
        sa.Column("destination", sa.Text(), nullable=False),
        sa.Column("has_ended", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint(
            "machine_id", "folded_name", "destination", name="pk_forward_recipients"
        ),
    )
