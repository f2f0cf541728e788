"""Console sessions that were opened at an OpenID Connect provider."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    with op.batch_alter_table("console_sessions") as table:
        table.alter_column("credential_id", existing_type=SERIAL, nullable=True)
        table.add_column(sa.Column("issuer", sa.Text(), nullable=True))
        table.add_column(sa.Column("subject", sa.Text(), nullable=True))
        table.create_foreign_key(
            op.f("fk_console_sessions_issuer"),
            "identities",
            ["issuer", "subject"],
            ["issuer", "subject"],
            ondelete="CASCADE",
        )
