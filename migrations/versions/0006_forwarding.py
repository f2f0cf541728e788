"""What forwarding remembers of stops and readings."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass
