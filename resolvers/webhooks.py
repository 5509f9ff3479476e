"""Webhook endpoints and their deliveries."""

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from gateways.outbound.webhooks import endpoints
from gateways.outbound.webhooks.filters import WebhookDeliveryFilter, WebhookEndpointFilter
from gql.root import Root
from gql.types.webhooks import (
    WebhookDelivery,
    WebhookDeliveryPayload,
    WebhookEndpoint,
    WebhookEndpointDeletePayload,
    WebhookEndpointPayload,
    WebhookSecretPayload,
)

root = Root()

root.search(
    "webhook_endpoints",
    Permission.WEBHOOK_MANAGE,
    WebhookEndpoint,
    WebhookEndpointFilter,
    CreationOrder,
    "Finds webhook endpoints.",
)
root.search(
    "webhook_deliveries",
    Permission.WEBHOOK_MANAGE,
    WebhookDelivery,
    WebhookDeliveryFilter,
    CreationOrder,
    "Finds what was sent to webhook endpoints, or is still to be.",
)
root.mutation(
    "webhook_endpoint_create",
    Permission.WEBHOOK_MANAGE,
    endpoints.create,
    WebhookSecretPayload,
    "Creates an endpoint. It is sent every matching event that commits from now on.",
)
root.mutation(
    "webhook_endpoint_update",
    Permission.WEBHOOK_MANAGE,
    endpoints.update,
    WebhookEndpointPayload,
    "Changes an endpoint, or pauses it.",
)
root.mutation(
    "webhook_endpoint_rotate_secret",
    Permission.WEBHOOK_MANAGE,
    endpoints.rotate_secret,
    WebhookSecretPayload,
    "Gives an endpoint a new secret. For a while its messages are signed with both.",
)
root.mutation(
    "webhook_endpoint_replay",
    Permission.WEBHOOK_MANAGE,
    endpoints.replay,
    WebhookEndpointPayload,
    "Sends an endpoint's FAILED and PENDING deliveries now, each with all its attempts again.",
)
root.mutation(
    "webhook_endpoint_delete",
    Permission.WEBHOOK_MANAGE,
    endpoints.delete,
    WebhookEndpointDeletePayload,
    "Deletes an endpoint, with its log and whatever it was still to be sent.",
)
root.mutation(
    "webhook_delivery_replay",
    Permission.WEBHOOK_MANAGE,
    endpoints.replay_delivery,
    WebhookDeliveryPayload,
    "Sends one delivery again now, under the same `webhook-id`.",
)
