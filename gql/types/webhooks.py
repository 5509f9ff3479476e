"""Webhook endpoints and the log of what was sent to them."""

from datetime import datetime

import strawberry

import models
from billing.core.paging import NEWEST_FIRST
from gql.connections import Connection
from gql.fields import Node, belongs_to, computed, field, node, object_type, paged
from gql.payloads import Payload
from gql.types.events import Event
from models.webhooks import WebhookDeliveryStatus


@object_type
class WebhookAttempt:
    """One request to an endpoint."""

    at: datetime = field("When it began, in real time.", name="attemptedDate")
    milliseconds: int = field("How long it took.")
    status: int | None = field("The answer's HTTP status, if one came.", name="responseStatus")
    error: str | None = field("Why no answer came.")


@node(models.WebhookDelivery)
class WebhookDelivery(Node):
    """One event on its way to one endpoint. It is kept for 30 days after its last attempt."""

    endpoint: "WebhookEndpoint" = belongs_to(
        models.WebhookEndpoint, "endpoint_id", "The endpoint that it is sent to."
    )
    event: Event = belongs_to(models.Event, "event_id", "What it tells of.")
    status: WebhookDeliveryStatus = field("How far it has got.")
    next_attempt_at: datetime | None = field(
        "When it is next due, in real time, if it is PENDING.", name="nextAttemptDate"
    )

    @computed
    @staticmethod
    def attempts(root: models.WebhookDelivery) -> list[WebhookAttempt]:
        """Its last 30 attempts, oldest first."""
        return [
            WebhookAttempt(**attempt | {"at": datetime.fromisoformat(attempt["at"])})
            for attempt in root.attempts
        ]


@node(models.WebhookEndpoint)
class WebhookEndpoint(Node):
    """A URL that is sent the tenant's events, signed as Standard Webhooks describes."""

    url: str = field("Where they are sent.")
    description: str | None = field("What it is for.")
    event_types: list[str] | None = field("The types that it is sent. Null if it is sent all.")
    enabled: bool = field("Whether it is being sent events. Answering 410 disables it.")
    previous_secret_expires_at: datetime | None = field(
        "Until when the secret before the last rotation also signs, in real time.",
        name="previousSecretExpiryDate",
    )
    created_at: datetime = field("When it was created, in real time.", name="createdDate")
    deliveries: Connection[WebhookDelivery] = paged(
        models.WebhookDelivery, "endpoint_id", NEWEST_FIRST, "Its log, newest first."
    )


@object_type
class WebhookEndpointPayload(Payload):
    """The result of a change to a webhook endpoint."""

    endpoint: WebhookEndpoint | None = belongs_to(
        models.WebhookEndpoint, "endpoint", "The endpoint."
    )


@object_type
class WebhookSecretPayload(Payload):
    """An endpoint and its new secret."""

    endpoint: WebhookEndpoint | None = belongs_to(
        models.WebhookEndpoint, "endpoint", "The endpoint."
    )
    secret: str | None = field("What its messages are signed with. It is never shown again.")


@object_type
class WebhookEndpointDeletePayload(Payload):
    """The result of deleting a webhook endpoint."""

    deleted_id: strawberry.ID | None = field("The id that it had.")


@object_type
class WebhookDeliveryPayload(Payload):
    """The result of replaying a delivery."""

    delivery: WebhookDelivery | None = belongs_to(
        models.WebhookDelivery, "delivery", "The delivery."
    )
