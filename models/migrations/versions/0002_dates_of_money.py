"""Date payments, lines and allocations, and move the late fee schedule to the account.

It posts nothing, and changes no amount.
"""

import tomllib
from pathlib import Path
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


_REQUIRED = (
    ("account", "accrues"),
    ("account", "written_off"),
    ("allocation", "booked_on"),
    ("bill_run", "may_revise"),
    ("payment", "received_on"),
)
_OLD_SCHEDULE = (
    "late_after",
    "months_late",
    "late_principals",
    "next_late_fee_on",
    "collections_on",
)
_KINDS = {
    "demand": "'CHARGE', 'RATED', 'REVISION', 'LATE_FEE', 'REFUND', 'RECOVERY'",
    "ledger_entry": "'CHARGE', 'ADJUSTMENT', 'REVERSAL', 'PAYMENT', 'PAYMENT_REVERSAL', 'REFUND',"
    " 'LATE_FEE', 'COLLECTIONS', 'WRITE_OFF', 'RECOVERY'",
}


def upgrade() -> None:
    _add_columns()
    # asyncpg prepares one statement at a time; a blank line ends each.
    script = Path(__file__).with_name("0002_dates.sql").read_text(encoding="utf-8")
    for statement in script.split(";\n\n"):
        op.get_bind().exec_driver_sql(statement)
    _date_unsettled_payments()

    for table, column in _REQUIRED:
        op.alter_column(table, column, nullable=False, server_default=None)
    for column in _OLD_SCHEDULE:
        op.drop_column("bill", column)
    for table, kinds in _KINDS.items():
        op.drop_constraint(op.f(f"{table}_kind_known"), table)
        op.create_check_constraint(op.f(f"{table}_kind_known"), table, f"kind in ({kinds})")


def _date_unsettled_payments() -> None:
    """Give each the day on which it was made. PostgreSQL may not know the tenant's time zone."""
    connection = op.get_bind()
    tenants = sa.text(
        "select distinct t.id, c.document from tenant t join configuration c"
        " on (c.tenant_id, c.digest) = (t.id, t.configuration_digest)"
    )
    undated = sa.text(
        "select id, created_at from payment where tenant_id = :id and received_on is null"
    )
    for tenant_id, document in connection.execute(tenants).all():
        zone = ZoneInfo(tomllib.loads(document.removeprefix("\ufeff"))["time_zone"])
        days = [
            {"id": payment_id, "day": created_at.astimezone(zone).date()}
            for payment_id, created_at in connection.execute(undated, {"id": tenant_id})
        ]
        if days:
            connection.execute(
                sa.text("update payment set received_on = :day where id = :id"), days
            )


