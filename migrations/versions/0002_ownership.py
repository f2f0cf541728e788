"""Names, clashing ids, ended rules and grants for figures only."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    pass
