"""Where a tenant's events are sent, and how each sending went. Times here are real time."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import UniqueConstraint

from models.base import Choice, TenantRow, array_column, check, index, json_column, ref, related
from models.db.gauges import database_gauge


class WebhookEndpoint(TenantRow, table=True):
    url: str
    description: str | None = None
    # None takes every type.
    event_types: Sequence[str] | None = array_column(str, default=None)
    enabled: bool = True
    # Signing needs the secret itself, so unlike an API key it cannot be kept as a hash.
    secret: str
    previous_secret: str | None = None
    previous_secret_expires_at: datetime | None = None
    # The events up to this place in the feed have been turned into deliveries.
    position: int
    created_at: datetime

    deliveries: list["WebhookDelivery"] = related("WebhookDelivery.endpoint_id")

    constraints = (index("tenant_id", "id"),)


class WebhookDeliveryStatus(Choice):
    """How far an event has got towards an endpoint."""

    PENDING = "PENDING", "It awaits an attempt."
    DELIVERED = "DELIVERED", "The endpoint answered with a 2xx status."
    FAILED = "FAILED", "Every attempt failed. Only a replay sends it again."


class WebhookDelivery(TenantRow, table=True):
    endpoint_id: int = ref("webhook_endpoint")
    event_id: int
    status: WebhookDeliveryStatus
    # Attempts that failed since it was made, or last replayed.
    failures: int = 0
    attempts: Any = json_column(())
    next_attempt_at: datetime | None = None
    finished_at: datetime | None = None

    endpoint: "WebhookEndpoint" = related("WebhookDelivery.endpoint_id")

    constraints = (
        UniqueConstraint("endpoint_id", "event_id"),
        index("tenant_id", "id"),
        index("endpoint_id", "id"),
        index("endpoint_id", "next_attempt_at", "id", where="status = 'PENDING'"),
        index("endpoint_id", where="status = 'FAILED'"),
        index("finished_at", where="finished_at is not null"),
        check("pending_is_due", "(status = 'PENDING') = (next_attempt_at is not null)"),
    )


database_gauge(
    "duebook_webhook_deliveries_pending",
    "Webhook deliveries that await an attempt.",
    "select count(*) from webhook_delivery where status = 'PENDING'",
)
database_gauge(
    "duebook_webhook_deliveries_failed",
    "Webhook deliveries that ran out of attempts and were not replayed.",
    "select count(*) from webhook_delivery where status = 'FAILED'",
)