def _add_columns() -> None:
    op.create_table(
        "reversed_amount",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("account_id", sa.BigInteger(), nullable=False),
        sa.Column("demand_id", sa.BigInteger(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("tax_head", sa.Text(), nullable=False),
        sa.Column("line_kind", sa.Text(), nullable=False),
        sa.Column("due_date", sa.Date(), nullable=True),
        sa.Column("amount", sa.Numeric(), nullable=False),
        sa.Column("collected_amount", sa.Numeric(), nullable=False),
        sa.Column("by_payment", sa.Boolean(), nullable=False),
        sa.Column("booked_on", sa.Date(), nullable=False),
        sa.Column("reversed_on", sa.Date(), nullable=False),
        sa.CheckConstraint(
            "line_kind in ('CHARGE', 'RATED', 'REVISION', 'AMENDMENT', 'ROUND_OFF', 'GIVEN_UP')",
            name=op.f("reversed_amount_line_kind_known"),
        ),
        sa.CheckConstraint(
            "booked_on < reversed_on", name=op.f("reversed_amount_counted_for_a_day")
        ),
        sa.ForeignKeyConstraint(
            ["demand_id"], ["demand.id"], name=op.f("reversed_amount_demand_id_fkey")
        ),
        sa.ForeignKeyConstraint(
            ["tenant_id", "account_id"],
            ["account.tenant_id", "account.id"],
            name=op.f("reversed_amount_tenant_id_account_id_fkey"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("reversed_amount_pkey")),
    )
    op.create_index(
        op.f("reversed_amount_account_id_idx"),
        "reversed_amount",
        ["account_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("reversed_amount_demand_id_idx"), "reversed_amount", ["demand_id"], unique=False
    )
    op.create_index(
        op.f("reversed_amount_tenant_id_reversed_on_idx"),
        "reversed_amount",
        ["tenant_id", "reversed_on"],
        unique=False,
        postgresql_where=None,
    )
    op.add_column("account", sa.Column("accrues", sa.Boolean(), server_default="false"))
    op.add_column("account", sa.Column("next_late_fee_on", sa.Date(), nullable=True))
    op.add_column("account", sa.Column("collections_on", sa.Date(), nullable=True))
    op.add_column("account", sa.Column("written_off", sa.Numeric(), server_default="0"))
    op.add_column("account", sa.Column("reallocated_on", sa.Date(), nullable=True))
    op.create_index(
        op.f("account_tenant_id_collections_on_idx"),
        "account",
        ["tenant_id", "collections_on"],
        unique=False,
        postgresql_where=sa.text("collections_on is not null"),
    )
    op.create_index(
        op.f("account_tenant_id_next_late_fee_on_idx"),
        "account",
        ["tenant_id", "next_late_fee_on"],
        unique=False,
        postgresql_where=sa.text("next_late_fee_on is not null"),
    )
    op.add_column("allocation", sa.Column("booked_on", sa.Date()))
    op.add_column("amendment", sa.Column("recipient_name", sa.Text(), nullable=True))
    op.add_column("amendment", sa.Column("recipient_address", sa.Text(), nullable=True))
    op.add_column("bill", sa.Column("policy_digest", sa.Text(), nullable=True))
    op.add_column("bill", sa.Column("sent_to_collections_on", sa.Date(), nullable=True))
    op.add_column("bill", sa.Column("recipient_name", sa.Text(), nullable=True))
    op.add_column("bill", sa.Column("recipient_address", sa.Text(), nullable=True))
    op.add_column("bill_run", sa.Column("may_revise", sa.Boolean(), server_default="false"))
    op.add_column(
        "demand", sa.Column("disputes", postgresql.JSONB(astext_type=sa.Text()), nullable=True)
    )
    op.add_column(
        "demand", sa.Column("pauses", postgresql.JSONB(astext_type=sa.Text()), nullable=True)
    )
    op.add_column("demand", sa.Column("origin_id", sa.BigInteger(), nullable=True))
    op.create_index(
        op.f("demand_origin_id_idx"),
        "demand",
        ["origin_id"],
        unique=False,
        postgresql_where=sa.text("origin_id is not null"),
    )
    op.create_foreign_key(op.f("demand_origin_id_fkey"), "demand", "demand", ["origin_id"], ["id"])
    op.add_column("demand_line", sa.Column("booked_on", sa.Date(), nullable=True))
    op.add_column("demand_line", sa.Column("effective_on", sa.Date(), nullable=True))
    op.add_column("demand_line", sa.Column("bill_id", sa.BigInteger(), nullable=True))
    op.add_column("demand_line", sa.Column("due_date", sa.Date(), nullable=True))
    op.add_column("demand_line", sa.Column("late_after", sa.Date(), nullable=True))
    op.add_column("recalculation", sa.Column("parts", postgresql.JSONB(), nullable=True))
    op.add_column("payment", sa.Column("taken_by", sa.Text(), nullable=True))
    op.add_column("payment", sa.Column("received_on", sa.Date()))
    op.add_column("payment", sa.Column("booked_on", sa.Date(), nullable=True))
    op.add_column("payment", sa.Column("lapses_on", sa.Date(), nullable=True))
    op.add_column("payment", sa.Column("transferred_to_id", sa.BigInteger(), nullable=True))
    op.add_column("payment", sa.Column("recipient_name", sa.Text(), nullable=True))
    op.add_column("payment", sa.Column("recipient_address", sa.Text(), nullable=True))
    op.add_column(
        "payment", sa.Column("receipt", postgresql.JSONB(astext_type=sa.Text()), nullable=True)
    )
    op.create_index(
        op.f("payment_tenant_id_lapses_on_idx"),
        "payment",
        ["tenant_id", "lapses_on"],
        unique=False,
        postgresql_where=sa.text("status = 'PENDING' and lapses_on is not null"),
    )
    op.create_index(
        op.f("payment_tenant_id_received_on_id_idx"),
        "payment",
        ["tenant_id", "received_on", "id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_index(
        op.f("payment_transferred_to_id_idx"),
        "payment",
        ["transferred_to_id"],
        unique=False,
        postgresql_where=sa.text("transferred_to_id is not null"),
    )
    op.create_foreign_key(
        op.f("payment_transferred_to_id_fkey"), "payment", "payment", ["transferred_to_id"], ["id"]
    )
