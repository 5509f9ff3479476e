"""Tenants, their configuration, and the credentials that reach them."""

from collections.abc import Sequence
from datetime import date, datetime

from sqlalchemy import UniqueConstraint

from models.base import Row, TenantRow, array_column, index, ref, related


class Tenant(Row, table=True):
    code: str
    # Names the configuration in force, and keys the cache of parsed ones.
    configuration_digest: str
    sandbox_clock: datetime | None = None
    closed_through: date | None = None
    created_at: datetime

    configurations: list["Configuration"] = related("Configuration.tenant_id")
    api_keys: list["ApiKey"] = related("ApiKey.tenant_id")

    constraints = (UniqueConstraint("code"),)


class Configuration(TenantRow, table=True):
    """One version of a tenant's TOML document, kept as it was written."""

    tenant_id: int = ref("tenant", index=True)
    version: int
    digest: str
    document: str
    applied_at: datetime

    tenant: "Tenant" = related("Configuration.tenant_id")


class ApiKey(TenantRow, table=True):
    tenant_id: int = ref("tenant")
    api_id: str
    secret_hash: str
    name: str
    roles: Sequence[str] = array_column(str)
    account_ids: Sequence[int] | None = array_column(int, default=None)
    demo: bool = False
    created_at: datetime
    revoked_at: datetime | None = None

    tenant: "Tenant" = related("ApiKey.tenant_id")

    constraints = (UniqueConstraint("api_id"), index("tenant_id", "id"))


class AccessToken(TenantRow, table=True):
    api_key_id: int = ref("api_key")
    token_hash: str
    expires_at: datetime

    api_key: "ApiKey" = related("AccessToken.api_key_id")

    constraints = (UniqueConstraint("token_hash"), index("api_key_id", "expires_at"))
