"""The first schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

# For an index. The embedded PostgreSQL has no pg_trgm.
TRIGRAMS = """
create function trigrams(words text) returns text[]
language plpgsql immutable strict parallel safe as $$
declare
  parts text[] := '{}';
begin
  for start in 1 .. length(words) - 2 loop
    parts[start] = substr(words, start, 3);
  end loop;
  return parts;
end $$"""


def upgrade() -> None:
    op.execute(TRIGRAMS)
    op.create_table(
        "audit_event",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=True),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("actor_name", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject_type", sa.Text(), nullable=False),
        sa.Column("subject_id", sa.BigInteger(), nullable=False),
        sa.Column("changes", postgresql.JSONB(), nullable=False),
        sa.Column("occurred_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("service", sa.Text(), nullable=True),
        sa.Column("internal", sa.Boolean(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=True),
        sa.Column("numbered_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("audit_event_pkey")),
    )
    op.create_index(
        op.f("audit_event_account_id_id_idx"),
        "audit_event",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("audit_event_subject_id_idx"),
        "audit_event",
        ["subject_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("audit_event_tenant_id_id_idx"),
        "audit_event",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("audit_event_tenant_id_position_id_idx"),
        "audit_event",
        ["tenant_id", "position", "id"],
        unique=False,
        postgresql_where=sa.text("position is null"),
    )
    op.create_index(
        op.f("audit_event_tenant_id_position_idx"),
        "audit_event",
        ["tenant_id", "position"],
        unique=True,
        postgresql_where=sa.text("position is not null"),
    )
    op.create_table(
        "bill_run",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("cycle", sa.Text(), nullable=False),
        sa.Column("window_start", sa.Date(), nullable=False),
        sa.Column("cutoff_date", sa.Date(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("trial", sa.Boolean(), nullable=False),
        sa.Column("of_run_id", sa.BigInteger(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("started_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "action in ('BILL', 'COMPLETE', 'DISCARD', 'CANCEL', 'REOPEN')",
            name=op.f("bill_run_action_known"),
        ),
        sa.CheckConstraint(
            "status in ('QUEUED', 'RUNNING', 'FINISHED', 'FAILED')",
            name=op.f("bill_run_status_known"),
        ),
        sa.ForeignKeyConstraint(
            ["of_run_id"], ["bill_run.id"], name=op.f("bill_run_of_run_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_run_pkey")),
    )
    op.create_index(
        op.f("bill_run_tenant_id_id_idx"),
        "bill_run",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "cycle_turn",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("cycle", sa.Text(), nullable=False),
        sa.Column("next_run_on", sa.Date(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("cycle_turn_pkey")),
        sa.UniqueConstraint("tenant_id", "cycle", name=op.f("cycle_turn_tenant_id_cycle_key")),
    )
    op.create_table(
        "idempotency_record",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("result", postgresql.JSONB(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("idempotency_record_pkey")),
        sa.UniqueConstraint(
            "tenant_id",
            "actor_id",
            "key",
            name=op.f("idempotency_record_tenant_id_actor_id_key_key"),
        ),
    )
    op.create_table(
        "import",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("options", postgresql.JSONB(), nullable=False),
        sa.Column("proven", postgresql.JSONB(), nullable=False),
        sa.Column("ignored_columns", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("counts", postgresql.JSONB(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("actor_name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "kind in ('DEMANDS', 'ACCOUNTS', 'PAYMENTS')", name=op.f("import_kind_known")
        ),
        sa.CheckConstraint(
            "status in ('PENDING', 'FAILED', 'COMPLETE')", name=op.f("import_status_known")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("import_pkey")),
        sa.UniqueConstraint(
            "tenant_id",
            "actor_id",
            "kind",
            "digest",
            name=op.f("import_tenant_id_actor_id_kind_digest_key"),
        ),
    )
    op.create_index(
        op.f("import_tenant_id_id_idx"),
        "import",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "import_mark",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("import_id", sa.BigInteger(), nullable=False),
        sa.Column("subject_id", sa.BigInteger(), nullable=False),
        sa.Column("slot", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("content", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("import_mark_pkey")),
    )
    op.create_index(
        op.f("import_mark_reference_idx"),
        "import_mark",
        ["reference"],
        unique=False,
        postgresql_where=sa.text("reference is not null"),
    )
    op.create_index(
        op.f("import_mark_slot_idx"), "import_mark", ["slot"], unique=False, postgresql_where=None
    )
    op.create_table(
        "import_row",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("import_id", sa.BigInteger(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("batch_key", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("cells", postgresql.JSONB(), nullable=False),
        sa.Column("exact", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("damage", postgresql.JSONB(), nullable=True),
        sa.Column("errors", postgresql.JSONB(), nullable=True),
        sa.Column("subject_id", sa.BigInteger(), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "status in ('PENDING', 'APPLIED', 'SKIPPED', 'FAILED', 'HELD', 'DISCARDED')",
            name=op.f("import_row_status_known"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("import_row_pkey")),
    )
    op.create_index(
        op.f("import_row_import_id_batch_key_idx"),
        "import_row",
        ["import_id", "batch_key"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("import_row_import_id_id_idx"),
        "import_row",
        ["import_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "ledger_extract",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("more_waiting", sa.Boolean(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("through", sa.Date(), nullable=False),
        sa.Column("complete_through", sa.Date(), nullable=True),
        sa.Column("entry_count", sa.BigInteger(), nullable=False),
        sa.Column("debits", sa.Numeric(), nullable=False),
        sa.Column("credits", sa.Numeric(), nullable=False),
        sa.CheckConstraint("debits = credits", name=op.f("ledger_extract_balanced")),
        sa.PrimaryKeyConstraint("id", name=op.f("ledger_extract_pkey")),
        sa.UniqueConstraint(
            "tenant_id", "number", name=op.f("ledger_extract_tenant_id_number_key")
        ),
    )
    op.create_index(
        op.f("ledger_extract_tenant_id_id_idx"),
        "ledger_extract",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "print_extract",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("more_waiting", sa.Boolean(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("routing_count", sa.BigInteger(), nullable=False),
        sa.Column("copy_count", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.Column("templates", postgresql.JSONB(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("print_extract_pkey")),
        sa.UniqueConstraint("tenant_id", "number", name=op.f("print_extract_tenant_id_number_key")),
    )
    op.create_index(
        op.f("print_extract_tenant_id_id_idx"),
        "print_extract",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "template_file",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("template_file_pkey")),
        sa.UniqueConstraint("tenant_id", "sha256", name=op.f("template_file_tenant_id_sha256_key")),
    )
    op.create_table(
        "tenant",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("configuration_digest", sa.Text(), nullable=False),
        sa.Column("sandbox_clock", sa.DateTime(timezone=True), nullable=True),
        sa.Column("closed_through", sa.Date(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("tenant_pkey")),
        sa.UniqueConstraint("code", name=op.f("tenant_code_key")),
    )
    op.create_table(
        "upload",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("media_type", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("attached", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("upload_pkey")),
    )
    op.create_index(
        op.f("upload_tenant_id_actor_id_idx"),
        "upload",
        ["tenant_id", "actor_id"],
        unique=False,
        postgresql_where=sa.text("not attached"),
    )
    op.create_table(
        "verification",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("checked_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("faults", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("verification_pkey")),
    )
    op.create_table(
        "webhook_endpoint",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("event_types", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.Column("enabled", sa.Boolean(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("previous_secret", sa.Text(), nullable=True),
        sa.Column("previous_secret_expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("webhook_endpoint_pkey")),
    )
    op.create_index(
        op.f("webhook_endpoint_tenant_id_id_idx"),
        "webhook_endpoint",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "account",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("account_type", sa.Text(), nullable=False),
        sa.Column("cycle", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("mailing_address", sa.Text(), nullable=True),
        sa.Column("email", sa.Text(), nullable=True),
        sa.Column("mobile_number", sa.Text(), nullable=True),
        sa.Column("meta", postgresql.JSONB(), nullable=True),
        sa.Column("delivery", postgresql.JSONB(), nullable=True),
        sa.Column("intercept", sa.Text(), nullable=True),
        sa.Column("automatic_payment_method", sa.Text(), nullable=True),
        sa.Column("automatic_payment_reference", sa.Text(), nullable=True),
        sa.Column("automatic_payment_limit", sa.Numeric(), nullable=True),
        sa.Column("services", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("balance", sa.Numeric(), nullable=False),
        sa.Column("credit", sa.Numeric(), nullable=False),
        sa.Column("surplus", sa.Numeric(), nullable=False),
        sa.Column("latest_bill_id", sa.BigInteger(), nullable=True),
        sa.Column("next_bill_on", sa.Date(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "automatic_payment_method in ('CASH', 'CHEQUE', 'DEMAND_DRAFT', 'CARD', 'ACH', 'BANK_TRANSFER', 'OUT_OF_BAND')",
            name=op.f("account_automatic_payment_method_known"),
        ),
        sa.CheckConstraint("status in ('ACTIVE', 'INACTIVE')", name=op.f("account_status_known")),
        sa.CheckConstraint(
            "0 <= surplus and surplus <= credit", name=op.f("account_credit_holds_surplus")
        ),
        sa.ForeignKeyConstraint(["tenant_id"], ["tenant.id"], name=op.f("account_tenant_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("account_pkey")),
        sa.UniqueConstraint("tenant_id", "id", name=op.f("account_tenant_id_id_key")),
        sa.UniqueConstraint("tenant_id", "number", name=op.f("account_tenant_id_number_key")),
    )
    op.create_index(
        "account_email_idx",
        "account",
        ["tenant_id", sa.literal_column("lower(email)")],
        unique=False,
        postgresql_where=sa.text("email is not null"),
    )
    op.create_index(
        "account_name_parts_idx",
        "account",
        [sa.literal_column("trigrams(lower(name))")],
        unique=False,
        postgresql_using="gin",
    )
    op.create_index(
        op.f("account_tenant_id_mobile_number_idx"),
        "account",
        ["tenant_id", "mobile_number"],
        unique=False,
        postgresql_where=sa.text("mobile_number is not null"),
    )
    op.create_index(
        op.f("account_tenant_id_name_id_idx"),
        "account",
        ["tenant_id", "name", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("account_tenant_id_next_bill_on_idx"),
        "account",
        ["tenant_id", "next_bill_on"],
        unique=False,
        postgresql_where=sa.text("next_bill_on is not null"),
    )
    op.create_table(
        "api_key",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("api_id", sa.Text(), nullable=False),
        sa.Column("secret_hash", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("roles", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("account_ids", postgresql.ARRAY(sa.BigInteger()), nullable=True),
        sa.Column("demo", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["tenant_id"], ["tenant.id"], name=op.f("api_key_tenant_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("api_key_pkey")),
        sa.UniqueConstraint("api_id", name=op.f("api_key_api_id_key")),
    )
    op.create_index(
        op.f("api_key_tenant_id_id_idx"),
        "api_key",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "bill_run_chunk",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("account_ids", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("done", sa.Boolean(), nullable=False),
        sa.Column("billed_count", sa.BigInteger(), nullable=False),
        sa.Column("error_count", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["bill_run.id"], name=op.f("bill_run_chunk_run_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_run_chunk_pkey")),
    )
    op.create_index(
        op.f("bill_run_chunk_run_id_done_idx"),
        "bill_run_chunk",
        ["run_id", "done"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "configuration",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.Column("applied_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["tenant_id"], ["tenant.id"], name=op.f("configuration_tenant_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("configuration_pkey")),
    )
    op.create_index(
        op.f("configuration_tenant_id_idx"), "configuration", ["tenant_id"], unique=False
    )
    op.create_table(
        "webhook_delivery",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("endpoint_id", sa.BigInteger(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("attempts", postgresql.JSONB(), nullable=False),
        sa.Column("next_attempt_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "(status = 'PENDING') = (next_attempt_at is not null)",
            name=op.f("webhook_delivery_pending_is_due"),
        ),
        sa.CheckConstraint(
            "status in ('PENDING', 'DELIVERED', 'FAILED')",
            name=op.f("webhook_delivery_status_known"),
        ),
        sa.ForeignKeyConstraint(
            ["endpoint_id"], ["webhook_endpoint.id"], name=op.f("webhook_delivery_endpoint_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("webhook_delivery_pkey")),
        sa.UniqueConstraint(
            "endpoint_id", "event_id", name=op.f("webhook_delivery_endpoint_id_event_id_key")
        ),
    )
    op.create_index(
        op.f("webhook_delivery_endpoint_id_id_idx"),
        "webhook_delivery",
        ["endpoint_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("webhook_delivery_endpoint_id_idx"),
        "webhook_delivery",
        ["endpoint_id"],
        unique=False,
        postgresql_where=sa.text("status = 'FAILED'"),
    )
    op.create_index(
        op.f("webhook_delivery_endpoint_id_next_attempt_at_id_idx"),
        "webhook_delivery",
        ["endpoint_id", "next_attempt_at", "id"],
        unique=False,
        postgresql_where=sa.text("status = 'PENDING'"),
    )
    op.create_index(
        op.f("webhook_delivery_finished_at_idx"),
        "webhook_delivery",
        ["finished_at"],
        unique=False,
        postgresql_where=sa.text("finished_at is not null"),
    )
    op.create_index(
        op.f("webhook_delivery_tenant_id_id_idx"),
        "webhook_delivery",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "access_token",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("api_key_id", sa.BigInteger(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["api_key_id"], ["api_key.id"], name=op.f("access_token_api_key_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("access_token_pkey")),
        sa.UniqueConstraint("token_hash", name=op.f("access_token_token_hash_key")),
    )
    op.create_index(
        op.f("access_token_api_key_id_expires_at_idx"),
        "access_token",
        ["api_key_id", "expires_at"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "bill",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("previous_bill_id", sa.BigInteger(), nullable=True),
        sa.Column("bill_run_id", sa.BigInteger(), nullable=True),
        sa.Column("window_start", sa.Date(), nullable=True),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("bill_date", sa.Date(), nullable=True),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("previous_balance", sa.Numeric(), nullable=False),
        sa.Column("payments", sa.Numeric(), nullable=False),
        sa.Column("adjustments", sa.Numeric(), nullable=False),
        sa.Column("corrections", sa.Numeric(), nullable=False),
        sa.Column("current_charges", sa.Numeric(), nullable=False),
        sa.Column("original_amount", sa.Numeric(), nullable=True),
        sa.Column("total_amount", sa.Numeric(), nullable=False),
        sa.Column("current_amount", sa.Numeric(), nullable=False),
        sa.Column("previous_amount", sa.Numeric(), nullable=False),
        sa.Column("previous_late_fee_amount", sa.Numeric(), nullable=False),
        sa.Column("previous_interest_amount", sa.Numeric(), nullable=False),
        sa.Column("previous_penalty_amount", sa.Numeric(), nullable=False),
        sa.Column("amount_due", sa.Numeric(), nullable=False),
        sa.Column("late_after", sa.Date(), nullable=True),
        sa.Column("interest_percent", sa.Numeric(), nullable=True),
        sa.Column("months_late", sa.BigInteger(), nullable=False),
        sa.Column("late_principals", sa.Numeric(), nullable=False),
        sa.Column("next_late_fee_on", sa.Date(), nullable=True),
        sa.Column("collections_on", sa.Date(), nullable=True),
        sa.Column("paid_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("paid_by", sa.Text(), nullable=True),
        sa.Column("payment_method", sa.Text(), nullable=True),
        sa.Column("automatic_payment_status", sa.Text(), nullable=True),
        sa.Column("automatic_payment_date", sa.Date(), nullable=True),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("messages", postgresql.JSONB(), nullable=False),
        sa.Column("characteristics", postgresql.JSONB(), nullable=True),
        sa.Column("error", postgresql.JSONB(), nullable=True),
        sa.Column("cancel_reason", sa.Text(), nullable=True),
        sa.Column("written_off_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("completed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        postgresql.ExcludeConstraint(
            (sa.column("account_id"), "="),
            where=sa.text("status = 'ACTIVE'"),
            deferrable=True,
            using="btree",
            name="bill_one_active",
        ),
        sa.CheckConstraint(
            "automatic_payment_status in ('SCHEDULED', 'STOPPED', 'SENT', 'NOT_NEEDED', 'REPLACED')",
            name=op.f("bill_automatic_payment_status_known"),
        ),
        sa.CheckConstraint(
            "payment_method in ('CASH', 'CHEQUE', 'DEMAND_DRAFT', 'CARD', 'ACH', 'BANK_TRANSFER', 'OUT_OF_BAND')",
            name=op.f("bill_payment_method_known"),
        ),
        sa.CheckConstraint(
            "status in ('ACTIVE', 'READY_FOR_PAYMENT', 'IN_PROGRESS', 'UNPAID', 'PAID', 'SENT_TO_COLLECTIONS', 'CREDIT', 'ZERO_BALANCE', 'CANCELLED')",
            name=op.f("bill_status_known"),
        ),
        sa.CheckConstraint("amount_due >= 0", name=op.f("bill_due_not_negative")),
        sa.CheckConstraint(
            "total_amount = current_amount + previous_amount + previous_late_fee_amount",
            name=op.f("bill_parts_add_up"),
        ),
        sa.ForeignKeyConstraint(
            ["previous_bill_id"], ["bill.id"], name=op.f("bill_previous_bill_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("bill_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_pkey")),
        sa.UniqueConstraint("tenant_id", "number", name=op.f("bill_tenant_id_number_key")),
        sa.UniqueConstraint("tenant_id", "serial", name=op.f("bill_tenant_id_serial_key")),
    )
    op.create_index(
        op.f("bill_account_id_id_idx"),
        "bill",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_bill_run_id_id_idx"),
        "bill",
        ["bill_run_id", "id"],
        unique=False,
        postgresql_where=sa.text("bill_run_id is not null"),
    )
    op.create_index(
        "bill_error_idx",
        "bill",
        ["tenant_id"],
        unique=False,
        postgresql_where=sa.text("error is not null"),
    )
    op.create_index(
        "bill_one_in_a_window",
        "bill",
        ["account_id", "window_start"],
        unique=True,
        postgresql_where=sa.text("window_start is not null and status <> 'CANCELLED'"),
    )
    op.create_index(
        op.f("bill_previous_bill_id_idx"),
        "bill",
        ["previous_bill_id"],
        unique=False,
        postgresql_where=sa.text("previous_bill_id is not null"),
    )
    op.create_index(
        op.f("bill_tenant_id_amount_due_id_idx"),
        "bill",
        ["tenant_id", "amount_due", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_tenant_id_automatic_payment_date_idx"),
        "bill",
        ["tenant_id", "automatic_payment_date"],
        unique=False,
        postgresql_where=sa.text("automatic_payment_status = 'SCHEDULED'"),
    )
    op.create_index(
        op.f("bill_tenant_id_collections_on_idx"),
        "bill",
        ["tenant_id", "collections_on"],
        unique=False,
        postgresql_where=sa.text("amount_due > 0 and collections_on is not null"),
    )
    op.create_index(
        op.f("bill_tenant_id_due_date_idx"),
        "bill",
        ["tenant_id", "due_date"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_tenant_id_id_idx"),
        "bill",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_tenant_id_next_late_fee_on_idx"),
        "bill",
        ["tenant_id", "next_late_fee_on"],
        unique=False,
        postgresql_where=sa.text("amount_due > 0 and next_late_fee_on is not null"),
    )
    op.create_index(
        op.f("bill_tenant_id_status_id_idx"),
        "bill",
        ["tenant_id", "status", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_tenant_id_updated_at_id_idx"),
        "bill",
        ["tenant_id", "updated_at", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        "bill_unsettled_idx",
        "bill",
        ["account_id"],
        unique=False,
        postgresql_where=sa.text("status = 'ACTIVE' or amount_due > 0"),
    )
    op.create_table(
        "bill_run_exception",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("error", postgresql.JSONB(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["bill_run.id"], name=op.f("bill_run_exception_run_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("bill_run_exception_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_run_exception_pkey")),
    )
    op.create_index(
        op.f("bill_run_exception_run_id_id_idx"),
        "bill_run_exception",
        ["run_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "obligation",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("consumer_code", sa.Text(), nullable=False),
        sa.Column("starts_on", sa.Date(), nullable=False),
        sa.Column("ends_on", sa.Date(), nullable=True),
        sa.Column("rated_through", sa.Date(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("starts_on <= ends_on", name=op.f("obligation_dates_in_order")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("obligation_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("obligation_pkey")),
        sa.UniqueConstraint(
            "tenant_id",
            "consumer_code",
            "service",
            name=op.f("obligation_tenant_id_consumer_code_service_key"),
        ),
    )
    op.create_index(
        op.f("obligation_account_id_idx"),
        "obligation",
        ["account_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "person",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("relationship", sa.Text(), nullable=False),
        sa.Column("mailing_address", sa.Text(), nullable=True),
        sa.Column("email", sa.Text(), nullable=True),
        sa.Column("mobile_number", sa.Text(), nullable=True),
        sa.Column("delivery", postgresql.JSONB(), nullable=True),
        sa.CheckConstraint(
            "relationship in ('OWNER', 'CO_OWNER', 'OCCUPANT', 'AGENT')",
            name=op.f("person_relationship_known"),
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("person_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("person_pkey")),
    )
    op.create_index(
        op.f("person_account_id_idx"), "person", ["account_id"], unique=False, postgresql_where=None
    )
    op.create_table(
        "update_call",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("lapses_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("timed_out", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("update_call_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("update_call_pkey")),
        sa.UniqueConstraint("account_id", name=op.f("update_call_account_id_key")),
    )
    op.create_table(
        "demand",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("obligation_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("period_from", sa.Date(), nullable=False),
        sa.Column("period_to", sa.Date(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("meta", postgresql.JSONB(), nullable=True),
        sa.Column("quantities", postgresql.JSONB(), nullable=True),
        sa.Column("disputed", sa.Boolean(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("collected_amount", sa.Numeric(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=True),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.Column("overdue_bill_id", sa.BigInteger(), nullable=True),
        sa.Column("cancel_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "kind in ('CHARGE', 'RATED', 'REVISION', 'LATE_FEE', 'REFUND')",
            name=op.f("demand_kind_known"),
        ),
        sa.CheckConstraint(
            "status in ('UNBILLED', 'OPEN', 'PAID', 'CANCELLED')", name=op.f("demand_status_known")
        ),
        sa.CheckConstraint("period_from <= period_to", name=op.f("demand_period_in_order")),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("demand_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["obligation_id"], ["obligation.id"], name=op.f("demand_obligation_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["overdue_bill_id"], ["bill.id"], name=op.f("demand_overdue_bill_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("demand_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("demand_pkey")),
    )
    op.create_index(
        op.f("demand_account_id_status_idx"),
        "demand",
        ["account_id", "status"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("demand_bill_id_idx"),
        "demand",
        ["bill_id"],
        unique=False,
        postgresql_where=sa.text("bill_id is not null"),
    )
    op.create_index(
        op.f("demand_obligation_id_period_from_idx"),
        "demand",
        ["obligation_id", "period_from"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("demand_overdue_bill_id_idx"),
        "demand",
        ["overdue_bill_id"],
        unique=False,
        postgresql_where=sa.text("overdue_bill_id is not null"),
    )
    op.create_index(
        op.f("demand_tenant_id_id_idx"),
        "demand",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("demand_tenant_id_period_from_id_idx"),
        "demand",
        ["tenant_id", "period_from", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("demand_tenant_id_status_id_idx"),
        "demand",
        ["tenant_id", "status", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "payment",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=True),
        sa.Column("names_bill", sa.Boolean(), nullable=False),
        sa.Column("receipt_number", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("credit", sa.Numeric(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("paid_by", sa.Text(), nullable=True),
        sa.Column("automatic", sa.Boolean(), nullable=False),
        sa.Column("meta", postgresql.JSONB(), nullable=True),
        sa.Column("cancel_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("settled_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "method in ('CASH', 'CHEQUE', 'DEMAND_DRAFT', 'CARD', 'ACH', 'BANK_TRANSFER', 'OUT_OF_BAND')",
            name=op.f("payment_method_known"),
        ),
        sa.CheckConstraint(
            "status in ('PENDING', 'SETTLED', 'FAILED', 'CANCELLED', 'DISHONOURED')",
            name=op.f("payment_status_known"),
        ),
        sa.CheckConstraint("amount > 0", name=op.f("payment_amount_positive")),
        sa.CheckConstraint("credit >= 0", name=op.f("payment_credit_not_negative")),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("payment_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("payment_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("payment_pkey")),
        sa.UniqueConstraint(
            "tenant_id", "receipt_number", name=op.f("payment_tenant_id_receipt_number_key")
        ),
    )
    op.create_index(
        op.f("payment_account_id_id_idx"),
        "payment",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("payment_bill_id_idx"),
        "payment",
        ["bill_id"],
        unique=False,
        postgresql_where=sa.text("bill_id is not null"),
    )
    op.create_index(
        "payment_live_idx",
        "payment",
        ["account_id"],
        unique=False,
        postgresql_where=sa.text("credit > 0 or status = 'PENDING'"),
    )
    op.create_index(
        op.f("payment_tenant_id_amount_id_idx"),
        "payment",
        ["tenant_id", "amount", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("payment_tenant_id_id_idx"),
        "payment",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("payment_tenant_id_reference_idx"),
        "payment",
        ["tenant_id", "reference"],
        unique=False,
        postgresql_where=sa.text("reference is not null"),
    )
    op.create_index(
        op.f("payment_tenant_id_status_id_idx"),
        "payment",
        ["tenant_id", "status", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "recalculation",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_item_id", sa.BigInteger(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "reason in ('ORIGINAL_SITE_BILL', 'NEW_SITE_BILL', 'SOFT_DELETE', 'SENT_TO_COLLECTIONS')",
            name=op.f("recalculation_reason_known"),
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("recalculation_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("recalculation_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("recalculation_pkey")),
    )
    op.create_index(op.f("recalculation_bill_id_idx"), "recalculation", ["bill_id"], unique=False)
    op.create_table(
        "routing",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("person_id", sa.BigInteger(), nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("copies", sa.BigInteger(), nullable=False),
        sa.Column("purchase_order", sa.Text(), nullable=True),
        sa.Column("intercept", sa.Text(), nullable=True),
        sa.Column("do_not_send", sa.Boolean(), nullable=False),
        sa.Column("reprint", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("deferrals", sa.BigInteger(), nullable=False),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("claimed_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("retry_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("failed_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("format in ('DETAILED', 'SUMMARY')", name=op.f("routing_format_known")),
        sa.CheckConstraint(
            "method in ('POST', 'EMAIL', 'FAX', 'NONE')", name=op.f("routing_method_known")
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("routing_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("routing_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("routing_pkey")),
    )
    op.create_index(op.f("routing_bill_id_idx"), "routing", ["bill_id"], unique=False)
    op.create_index(
        op.f("routing_tenant_id_method_id_idx"),
        "routing",
        ["tenant_id", "method", "id"],
        unique=False,
        postgresql_where=sa.text("sent_at is null and not do_not_send"),
    )
    op.create_table(
        "standing_message",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("obligation_id", sa.BigInteger(), nullable=True),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("parameters", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("temporary", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["obligation_id"], ["obligation.id"], name=op.f("standing_message_obligation_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("standing_message_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("standing_message_pkey")),
    )
    op.create_index(
        op.f("standing_message_account_id_idx"),
        "standing_message",
        ["account_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "term",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("obligation_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("value", sa.Numeric(), nullable=True),
        sa.Column("effective_from", sa.Date(), nullable=False),
        sa.CheckConstraint(
            "(kind = 'RATE') = (value is null)", name=op.f("term_only_a_rate_lacks_a_value")
        ),
        sa.CheckConstraint(
            "kind in ('RATE', 'QUANTITY', 'EXEMPTION')", name=op.f("term_kind_known")
        ),
        sa.ForeignKeyConstraint(
            ["obligation_id"], ["obligation.id"], name=op.f("term_obligation_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("term_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("term_pkey")),
    )
    op.create_index(op.f("term_obligation_id_idx"), "term", ["obligation_id"], unique=False)
    op.create_table(
        "amendment",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("obligation_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("workflow_state", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("reason_document_number", sa.Text(), nullable=True),
        sa.Column("effective_from", sa.Date(), nullable=True),
        sa.Column("effective_till", sa.Date(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("raised_by", sa.Text(), nullable=False),
        sa.Column("edited_by", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("approved_by", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=True),
        sa.Column("bill_id", sa.BigInteger(), nullable=True),
        sa.Column("note_number", sa.Text(), nullable=True),
        sa.Column("consumed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "(status = 'CONSUMED') = (demand_id is not null)",
            name=op.f("amendment_consumed_by_a_demand"),
        ),
        sa.CheckConstraint(
            "reason in ('COURT_CASE_SETTLEMENT', 'ARREAR_WRITE_OFF', 'ONE_TIME_SETTLEMENT', 'DCB_CORRECTION', 'REMISSION_FOR_PROPERTY_TAX', 'OTHERS')",
            name=op.f("amendment_reason_known"),
        ),
        sa.CheckConstraint(
            "status in ('IN_WORKFLOW', 'APPROVED', 'CONSUMED', 'REJECTED', 'CANCELLED')",
            name=op.f("amendment_status_known"),
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("amendment_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("amendment_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["obligation_id"], ["obligation.id"], name=op.f("amendment_obligation_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("amendment_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("amendment_pkey")),
        sa.UniqueConstraint("tenant_id", "number", name=op.f("amendment_tenant_id_number_key")),
    )
    op.create_index(
        op.f("amendment_account_id_idx"),
        "amendment",
        ["account_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("amendment_bill_id_idx"),
        "amendment",
        ["bill_id"],
        unique=False,
        postgresql_where=sa.text("bill_id is not null"),
    )
    op.create_index(
        op.f("amendment_obligation_id_idx"), "amendment", ["obligation_id"], unique=False
    )
    op.create_index(
        "amendment_one_in_workflow",
        "amendment",
        ["obligation_id"],
        unique=True,
        postgresql_where=sa.text("status = 'IN_WORKFLOW'"),
    )
    op.create_index(
        op.f("amendment_tenant_id_id_idx"),
        "amendment",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("amendment_tenant_id_workflow_state_idx"),
        "amendment",
        ["tenant_id", "workflow_state"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "bill_due",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.CheckConstraint("purpose in ('CURRENT', 'ARREAR')", name=op.f("bill_due_purpose_known")),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("bill_due_bill_id_fkey")),
        sa.ForeignKeyConstraint(["demand_id"], ["demand.id"], name=op.f("bill_due_demand_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("bill_due_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_due_pkey")),
    )
    op.create_index(op.f("bill_due_bill_id_idx"), "bill_due", ["bill_id"], unique=False)
    op.create_table(
        "bill_item",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("obligation_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=True),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("period_from", sa.Date(), nullable=False),
        sa.Column("period_to", sa.Date(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("lines", postgresql.JSONB(), nullable=False),
        sa.Column("quantities", postgresql.JSONB(), nullable=True),
        sa.Column("quantities_overridden", sa.Boolean(), nullable=False),
        sa.Column("messages", postgresql.JSONB(), nullable=False),
        sa.Column("error", postgresql.JSONB(), nullable=True),
        sa.Column("accounting_date", sa.Date(), nullable=True),
        sa.Column("rebill_of_id", sa.BigInteger(), nullable=True),
        sa.Column("rebilled_after_completion", sa.Boolean(), nullable=False),
        sa.Column("cancelled_after_completion", sa.Boolean(), nullable=False),
        sa.Column("cancel_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("frozen_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled_at", sa.DateTime(timezone=True), nullable=True),
        postgresql.ExcludeConstraint(
            (sa.column("demand_id"), "="),
            where=sa.text("status in ('FROZEN', 'PENDING_CANCEL')"),
            deferrable=True,
            using="btree",
            name="bill_item_one_frozen",
        ),
        sa.CheckConstraint(
            "status in ('INCOMPLETE', 'ERROR', 'FREEZABLE', 'FROZEN', 'PENDING_CANCEL', 'CANCELLED')",
            name=op.f("bill_item_status_known"),
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("bill_item_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("bill_item_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["obligation_id"], ["obligation.id"], name=op.f("bill_item_obligation_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["rebill_of_id"], ["bill_item.id"], name=op.f("bill_item_rebill_of_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("bill_item_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("bill_item_pkey")),
    )
    op.create_index(
        op.f("bill_item_account_id_id_idx"),
        "bill_item",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_item_bill_id_id_idx"),
        "bill_item",
        ["bill_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_item_demand_id_idx"),
        "bill_item",
        ["demand_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        "bill_item_error_idx",
        "bill_item",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=sa.text("status = 'ERROR'"),
    )
    op.create_index(
        op.f("bill_item_obligation_id_id_idx"),
        "bill_item",
        ["obligation_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_item_rebill_of_id_idx"),
        "bill_item",
        ["rebill_of_id"],
        unique=False,
        postgresql_where=sa.text("rebill_of_id is not null"),
    )
    op.create_index(
        op.f("bill_item_tenant_id_id_idx"),
        "bill_item",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("bill_item_tenant_id_period_from_id_idx"),
        "bill_item",
        ["tenant_id", "period_from", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "late_fee",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("overdue_bill_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("interest_amount", sa.Numeric(), nullable=False),
        sa.Column("penalty_amount", sa.Numeric(), nullable=False),
        sa.Column("flat_fee_amount", sa.Numeric(), nullable=False),
        sa.Column("late_fee_amount", sa.Numeric(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("status in ('ACTIVE', 'INACTIVE')", name=op.f("late_fee_status_known")),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("late_fee_bill_id_fkey")),
        sa.ForeignKeyConstraint(["demand_id"], ["demand.id"], name=op.f("late_fee_demand_id_fkey")),
        sa.ForeignKeyConstraint(
            ["overdue_bill_id"], ["bill.id"], name=op.f("late_fee_overdue_bill_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("late_fee_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("late_fee_pkey")),
    )
    op.create_index(op.f("late_fee_bill_id_idx"), "late_fee", ["bill_id"], unique=False)
    op.create_index(
        op.f("late_fee_overdue_bill_id_idx"), "late_fee", ["overdue_bill_id"], unique=False
    )
    op.create_table(
        "manifest",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tracking_number", sa.Text(), nullable=False),
        sa.Column("submission_type", sa.Text(), nullable=False),
        sa.Column("origin_type", sa.Text(), nullable=False),
        sa.Column("generator_site_id", sa.Text(), nullable=False),
        sa.Column("generator_signed_on", sa.Date(), nullable=True),
        sa.Column("certified_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.Column("site_change", postgresql.JSONB(), nullable=True),
        sa.CheckConstraint(
            "origin_type in ('WEB', 'SERVICE', 'MAIL')", name=op.f("manifest_origin_type_known")
        ),
        sa.CheckConstraint(
            "submission_type in ('FULL_ELECTRONIC', 'HYBRID', 'DATA_IMAGE_5_COPY', 'IMAGE')",
            name=op.f("manifest_submission_type_known"),
        ),
        sa.ForeignKeyConstraint(["demand_id"], ["demand.id"], name=op.f("manifest_demand_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("manifest_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("manifest_pkey")),
        sa.UniqueConstraint("demand_id", name=op.f("manifest_demand_id_key")),
    )
    op.create_index(
        "manifest_billed_once",
        "manifest",
        ["tenant_id", "tracking_number"],
        unique=True,
        postgresql_where=sa.text("live"),
    )
    op.create_table(
        "printed_copy",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("extract_id", sa.BigInteger(), nullable=False),
        sa.Column("routing_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("copies", sa.BigInteger(), nullable=False),
        sa.Column("inserts", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("data", postgresql.JSONB(), nullable=False),
        sa.CheckConstraint(
            "method in ('POST', 'EMAIL', 'FAX', 'NONE')", name=op.f("printed_copy_method_known")
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("printed_copy_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["extract_id"], ["print_extract.id"], name=op.f("printed_copy_extract_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["routing_id"], ["routing.id"], name=op.f("printed_copy_routing_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("printed_copy_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("printed_copy_pkey")),
        sa.UniqueConstraint("routing_id", name=op.f("printed_copy_routing_id_key")),
    )
    op.create_index(op.f("printed_copy_bill_id_idx"), "printed_copy", ["bill_id"], unique=False)
    op.create_index(
        op.f("printed_copy_extract_id_id_idx"),
        "printed_copy",
        ["extract_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "refund",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "method in ('CASH', 'CHEQUE', 'DEMAND_DRAFT', 'CARD', 'ACH', 'BANK_TRANSFER', 'OUT_OF_BAND')",
            name=op.f("refund_method_known"),
        ),
        sa.CheckConstraint("amount > 0", name=op.f("refund_amount_positive")),
        sa.ForeignKeyConstraint(["demand_id"], ["demand.id"], name=op.f("refund_demand_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("refund_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("refund_pkey")),
        sa.UniqueConstraint("tenant_id", "number", name=op.f("refund_tenant_id_number_key")),
    )
    op.create_index(
        op.f("refund_account_id_id_idx"),
        "refund",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "amendment_due",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("amendment_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("amendment_due_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("amendment_due_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("amendment_due_pkey")),
    )
    op.create_index(
        op.f("amendment_due_amendment_id_idx"), "amendment_due", ["amendment_id"], unique=False
    )
    op.create_table(
        "amendment_line",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("amendment_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("amendment_line_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("amendment_line_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("amendment_line_pkey")),
    )
    op.create_index(
        op.f("amendment_line_amendment_id_idx"), "amendment_line", ["amendment_id"], unique=False
    )
    op.create_table(
        "amendment_step",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("amendment_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("from_state", sa.Text(), nullable=True),
        sa.Column("to_state", sa.Text(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("actor_id", sa.Text(), nullable=False),
        sa.Column("actor_name", sa.Text(), nullable=False),
        sa.Column("comment", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("amendment_step_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("amendment_step_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("amendment_step_pkey")),
    )
    op.create_index(
        op.f("amendment_step_amendment_id_idx"), "amendment_step", ["amendment_id"], unique=False
    )
    op.create_table(
        "demand_line",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("collected_amount", sa.Numeric(), nullable=False),
        sa.Column("memo_amount", sa.Numeric(), nullable=True),
        sa.Column("distribution_code", sa.Text(), nullable=True),
        sa.Column("show_on_bill", sa.Boolean(), nullable=False),
        sa.Column("in_summary", sa.Boolean(), nullable=False),
        sa.Column("characteristics", postgresql.JSONB(), nullable=True),
        sa.Column("amendment_id", sa.BigInteger(), nullable=True),
        sa.Column("asked_by", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.CheckConstraint(
            "kind in ('CHARGE', 'RATED', 'REVISION', 'AMENDMENT', 'ROUND_OFF', 'GIVEN_UP')",
            name=op.f("demand_line_kind_known"),
        ),
        sa.CheckConstraint(
            "collected_amount between least(amount, 0) and greatest(amount, 0)",
            name=op.f("demand_line_not_over_collected"),
        ),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("demand_line_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("demand_line_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("demand_line_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("demand_line_pkey")),
    )
    op.create_index(op.f("demand_line_demand_id_idx"), "demand_line", ["demand_id"], unique=False)
    op.create_table(
        "document",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("amendment_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("document_type", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=False),
        sa.Column("upload_id", sa.BigInteger(), nullable=True),
        sa.Column("external_id", sa.Text(), nullable=True),
        sa.Column("media_type", sa.Text(), nullable=True),
        sa.Column("size", sa.BigInteger(), nullable=True),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.Column("replaced", sa.Boolean(), nullable=False),
        sa.CheckConstraint(
            "(upload_id is null) <> (external_id is null)", name=op.f("document_stored_or_external")
        ),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("document_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("document_tenant_id_account_id_fkey"),
        ),
        sa.ForeignKeyConstraint(["upload_id"], ["upload.id"], name=op.f("document_upload_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("document_pkey")),
    )
    op.create_index(op.f("document_amendment_id_idx"), "document", ["amendment_id"], unique=False)
    op.create_index(
        op.f("document_upload_id_idx"),
        "document",
        ["upload_id"],
        unique=False,
        postgresql_where=sa.text("upload_id is not null"),
    )
    op.create_table(
        "ledger_entry",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("accounting_date", sa.Date(), nullable=False),
        sa.Column("posted_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=True),
        sa.Column("bill_item_id", sa.BigInteger(), nullable=True),
        sa.Column("payment_id", sa.BigInteger(), nullable=True),
        sa.Column("reverses_id", sa.BigInteger(), nullable=True),
        sa.Column("bill_id", sa.BigInteger(), nullable=True),
        sa.Column("section", sa.Text(), nullable=True),
        sa.Column("hidden", sa.Boolean(), nullable=False),
        sa.CheckConstraint(
            "kind in ('CHARGE', 'ADJUSTMENT', 'REVERSAL', 'PAYMENT', 'PAYMENT_REVERSAL', 'REFUND', 'LATE_FEE', 'COLLECTIONS', 'WRITE_OFF')",
            name=op.f("ledger_entry_kind_known"),
        ),
        sa.CheckConstraint(
            "section in ('PAYMENTS', 'ADJUSTMENTS', 'CORRECTIONS', 'CURRENT_CHARGES')",
            name=op.f("ledger_entry_section_known"),
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("ledger_entry_bill_id_fkey")),
        sa.ForeignKeyConstraint(
            ["bill_item_id"], ["bill_item.id"], name=op.f("ledger_entry_bill_item_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("ledger_entry_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payment.id"], name=op.f("ledger_entry_payment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["reverses_id"], ["ledger_entry.id"], name=op.f("ledger_entry_reverses_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("ledger_entry_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("ledger_entry_pkey")),
    )
    op.create_index(
        op.f("ledger_entry_account_id_id_idx"),
        "ledger_entry",
        ["account_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("ledger_entry_bill_id_idx"),
        "ledger_entry",
        ["bill_id"],
        unique=False,
        postgresql_where=sa.text("bill_id is not null"),
    )
    op.create_index(
        op.f("ledger_entry_bill_item_id_idx"),
        "ledger_entry",
        ["bill_item_id"],
        unique=False,
        postgresql_where=sa.text("bill_item_id is not null"),
    )
    op.create_index(
        op.f("ledger_entry_demand_id_idx"),
        "ledger_entry",
        ["demand_id"],
        unique=False,
        postgresql_where=sa.text("demand_id is not null"),
    )
    op.create_index(
        op.f("ledger_entry_payment_id_idx"),
        "ledger_entry",
        ["payment_id"],
        unique=False,
        postgresql_where=sa.text("payment_id is not null"),
    )
    op.create_index(
        op.f("ledger_entry_reverses_id_idx"),
        "ledger_entry",
        ["reverses_id"],
        unique=True,
        postgresql_where=sa.text("reverses_id is not null"),
    )
    op.create_index(
        op.f("ledger_entry_tenant_id_id_idx"),
        "ledger_entry",
        ["tenant_id", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        "ledger_entry_unswept_idx",
        "ledger_entry",
        ["account_id"],
        unique=False,
        postgresql_where=sa.text("bill_id is null"),
    )
    op.create_table(
        "revision",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("bill_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=True),
        sa.Column("amendment_id", sa.BigInteger(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("amount_type", sa.Text(), nullable=False),
        sa.Column("adjustment_type", sa.Text(), nullable=False),
        sa.Column("public_comments", sa.Text(), nullable=True),
        sa.Column("internal_comments", sa.Text(), nullable=True),
        sa.Column("absorbed", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint(
            "adjustment_type in ('INCREASE', 'DECREASE', 'FULL_PAYMENT')",
            name=op.f("revision_adjustment_type_known"),
        ),
        sa.CheckConstraint(
            "amount_type in ('CURRENT', 'PREVIOUS', 'LATE_FEE', 'LATE_FEE_INTEREST', 'LATE_FEE_PENALTY', 'LATE_FEE_FLAT_FEE', 'TOTAL')",
            name=op.f("revision_amount_type_known"),
        ),
        sa.CheckConstraint("amount >= 0", name=op.f("revision_amount_not_negative")),
        sa.ForeignKeyConstraint(
            ["amendment_id"], ["amendment.id"], name=op.f("revision_amendment_id_fkey")
        ),
        sa.ForeignKeyConstraint(["bill_id"], ["bill.id"], name=op.f("revision_bill_id_fkey")),
        sa.ForeignKeyConstraint(["demand_id"], ["demand.id"], name=op.f("revision_demand_id_fkey")),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("revision_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("revision_pkey")),
    )
    op.create_index(op.f("revision_bill_id_idx"), "revision", ["bill_id"], unique=False)
    op.create_table(
        "allocation",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("payment_id", sa.BigInteger(), nullable=True),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("line_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("allocation_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["line_id"], ["demand_line.id"], name=op.f("allocation_line_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["payment_id"], ["payment.id"], name=op.f("allocation_payment_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("allocation_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("allocation_pkey")),
    )
    op.create_index(op.f("allocation_demand_id_idx"), "allocation", ["demand_id"], unique=False)
    op.create_index(op.f("allocation_line_id_idx"), "allocation", ["line_id"], unique=False)
    op.create_index(
        "allocation_offset_idx",
        "allocation",
        ["account_id"],
        unique=False,
        postgresql_where=sa.text("payment_id is null"),
    )
    op.create_index(
        op.f("allocation_payment_id_idx"),
        "allocation",
        ["payment_id"],
        unique=False,
        postgresql_where=sa.text("payment_id is not null"),
    )
    op.create_table(
        "extracted_entry",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("extract_id", sa.BigInteger(), nullable=False),
        sa.Column("entry_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["ledger_entry.id"], name=op.f("extracted_entry_entry_id_fkey")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("extracted_entry_pkey")),
        sa.UniqueConstraint("entry_id", name=op.f("extracted_entry_entry_id_key")),
    )
    op.create_index(
        op.f("extracted_entry_extract_id_entry_id_idx"),
        "extracted_entry",
        ["extract_id", "entry_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "posting",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("entry_id", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("distribution_code", sa.Text(), nullable=False),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["entry_id"], ["ledger_entry.id"], name=op.f("posting_entry_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("posting_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("posting_pkey")),
        sa.UniqueConstraint("entry_id", "position", name=op.f("posting_entry_id_position_key")),
    )
    # asyncpg prepares one statement at a time; a blank line ends each.
    guards = Path(__file__).with_name("0001_guards.sql").read_text(encoding="utf-8")
    for statement in guards.split(";\n\n"):
        op.get_bind().exec_driver_sql(statement)
