"""What the console remembers between requests, so that any replica can answer the next one."""

from sqlalchemy import JSON, Column, ForeignKey, ForeignKeyConstraint, LargeBinary, Table, Text

from stanford_api.storage.tables.base import Instant, Serial, metadata

# `digest` is a hash of the cookie. A session rests on a credential or on an identity.
console_sessions = Table(
    "console_sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column(
        "credential_id",
        Serial,
        ForeignKey("credentials.id", ondelete="CASCADE"),
        index=True,
    ),
    Column("expires_at", Instant, nullable=False),
    Column("issuer", Text),
    Column("subject", Text),
    ForeignKeyConstraint(
        ["issuer", "subject"], ["identities.issuer", "identities.subject"], ondelete="CASCADE"
    ),
)

# Forms that have been acted on. No link to the session: replacing one's own key ends that, and
# the new key has still to be shown. `location` is null while the work goes on.
console_submissions = Table(
    "console_submissions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("location", Text),
    Column("sealed_notice", LargeBinary),
    Column("expires_at", Instant, nullable=False),
)

# Checked instructions that wait to be confirmed. No link to the user, since a cascade would
# leave their bytes behind.
console_drafts = Table(
    "console_drafts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("user_id", Serial, nullable=False),
    Column("name", Text),
    Column("type", Text, nullable=False),
    Column("version", Text, nullable=False),
    Column("contents", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("content_key", Text, ForeignKey("contents.key"), nullable=False, index=True),
    Column("expires_at", Instant, nullable=False),
)
