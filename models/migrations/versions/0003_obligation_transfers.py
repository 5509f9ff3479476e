"""Let a consumer code pass from holder to holder."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column(
        "obligation", sa.Column("transfers", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.alter_column("obligation", "transfers", server_default=None)
    op.add_column("obligation", sa.Column("first_held_on", sa.Date(), nullable=True))
    op.add_column("obligation", sa.Column("resumed_on", postgresql.JSONB(), nullable=True))
    op.drop_constraint(op.f("obligation_tenant_id_consumer_code_service_key"), "obligation")
    op.create_unique_constraint(
        op.f("obligation_tenant_id_consumer_code_service_transfers_key"),
        "obligation",
        ["tenant_id", "consumer_code", "service", "transfers"],
    )
