"""What was done, and the answers already given."""

from datetime import datetime
from typing import Any

from sqlalchemy import Index, UniqueConstraint, text

from models.base import Row, TenantRow, index, json_column
from models.bills import Bill, BillItem, BillStatus
from models.sending import Routing, StandingMessage


class AuditEvent(TenantRow, table=True):
    account_id: int | None = None
    actor_id: str
    actor_name: str
    action: str
    subject_type: str
    subject_id: int
    changes: Any = json_column()
    occurred_at: datetime
    # Who may hear of it is settled as it happens, since the subject can change or go.
    service: str | None = None
    internal: bool = False
    # Its place in the tenant's feed, given once it has committed.
    position: int | None = None
    numbered_at: datetime | None = None

    constraints = (
        index("tenant_id", "id"),
        index("account_id", "id"),
        index("subject_id"),
        index("tenant_id", "position", "id", where="position is null"),
        Index(
            None,
            "tenant_id",
            "position",
            unique=True,
            postgresql_where=text("position is not null"),
        ),
    )


def is_internal(subject: Row) -> bool:
    """Whether a change to `subject` is part of preparing or sending a bill, which only staff see."""
    if isinstance(subject, Bill):
        return subject.status is BillStatus.ACTIVE
    return isinstance(subject, BillItem | Routing | StandingMessage)


class Event(TenantRow, table=True):
    """A view of the numbered audit events, without who did it or what changed."""

    is_view = True

    position: int
    numbered_at: datetime
    type: str
    account_id: int | None
    subject_type: str
    subject_id: int
    service: str | None
    internal: bool
    occurred_at: datetime


class IdempotencyRecord(TenantRow, table=True):
    actor_id: str
    key: str
    fingerprint: str
    result: Any = json_column()
    created_at: datetime

    constraints = (UniqueConstraint("tenant_id", "actor_id", "key"),)
