"""Managing webhook endpoints, and replaying what they were sent."""

from datetime import timedelta
from ipaddress import ip_address
from typing import Annotated

import sqlalchemy as sa
from pydantic import Field
from sqlmodel import col, select

from auth.credentials import real_time
from auth.errors import RequestError
from billing.core.perform import Result, Secret
from billing.core.transaction import Transaction, not_found
from billing.errors import Code, Refusal
from billing.events import feed, numbering
from billing.events.catalogue import Patterns
from billing.ids import public_id
from billing.inputs import IdOf, Input, Name, Text
from gateways.outbound import client as outbound
from gateways.outbound.webhooks.messages import new_secret
from models.webhooks import WebhookDelivery, WebhookEndpoint

MAX_ENDPOINTS = 16
MAX_OVERLAP_HOURS = 7 * 24
# Gives a delivery all its attempts again.
DUE_AGAIN = "status = 'PENDING', failures = 0, next_attempt_at = :now, finished_at = null"


class WebhookEndpointCreateInput(Input):
    """A new webhook endpoint."""

    url: Text
    """Where to POST. A private or link-local address is refused unless the operator allows it."""
    event_types: Patterns | None = None
    """Such as `bill.completed` or `payment.*`. The default is every type."""
    description: Name | None = None
    """What it is for."""


class WebhookEndpointInput(Input):
    """A webhook endpoint."""

    id: Annotated[int, IdOf(WebhookEndpoint)]
    """The endpoint."""


class WebhookEndpointUpdateInput(WebhookEndpointInput):
    """Changes to a webhook endpoint. What is left out stays as it is."""

    url: Text | None = None
    """Where to POST, pending deliveries included."""
    event_types: Patterns | None = None
    """The types to send from now on. Null sends every type."""
    description: Name | None = None
    """What it is for."""
    enabled: bool | None = None
    """False holds its events back. True sends them, and so loses none."""


class WebhookEndpointRotateSecretInput(WebhookEndpointInput):
    """An endpoint to give a new secret."""

    overlap_hours: Annotated[int, Field(ge=0, le=MAX_OVERLAP_HOURS)] = 24
    """How long messages are also signed with the old secret: up to 168. Give 0 if it leaked."""


class WebhookEndpointReplayInput(WebhookEndpointInput):
    """What to send to an endpoint again."""

    after: Name | None = None
    """A cursor of the feed, or `start`: also send every matching event after it, delivered or not."""


class WebhookDeliveryReplayInput(Input):
    """A delivery to send again."""

    id: Annotated[int, IdOf(WebhookDelivery)]
    """The delivery."""


async def create(tx: Transaction, input: WebhookEndpointCreateInput) -> Result:
    host = _checked_host(tx, input.url)
    # This holds the tenant's numbering lock until the end, so two cannot both take the last place.
    position = await numbering.catch_up(tx.db, tx.tenant.id)
    if len(await tx.session.visible(select(WebhookEndpoint))) >= MAX_ENDPOINTS:
        message = f"A tenant has at most {MAX_ENDPOINTS} endpoints. Delete one first."
        raise Refusal(Code.INVALID_STATE, message)
    endpoint = tx.add(
        WebhookEndpoint(
            **input.model_dump(), secret=new_secret(), position=position, created_at=real_time()
        )
    )
    tx.audit("webhook_endpoint.created", endpoint, host=host, eventTypes=input.event_types)
    return {"endpoint": endpoint, "secret": Secret(endpoint.secret)}


async def update(tx: Transaction, input: WebhookEndpointUpdateInput) -> WebhookEndpoint:
    endpoint = await _lock(tx, input.id)
    for name, value in input.given("event_types", "description").items():
        setattr(endpoint, name, value)
    if input.enabled is not None:
        endpoint.enabled = input.enabled
    moved = {"host": _checked_host(tx, input.url)} if input.url else {}
    # Before the URL changes, so that the trail has only its host: a path can hold a secret.
    tx.audit("webhook_endpoint.updated", endpoint, **moved)
    endpoint.url = input.url or endpoint.url
    return endpoint


