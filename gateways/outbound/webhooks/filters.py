"""What the searches of endpoints and deliveries can filter by."""

from typing import Annotated, Any

from sqlalchemy import BindParameter
from sqlmodel import and_, col, select

from auth.scope import TENANT
from billing.core.search import Filter, Where
from billing.inputs import IdOf
from models.audit import Event
from models.db.statements import Condition, is_in
from models.webhooks import WebhookDelivery, WebhookDeliveryStatus, WebhookEndpoint


class WebhookEndpointFilter(Filter):
    """Which webhook endpoints to find."""

    model = WebhookEndpoint

    enabled: Annotated[bool | None, Where(lambda value: col(WebhookEndpoint.enabled) == value)] = (
        None
    )
    """Whether it is being sent events."""


def _of_event(event_id: BindParameter[Any]) -> Condition:
    # Naming the endpoints lets the search use their index.
    endpoints = select(WebhookEndpoint.id).where(WebhookEndpoint.tenant_id == TENANT)
    return and_(WebhookDelivery.event_id == event_id, is_in(WebhookDelivery.endpoint_id, endpoints))


class WebhookDeliveryFilter(Filter):
    """Which deliveries to find. Every field given must match."""

    model = WebhookDelivery

    endpoint: Annotated[
        Annotated[int, IdOf(WebhookEndpoint)] | None,
        Where(lambda value: col(WebhookDelivery.endpoint_id) == value),
    ] = None
    """The endpoint's id."""
    event: Annotated[Annotated[int, IdOf(Event)] | None, Where(_of_event)] = None
    """The event's id, which the receiver saw as `webhook-id`."""
    status: Annotated[
        WebhookDeliveryStatus | None, Where(lambda value: col(WebhookDelivery.status) == value)
    ] = None
    """How far it has got."""
