"""Index late fees and revisions for their searches."""

from alembic import op

revision = "0005"
down_revision = "0004"

INDEXES = (
    ("late_fee", "tenant_id", "id"),
    ("late_fee", "tenant_id", "late_fee_amount", "id"),
    ("late_fee", "tenant_id", "status", "id"),
    ("late_fee", "account_id", "id"),
    ("revision", "tenant_id", "id"),
    ("revision", "tenant_id", "amount", "id"),
    ("revision", "account_id", "id"),
)


def upgrade() -> None:
    for table, *columns in INDEXES:
        op.create_index(op.f(f"{table}_{'_'.join(columns)}_idx"), table, columns)
