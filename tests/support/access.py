"""The schema's root fields, and the callers that are walked through them."""

from auth.permissions import Permission, Role
from resolvers.schema import schema
from tests.conftest import serving
from tests.support.api import Api
from tests.support.receiver import LOOPBACK, receiving, take_turn
from tests.support.sample_rows import NUMBER, build_world

QUERIES = schema._schema.query_type.fields
SUBSCRIPTIONS = schema._schema.subscription_type.fields
NODE_TYPES = [
    kind.name for kind in schema._schema.get_possible_types(schema._schema.get_type("Node"))
]


def required(field):
    [directive] = field.extensions["strawberry-definition"].directives
    return directive.permission


async def add_events(world, server, owner):
    """Adds an endpoint with a log. It ends disabled, so that no later worker calls it."""
    with receiving() as receiver:
        async with serving(server.url, allow_targets=LOOPBACK) as allowing:
            api = Api(allowing.http, owner.token)
            endpoint = await api.do("webhookEndpointCreate", url=receiver.url)
        await owner.do("personAdd", accountNumber=NUMBER, name="Heard of")
        await take_turn(server, endpoint)
        log = "deliveries(first: 1) { nodes { id event { id } } }"
        updated = await owner.do("webhookEndpointUpdate", log, enabled=False, **endpoint)
    [delivery] = updated["deliveries"]["nodes"]
    world.nodes |= {
        "Event": delivery["event"]["id"],
        "WebhookEndpoint": endpoint["id"],
        "WebhookDelivery": delivery["id"],
    }
    world.queries |= {
        "events": '(types: ["person.*", "bill.*", "payment.*"]) { nodes { id } }',
        "webhookEndpoints": "{ nodes { id } }",
        "webhookDeliveries": "{ nodes { id } }",
    }
    world.mutations |= {
        "webhookEndpointCreate": {"url": "https://partner.invalid/hook"},
        "webhookEndpointUpdate": endpoint | {"description": "x"},
        "webhookEndpointRotateSecret": endpoint,
        "webhookEndpointReplay": endpoint,
        "webhookEndpointDelete": endpoint,
        "webhookDeliveryReplay": {"id": delivery["id"]},
    }


async def make_cast(server):
    """An owner, its rows, strangers to them, and for each permission a caller who lacks it."""
    owner = await server.tenant()
    # For each permission, a role that holds all the others that do not imply it.
    roles = "".join(
        f"[roles.NO_{missing}]\npermissions = "
        f"{[p.value for p in Permission if missing not in Role(permissions={p}).granted]}\n"
        for missing in Permission
    )
    await owner.configure(append=f"{roles}[roles.NOTHING]\n")
    world = await build_world(owner)
    await add_events(world, server, owner)
    await owner.do("accountCreate", number="NEIGHBOUR", name="Neighbour")
    other_tenant = await server.tenant()
    await other_tenant.configure(("open_on_demand = true", "open_on_demand = false"))
    strangers = {
        "another tenant": other_tenant,
        "another customer": await owner.as_role("CITIZEN", accounts=["NEIGHBOUR"]),
        "an admin of another account": await owner.as_role("ADMIN", accounts=["NEIGHBOUR"]),
        "another service's clerk": await owner.as_role("SW_CEMP"),
        "a role with no permission": await owner.as_role("NOTHING"),
    }
    lacking = {p: await owner.as_role(f"NO_{p}") for p in Permission}
    return owner, world, strangers, lacking
