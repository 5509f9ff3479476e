"""The caller, keys, configuration, the clock, and any row by its id."""

from types import SimpleNamespace
from typing import Annotated, Any

import strawberry

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from billing.core.perform import Result
from billing.core.session import document_of
from billing.core.transaction import Transaction
from billing.ids import decode_id
from billing.tenants import actions as tenants
from billing.tenants import api_keys, sandbox_clock
from billing.tenants.filters import ApiKeyFilter
from gql.context import Info
from gql.fields import NODES, Node, argument
from gql.loaders import load_row
from gql.root import Root
from gql.sql_json.cache import shape_of_rows
from gql.types.access import (
    ApiKey,
    ApiKeyPayload,
    ClockPayload,
    Configuration,
    ConfigurationPayload,
    Grant,
    Tenant,
    Viewer,
)

root = Root()


@root.query(Permission.SIGNED_IN, Node | None)
async def node(info: Info, id: Annotated[strawberry.ID, argument("The id.")]) -> Any:
    """Anything by its id. What the caller may not see is null, like what does not exist."""
    name, row_id = decode_id(id)
    if name not in NODES:
        return None
    model = NODES[name]
    return await load_row(info.context, model, row_id, shape_of_rows(info, model, name))


@root.query(Permission.SIGNED_IN, Viewer | None)
async def viewer(info: Info) -> Any:
    """The caller, with its permissions and its tenant."""
    caller = info.context.caller
    return SimpleNamespace(
        api_id=caller.id,
        name=caller.name,
        roles=list(caller.roles),
        permissions=[
            Grant(permission=permission, services=None if held is None else sorted(held))
            for permission, held in sorted(caller.grants.items())
        ],
        account_ids=None if caller.account_ids is None else sorted(caller.account_ids),
        tenant=Tenant.of(info.context.session),
    )


@root.query(Permission.CONFIG_READ, Configuration | None)
async def configuration(info: Info) -> Configuration:
    """The tenant's configuration."""
    session = info.context.session
    return Configuration(
        document=await document_of(session.db, session.tenant),
        version=await tenants.configuration_version(session),
    )


root.search(
    "api_keys", Permission.KEY_MANAGE, ApiKey, ApiKeyFilter, CreationOrder, "Finds API keys."
)


async def _create_key(tx: Transaction, input: api_keys.ApiKeyCreateInput) -> Result:
    new = await api_keys.create(tx, input)
    return {"key": new.key, "api_id": new.key.api_id, "api_key": new.secret}


async def _revoke_key(tx: Transaction, input: api_keys.ApiKeyRevokeInput) -> Result:
    key = await api_keys.revoke(tx, input)
    return {"key": key, "api_id": key.api_id}


root.mutation(
    "api_key_create",
    Permission.KEY_MANAGE,
    _create_key,
    ApiKeyPayload,
    "Creates an API key with no more rights than the caller's.",
)
root.mutation(
    "api_key_revoke",
    Permission.KEY_MANAGE,
    _revoke_key,
    ApiKeyPayload,
    "Revokes an API key. Its tokens stop working at once.",
)
root.mutation(
    "configuration_apply",
    Permission.CONFIG_WRITE,
    tenants.apply_configuration,
    ConfigurationPayload,
    "Replaces the tenant's configuration, unless stored data needs something that it removes.",
    exclusive=True,
)
root.mutation(
    "clock_advance",
    Permission.CLOCK_ADVANCE,
    sandbox_clock.advance,
    ClockPayload,
    "Moves a sandbox tenant's clock forward, running the scheduled work that falls due on the way.",
    exclusive=True,
)
