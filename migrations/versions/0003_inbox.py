"""Instructions that are passed on, and acknowledged envelopes."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass
