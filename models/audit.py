"""What was done, and the answers already given."""

from datetime import datetime
from typing import Any

from sqlalchemy import UniqueConstraint

from models.base import TenantRow, index, json_column


class AuditEvent(TenantRow, table=True):
    account_id: int | None = None
    actor_id: str
    actor_name: str
    action: str
    subject_type: str
    subject_id: int
    changes: Any = json_column()
    occurred_at: datetime

    constraints = (index("tenant_id", "id"), index("account_id", "id"), index("subject_id"))


class IdempotencyRecord(TenantRow, table=True):
    actor_id: str
    key: str
    fingerprint: str
    result: Any = json_column()
    created_at: datetime

    constraints = (UniqueConstraint("tenant_id", "actor_id", "key"),)