async def rotate_secret(tx: Transaction, input: WebhookEndpointRotateSecretInput) -> Result:
    endpoint, now = await _lock(tx, input.id), real_time()
    # Before the secrets change, so that the trail holds neither.
    tx.audit("webhook_endpoint.secret_rotated", endpoint, overlapHours=input.overlap_hours)
    if now < (endpoint.previous_secret_expires_at or now):
        tx.warn("OVERLAP_ENDED", "The secret before the last one has stopped signing early.")
    overlap = timedelta(hours=input.overlap_hours)
    endpoint.previous_secret = endpoint.secret if overlap else None
    endpoint.previous_secret_expires_at = now + overlap if overlap else None
    endpoint.secret = new_secret()
    return {"endpoint": endpoint, "secret": Secret(endpoint.secret)}


async def delete(tx: Transaction, input: WebhookEndpointInput) -> str:
    endpoint = await _lock(tx, input.id)
    await tx.db.execute(
        sa.delete(WebhookDelivery).where(col(WebhookDelivery.endpoint_id) == endpoint.id)
    )
    tx.audit("webhook_endpoint.deleted", endpoint)
    tx.delete(endpoint)
    return public_id(endpoint)


async def replay(tx: Transaction, input: WebhookEndpointReplayInput) -> WebhookEndpoint:
    endpoint = await _lock(tx, input.id)
    if input.after is not None:
        try:
            endpoint.position = min(
                endpoint.position, await feed.position_of(tx.session, input.after)
            )
        except RequestError:
            raise Refusal(Code.INVALID_INPUT, "The feed has no such cursor.", "after") from None
    await tx.db.execute(
        f"update webhook_delivery set {DUE_AGAIN}"
        " where endpoint_id = :id and (status = 'FAILED' or status = 'PENDING')",
        id=endpoint.id,
        now=real_time(),
    )
    tx.audit("webhook_endpoint.replayed", endpoint)
    _warn_if_disabled(tx, endpoint)
    return endpoint


async def replay_delivery(tx: Transaction, input: WebhookDeliveryReplayInput) -> WebhookDelivery:
    found = await tx.session.visible(select(WebhookDelivery).where(WebhookDelivery.id == input.id))
    if not found:
        raise not_found(WebhookDelivery, "id")
    [delivery] = found
    _warn_if_disabled(tx, await _lock(tx, delivery.endpoint_id))
    await tx.db.execute(
        f"update webhook_delivery set {DUE_AGAIN} where id = :id", id=delivery.id, now=real_time()
    )
    tx.audit("webhook_delivery.replayed", delivery)
    return delivery


async def disable_as_gone(tx: Transaction, called: WebhookEndpoint) -> None:
    """A receiver answers 410 to say that it wants no more."""
    for endpoint in await _locked(tx, called.id):
        if endpoint.enabled and endpoint.url == called.url:
            endpoint.enabled = False
            tx.audit("webhook_endpoint.disabled", endpoint)


async def _locked(tx: Transaction, endpoint_id: int) -> list[WebhookEndpoint]:
    named = select(WebhookEndpoint).where(WebhookEndpoint.id == endpoint_id)
    found = await tx.session.visible(named.with_for_update())
    return tx.track(WebhookEndpoint, map(vars, found))


async def _lock(tx: Transaction, endpoint_id: int) -> WebhookEndpoint:
    for endpoint in await _locked(tx, endpoint_id):
        return endpoint
    raise not_found(WebhookEndpoint, "id")


def _checked_host(tx: Transaction, url: str) -> str:
    allowed = outbound.allowed_targets.get()
    try:
        target = outbound.check_url(url, allowed)
        if target.host == "localhost":  # The one name that need not be resolved to be known.
            outbound.permitted([ip_address("127.0.0.1"), ip_address("::1")], allowed)
    except outbound.TargetRefused as refused:
        raise Refusal(Code.INVALID_INPUT, str(refused), "url") from None
    if target.scheme == "http":
        tx.warn("NOT_ENCRYPTED", "Messages to an http:// URL can be read on the way.", "url")
    return target.host


def _warn_if_disabled(tx: Transaction, endpoint: WebhookEndpoint) -> None:
    if not endpoint.enabled:
        tx.warn("ENDPOINT_DISABLED", "Nothing is sent until the endpoint is enabled.")
