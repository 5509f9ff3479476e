"""A caller at work in a tenant: whose rows, which rules, what time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVarTuple, overload

from sqlalchemy import Select
from sqlmodel import func, select

from auth.caller import Caller
from auth.credentials import check_token, real_time
from auth.errors import Unauthenticated
from auth.permissions import Role
from auth.scope import in_scope, scope
from billing.config.document import read_config
from billing.config.tenant import Config
from billing.errors import Code, Refusal
from models.accounts import Account
from models.base import Row
from models.db.database import Database, Queries, R
from models.db.json_rows import GIVE_UP, JsonRow, JsonSql
from models.db.statements import (
    as_select,
    compiled,
    constant,
    entity_of,
    is_in,
    param,
    variant,
    whole,
)
from models.tenants import Configuration, Tenant

if TYPE_CHECKING:  # Commands need not wait for its libraries to load.
    from auth.oidc import Identity, Provider

Ts = TypeVarTuple("Ts")

# The actor that the audit trail shows for a command.
COMMAND_LINE = "command line"

# Keyed by the document's digest, so an entry is never stale.
_CONFIGS: dict[str, Config] = {}
_CONFIGS_KEPT = 1024

_TENANT = select(Tenant).where(Tenant.code == param("code"))
_named_accounts = select(Account.id).where(
    Account.tenant_id == Tenant.id, is_in(Account.number, param("numbers"))
)
_TENANT_AND_ACCOUNTS = select(
    whole(Tenant), func.array(_named_accounts.correlate(Tenant).scalar_subquery())
).where(Tenant.code == param("code"))


@dataclass(frozen=True)
class CallerContext:
    database: Database
    # Where statements run: the pool, or the connection of an open transaction.
    db: Queries
    tenant: Tenant
    config: Config
    caller: Caller
    now: datetime
    # When the caller's token stops working, in real time.
    expires_at: datetime | None = None

    @property
    def today(self) -> date:
        return self.now.astimezone(self.config.zone).date()

    @overload
    async def visible(self, statement: Select[R], /, **params: Any) -> list[R]: ...
    @overload
    async def visible(self, model: type[R], where: str, /, **params: Any) -> list[R]: ...
    async def visible(self, source: Any, where: str | None = None, /, **params: Any) -> list[Any]:
        """The rows of a `select()` that the caller may read, for reading only.

        A table with a condition in SQL text is deprecated.
        """
        if where is not None:  # It may end in an order or a limit, so the scope goes first.
            source = as_select(source, f"{self.scope(source)} and {where}")
            return await self.db.rows(source, **self.caller.params, **params)
        return await self.db.rows(self.scoped(source), **self.caller.params, **params)

    def scoped(self, statement: Select[*Ts]) -> Select[*Ts]:
        """The statement, held to the rows of its first table that the caller may read."""
        caller = self.caller
        return variant(
            statement,
            caller.scope_cache_key,
            lambda: statement.where(in_scope(caller, entity_of(statement))),
        )

    def scope(self, model: type[Row]) -> str:
        return scope(self.caller, model)

    async def read(
        self,
        model: type[Row],
        sql: Select[Any] | str,
        params: Mapping[str, Any],
        shape: JsonSql | None = None,
        keys: Iterable[str] = (),
    ) -> list[Any]:
        """The rows that `sql` selects: `JsonRow`, with their id and `keys`, if `shape` can be."""
        params = {**self.caller.params, **params, "money_places": self.config.places}
        if not isinstance(sql, str):
            found = compiled(sql)
            sql, params = found.sql, params | found.values
        if shape is not None:
            columns = ", ".join(f"r0.{column}" for column in sorted({"id", *keys}))
            shaping = f"select {columns}, {shape.sql} as json from ({sql}) r0"
            rows = [JsonRow(model, record) for record in await self.db.records(shaping, **params)]
            if not any(GIVE_UP in row.json for row in rows):
                return rows
        return [model.of(record) for record in await self.db.records(sql, **params)]


def clock(tenant: Tenant) -> datetime:
    """The only source of business time."""
    return tenant.sandbox_clock or real_time()


async def document_of(db: Queries, tenant: Tenant) -> str:
    document: str = await db.value(
        select(Configuration.document)
        .where(
            Configuration.tenant_id == tenant.id,
            Configuration.digest == tenant.configuration_digest,
        )
        .limit(constant(1))
    )
    return document


async def config_of(db: Queries, tenant: Tenant) -> Config:
    config = _CONFIGS.get(tenant.configuration_digest)
    if config is None:
        config = read_config(await document_of(db, tenant))
        if len(_CONFIGS) >= _CONFIGS_KEPT:
            _CONFIGS.clear()
        _CONFIGS[tenant.configuration_digest] = config
    return config


async def sign_in(
    database: Database, token: str | None, *, demo: bool, provider: "Provider | None" = None
) -> CallerContext:
    """One statement, for either kind of token. A route calls `gateways.shared.http.session_of`."""
    if provider and token and "." in token:  # Duebook's own tokens have no dot.
        return await _provider_session(database, await provider.identify(token))
    key, tenant, expires_at = await check_token(database, token, demo=demo)
    config = await config_of(database, tenant)
    accounts = None if key.account_ids is None else tuple(key.account_ids)
    caller = _caller(
        tenant.configuration_digest,
        tenant.id,
        key.api_id,
        key.name,
        tuple(key.roles),
        accounts,
        key.demo,
    )
    return CallerContext(database, database, tenant, config, caller, clock(tenant), expires_at)


@lru_cache(maxsize=1024)
def _caller(
    digest: str,
    tenant_id: int,
    api_id: str,
    name: str,
    roles: tuple[str, ...],
    account_ids: tuple[int, ...] | None,
    demo: bool,
) -> Caller:
    """Its arguments are all that it depends on, and each request reads them afresh."""
    return Caller.of(tenant_id, api_id, name, _known(_CONFIGS[digest], roles), account_ids, demo)


async def _provider_session(database: Database, identity: "Identity") -> CallerContext:
    found = await database.records(
        _TENANT_AND_ACCOUNTS, code=identity.tenant_code, numbers=identity.account_numbers or []
    )
    if not found:
        raise Unauthenticated("TOKEN_INVALID", "The token names a tenant that does not exist.")
    tenant = Tenant.of(found[0][0])
    config = await config_of(database, tenant)
    roles = _known(config, identity.roles)
    if not roles:
        raise Unauthenticated("TOKEN_INVALID", "The token names none of its tenant's roles.")
    # Numbers that match no account still make a limit: to no accounts.
    account_ids = None if identity.account_numbers is None else found[0][1]
    caller = Caller.of(tenant.id, identity.id, identity.name, roles, account_ids)
    return CallerContext(
        database, database, tenant, config, caller, clock(tenant), identity.expires_at
    )


def _known(config: Config, roles: Iterable[str]) -> dict[str, Role]:
    return {name: config.roles[name] for name in roles if name in config.roles}


async def system_session(database: Database, tenant_code: str, name: str) -> CallerContext:
    """A session for the command line or a scheduled job."""
    tenants = await database.rows(_TENANT, code=tenant_code)
    if not tenants:
        raise Refusal(Code.NOT_FOUND, f"There is no tenant '{tenant_code}'.")
    [tenant] = tenants
    config = await config_of(database, tenant)
    return CallerContext(
        database, database, tenant, config, Caller.system(tenant.id, name), clock(tenant)
    )
