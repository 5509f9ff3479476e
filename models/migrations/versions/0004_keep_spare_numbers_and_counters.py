"""Keep spare numbers and counters."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "number_counter",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("run", sa.Text(), nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("number_counter_pkey")),
        sa.UniqueConstraint("run", name=op.f("number_counter_run_key")),
    )
    op.create_table(
        "number_floor",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("series", sa.Text(), nullable=True),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("set_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("number_floor_pkey")),
    )
    op.create_index(
        op.f("number_floor_tenant_id_idx"),
        "number_floor",
        ["tenant_id"],
        unique=False,
        postgresql_where=None,
    )
    op.create_table(
        "spare_number",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("tenant_id", sa.BigInteger(), nullable=False),
        sa.Column("run", sa.Text(), nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("spare_number_pkey")),
        sa.UniqueConstraint("run", "value", name=op.f("spare_number_run_value_key")),
    )
    op.create_index(
        op.f("amendment_tenant_id_note_number_idx"),
        "amendment",
        ["tenant_id", "note_number"],
        unique=False,
        postgresql_where=sa.text("note_number is not null"),
    )
