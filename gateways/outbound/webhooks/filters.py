"""What the searches of endpoints and deliveries can filter by."""

from typing import Annotated

from sqlmodel import col

from billing.core.search import Filter, Where
from billing.inputs import IdOf
from models.audit import Event
from models.webhooks import WebhookDelivery, WebhookDeliveryStatus, WebhookEndpoint


class WebhookEndpointFilter(Filter):
    """Which webhook endpoints to find."""

    model = WebhookEndpoint

    enabled: Annotated[bool | None, Where(lambda value: col(WebhookEndpoint.enabled) == value)] = (
        None
    )
    """Whether it is being sent events."""


class WebhookDeliveryFilter(Filter):
    """Which deliveries to find. Every field given must match."""

    model = WebhookDelivery

    endpoint: Annotated[
        Annotated[int, IdOf(WebhookEndpoint)] | None,
        Where(lambda value: col(WebhookDelivery.endpoint_id) == value),
    ] = None
    """The endpoint's id."""
    event: Annotated[
        Annotated[int, IdOf(Event)] | None,
        # Naming the endpoints lets the search use their index.
        Where(
            "t.event_id = ? and t.endpoint_id"
            " = any(array(select id from webhook_endpoint where tenant_id = :tenant_id))"
        ),
    ] = None
    """The event's id, which the receiver saw as `webhook-id`."""
    status: Annotated[
        WebhookDeliveryStatus | None, Where(lambda value: col(WebhookDelivery.status) == value)
    ] = None
    """How far it has got."""
