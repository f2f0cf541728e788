"""The first schema."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
INSTANT = sa.BigInteger()


def upgrade() -> None:
    op.create_table(
        "audit",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("at", INSTANT, nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.Column("owner_id", SERIAL, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_audit_at"), "audit", ["at"], unique=False)
    op.create_index(op.f("ix_audit_owner_id_id"), "audit", ["owner_id", "id"], unique=False)
    op.create_index(op.f("ix_audit_subject"), "audit", ["subject"], unique=False)
    op.create_table(
        "cab_notes",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_cab_notes")),
    )
    op.create_table(
        "console_submissions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=True),
        sa.Column("sealed_notice", sa.LargeBinary(), nullable=True),
        sa.Column("expires_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_console_submissions")),
    )
    op.create_table(
        "contents",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("started_at", INSTANT, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("gzip_size", sa.BigInteger(), nullable=False),
        sa.Column("br_size", sa.BigInteger(), nullable=False),
        sa.Column("adler32", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_contents")),
    )
    op.create_index(op.f("ix_contents_state"), "contents", ["state"], unique=False)
    op.create_table(
        "forward_cursors",
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("polled_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("target", name=op.f("pk_forward_cursors")),
    )
    op.create_table(
        "forward_marks",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("machine_id", "key", name=op.f("pk_forward_marks")),
    )
    op.create_table(
        "forward_meters",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("meter", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("read_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("machine_id", "meter", name=op.f("pk_forward_meters")),
    )
    op.create_table(
        "forward_stops",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("reason_digest", sa.Text(), nullable=False),
        sa.Column("started_at", INSTANT, nullable=False),
        sa.Column("ended_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_forward_stops")),
    )
    op.create_index(
        op.f("ix_forward_stops_machine_id_ended_at"),
        "forward_stops",
        ["machine_id", "ended_at"],
        unique=False,
    )
    op.create_table(
        "installation",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("password_salt", sa.LargeBinary(), nullable=False),
        sa.Column("has_started", sa.Boolean(), nullable=False),
        sa.Column("sealed_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_installation")),
    )
    op.create_table(
        "objects",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("machine_key", sa.Text(), nullable=True),
        sa.Column("key", sa.Text(), nullable=True),
        sa.Column("user_id", sa.Text(), nullable=True),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("contract_number", sa.Text(), nullable=True),
        sa.Column("business_id", sa.Text(), nullable=True),
        sa.Column("described_at", INSTANT, nullable=False),
        sa.Column("stems", sa.Text(), nullable=False),
        sa.Column("loads", sa.Text(), nullable=False),
        sa.Column("last_open_at", INSTANT, nullable=True),
        sa.Column("last_closed_at", INSTANT, nullable=True),
        sa.Column("has_gaps", sa.Boolean(), nullable=False),
        sa.Column("last_received_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_objects")),
    )
    op.create_index(
        op.f("ix_objects_last_received_at"), "objects", ["last_received_at"], unique=False
    )
    op.create_index(op.f("ix_objects_machine_id"), "objects", ["machine_id"], unique=False)
    op.create_table(
        "official_schemas",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("xsd", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_official_schemas")),
    )
    op.create_table(
        "taken_files",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_taken_files")),
    )
    op.create_table(
        "turns",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("taken_at", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_turns")),
    )
    op.create_table(
        "upstreams",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("last_contact_at", INSTANT, nullable=True),
        sa.Column("synchronized_at", INSTANT, nullable=True),
        sa.PrimaryKeyConstraint("machine_id", name=op.f("pk_upstreams")),
    )
    op.create_table(
        "users",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("folded_name", sa.Text(), nullable=False),
        sa.Column("is_admin", sa.Boolean(), nullable=False),
        sa.Column("created_by", SERIAL, nullable=True),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["created_by"], ["users.id"], name=op.f("fk_users_created_by"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_users")),
        sa.UniqueConstraint("folded_name", name=op.f("uq_users_folded_name")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_users_created_by"), "users", ["created_by"], unique=False)
    op.create_table(
        "watched_files",
        sa.Column("path_key", sa.Text(), nullable=False),
        sa.Column("signature", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("rejection_id", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("path_key", name=op.f("pk_watched_files")),
    )
    op.create_table(
        "console_drafts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("user_id", SERIAL, nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("contents", sa.JSON(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("content_key", sa.Text(), nullable=False),
        sa.Column("expires_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["content_key"], ["contents.key"], name=op.f("fk_console_drafts_content_key")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_console_drafts")),
    )
    op.create_index(
        op.f("ix_console_drafts_content_key"), "console_drafts", ["content_key"], unique=False
    )
    op.create_table(
        "files",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_key", sa.Text(), nullable=False),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.Column("received_at", INSTANT, nullable=False),
        sa.Column("is_unassigned", sa.Boolean(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["content_key"], ["contents.key"], name=op.f("fk_files_content_key")
        ),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_files")),
        sa.UniqueConstraint("id", name=op.f("uq_files_id")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_files_content_key"), "files", ["content_key"], unique=False)
    op.create_index(op.f("ix_files_is_unassigned"), "files", ["is_unassigned"], unique=False)
    op.create_index(
        op.f("ix_files_machine_id_received_at"),
        "files",
        ["machine_id", "received_at"],
        unique=False,
    )
    op.create_index(op.f("ix_files_received_at"), "files", ["received_at"], unique=False)
    op.create_table(
        "grants",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("user_id", SERIAL, nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("business_id", sa.Text(), nullable=False),
        sa.Column("file_type", sa.Text(), nullable=False),
        sa.Column("valid_from", INSTANT, nullable=True),
        sa.Column("valid_until", INSTANT, nullable=True),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_grants_user_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_grants")),
        sa.UniqueConstraint(
            "user_id",
            "machine_id",
            "business_id",
            "file_type",
            name=op.f("uq_grants_user_id_machine_id_business_id_file_type"),
        ),
    )
    op.create_index(
        op.f("ix_grants_machine_id_business_id"),
        "grants",
        ["machine_id", "business_id"],
        unique=False,
    )
    op.create_table(
        "identities",
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("user_id", SERIAL, nullable=False),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_identities_user_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("issuer", "subject", name=op.f("pk_identities")),
    )
    op.create_table(
        "instructions",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_key", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("sent_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["content_key"], ["contents.key"], name=op.f("fk_instructions_content_key")
        ),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_instructions")),
        sa.UniqueConstraint("id", name=op.f("uq_instructions_id")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_instructions_content_key"), "instructions", ["content_key"], unique=False
    )
    op.create_table(
        "machines",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner_id", SERIAL, nullable=True),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.Column("last_contact_at", INSTANT, nullable=True),
        sa.Column("synchronized_at", INSTANT, nullable=True),
        sa.ForeignKeyConstraint(["owner_id"], ["users.id"], name=op.f("fk_machines_owner_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_machines")),
    )
    op.create_index(op.f("ix_machines_owner_id"), "machines", ["owner_id"], unique=False)
    op.create_table(
        "rejections",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=True),
        sa.Column("machine_is_certain", sa.Boolean(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("content_encoding", sa.Text(), nullable=False),
        sa.Column("content_key", sa.Text(), nullable=True),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("rejected_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["content_key"], ["contents.key"], name=op.f("fk_rejections_content_key")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_rejections")),
    )
    op.create_index(op.f("ix_rejections_content_key"), "rejections", ["content_key"], unique=False)
    op.create_index(op.f("ix_rejections_machine_id"), "rejections", ["machine_id"], unique=False)
    op.create_index(op.f("ix_rejections_size"), "rejections", ["size"], unique=False)
    op.create_table(
        "assignments",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("field", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("business_id", sa.Text(), nullable=False),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["machine_id"], ["machines.id"], name=op.f("fk_assignments_machine_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_assignments")),
        sa.UniqueConstraint(
            "machine_id", "field", "value", name=op.f("uq_assignments_machine_id_field_value")
        ),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "credentials",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("user_id", SERIAL, nullable=True),
        sa.Column("machine_id", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.Column("expires_at", INSTANT, nullable=True),
        sa.ForeignKeyConstraint(
            ["machine_id"],
            ["machines.id"],
            name=op.f("fk_credentials_machine_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_credentials_user_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_credentials")),
        sa.UniqueConstraint("digest", name=op.f("uq_credentials_digest")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_credentials_machine_id"), "credentials", ["machine_id"], unique=False)
    op.create_index(op.f("ix_credentials_user_id"), "credentials", ["user_id"], unique=False)
    op.create_table(
        "file_objects",
        sa.Column("file_number", SERIAL, nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("object_id", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=True),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("contract_number", sa.Text(), nullable=True),
        sa.Column("business_id", sa.Text(), nullable=True),
        sa.Column("numbers", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name=op.f("fk_file_objects_file_number"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("file_number", "position", name=op.f("pk_file_objects")),
    )
    op.create_index(op.f("ix_file_objects_object_id"), "file_objects", ["object_id"], unique=False)
    op.create_index(op.f("ix_file_objects_user_id"), "file_objects", ["user_id"], unique=False)
    op.create_table(
        "forwards",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("file_number", SERIAL, nullable=True),
        sa.Column("file_id", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_attempt_at", INSTANT, nullable=True),
        sa.Column("failing_since", INSTANT, nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("doubts", sa.Integer(), nullable=False),
        sa.Column("is_released", sa.Boolean(), nullable=False),
        sa.Column("lease", sa.Text(), nullable=True),
        sa.Column("leased_until", INSTANT, nullable=True),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name=op.f("fk_forwards_file_number"),
            ondelete="SET NULL",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_forwards")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_forwards_file_number"), "forwards", ["file_number"], unique=False)
    op.create_index(op.f("ix_forwards_leased_until"), "forwards", ["leased_until"], unique=False)
    op.create_index(op.f("ix_forwards_machine_id"), "forwards", ["machine_id"], unique=False)
    op.create_index(
        op.f("ix_forwards_state_target_machine_id_id"),
        "forwards",
        ["state", "target", "machine_id", "id"],
        unique=False,
    )
    op.create_table(
        "inbox_items",
        sa.Column("instruction_number", SERIAL, nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("settled_at", INSTANT, nullable=True),
        sa.ForeignKeyConstraint(
            ["instruction_number"],
            ["instructions.number"],
            name=op.f("fk_inbox_items_instruction_number"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["machine_id"],
            ["machines.id"],
            name=op.f("fk_inbox_items_machine_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("instruction_number", "machine_id", name=op.f("pk_inbox_items")),
    )
    op.create_index(
        op.f("ix_inbox_items_state_machine_id_instruction_number"),
        "inbox_items",
        ["state", "machine_id", "instruction_number"],
        unique=False,
    )
    op.create_table(
        "machine_keys",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["machine_id"],
            ["machines.id"],
            name=op.f("fk_machine_keys_machine_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("key", "machine_id", name=op.f("pk_machine_keys")),
    )
    op.create_table(
        "outbox",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("file_number", SERIAL, nullable=False),
        sa.Column("business_id", sa.Text(), nullable=True),
        sa.Column("at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name=op.f("fk_outbox_file_number"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_outbox")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_outbox_file_number"), "outbox", ["file_number"], unique=False)
    op.create_table(
        "patch_parts",
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("patch_id", sa.Text(), nullable=False),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("received_at", INSTANT, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["machine_id"],
            ["machines.id"],
            name=op.f("fk_patch_parts_machine_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("machine_id", "patch_id", "start", name=op.f("pk_patch_parts")),
    )
    op.create_table(
        "sent_rejections",
        sa.Column("rejection_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["rejection_id"],
            ["rejections.id"],
            name=op.f("fk_sent_rejections_rejection_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("rejection_id", name=op.f("pk_sent_rejections")),
    )
    op.create_table(
        "sent_reports",
        sa.Column("file_number", SERIAL, nullable=False),
        sa.Column("answered_at", INSTANT, nullable=False),
        sa.Column("refusal", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name=op.f("fk_sent_reports_file_number"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("file_number", name=op.f("pk_sent_reports")),
    )
    op.create_table(
        "shares",
        sa.Column("file_number", SERIAL, nullable=False),
        sa.Column("business_id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("machine_id", sa.Text(), nullable=False),
        sa.Column("shared_at", INSTANT, nullable=False),
        sa.Column("by_rule", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["file_number"],
            ["files.number"],
            name=op.f("fk_shares_file_number"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("file_number", "business_id", name=op.f("pk_shares")),
    )
    op.create_index(
        op.f("ix_shares_business_id_type_shared_at"),
        "shares",
        ["business_id", "type", "shared_at"],
        unique=False,
    )
    op.create_index(
        op.f("ix_shares_machine_id_business_id_type_shared_at"),
        "shares",
        ["machine_id", "business_id", "type", "shared_at"],
        unique=False,
    )
    op.create_table(
        "console_sessions",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("credential_id", SERIAL, nullable=False),
        sa.Column("expires_at", INSTANT, nullable=False),
        sa.ForeignKeyConstraint(
            ["credential_id"],
            ["credentials.id"],
            name=op.f("fk_console_sessions_credential_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_console_sessions")),
    )
    op.create_index(
        op.f("ix_console_sessions_credential_id"),
        "console_sessions",
        ["credential_id"],
        unique=False,
    )
    op.get_bind().execute(
        sa.text("INSERT INTO installation VALUES (1, :salt, false, 0)"),
        {"salt": secrets.token_bytes(16)},
    )
