"""The caller, its tenant, and API keys."""

from datetime import date, datetime

import models
from auth.permissions import Permission
from billing.core.session import CallerContext
from gql.fields import Node, belongs_to, by_ids, field, node, object_type
from gql.payloads import Payload
from gql.types.accounts import Account
from gql.types.catalogue import Service


@node(models.ApiKey)
class ApiKey(Node):
    """A credential. Its secret is shown once, when it is created."""

    api_id: str = field("The `client_id` for `/oauth/token`.")
    name: str = field("Who or what holds it.")
    roles: list[str] = field("Its roles.")
    accounts: list[Account] | None = by_ids(
        models.Account, "account_ids", "The accounts that it is limited to. Null if it is not."
    )
    created_at: datetime = field("When it was created.", name="createdDate")
    revoked_at: datetime | None = field("When it was revoked.", name="revokedDate")


@object_type
class Tenant:
    """A body that bills, with one currency, time zone and clock."""

    code: str = field("Its code.")
    name: str = field("Its name.")
    currency: str = field("The ISO 4217 code of all its amounts.")
    time_zone: str = field("The time zone of all its dates.")
    locale: str = field("How its printed bills write amounts and dates.")
    sandbox: bool = field("Whether its clock stands still until `clockAdvance` moves it.")
    now: datetime = field("The time on its clock.")
    today: date = field("The day on its clock.")
    closed_through: date | None = field("The last day of the closed accounting periods.")
    cancel_reasons: list[str] = field("The codes that cancelling a bill item takes.")
    services: list[Service] = field("What it bills for.")

    @classmethod
    def of(cls, session: CallerContext) -> "Tenant":
        config = session.config
        return cls(
            code=session.tenant.code,
            name=config.name,
            currency=config.currency,
            time_zone=config.time_zone,
            locale=config.locale,
            sandbox=session.tenant.sandbox_clock is not None,
            now=session.now,
            today=session.today,
            closed_through=session.tenant.closed_through,
            cancel_reasons=list(config.cancel_reasons),
            services=[Service.of(config, code) for code in config.services],
        )


@object_type
class Grant:
    """A permission that the caller holds."""

    permission: Permission = field("The permission.")
    services: list[str] | None = field("The services that it is limited to. Null if it is not.")


@object_type
class Viewer:
    """The caller."""

    api_id: str = field("The API id of its key, or `oidc:...` for a provider's token.")
    name: str = field("The name of its key, or the name in its provider's token.")
    roles: list[str] = field("Its roles.")
    permissions: list[Grant] = field("What those roles let it do.")
    accounts: list[Account] | None = by_ids(
        models.Account, "account_ids", "The accounts that it is limited to. Null if it is not."
    )
    tenant: Tenant = field("Its tenant.")


@object_type
class Configuration:
    """A tenant's configuration."""

    document: str = field("The TOML document as it was applied, comments included.")
    version: int = field("Counts the documents applied, from 1.")


@object_type
class ApiKeyPayload(Payload):
    """The result of creating or revoking a key."""

    key: ApiKey | None = belongs_to(models.ApiKey, "key", "The key.")
    api_id: str | None = field("The `client_id` for `/oauth/token`.")
    api_key: str | None = field("The `client_secret`. Keep it: it is never shown again.")


@object_type
class ConfigurationPayload(Payload):
    """The result of applying a configuration."""

    version: int | None = field("The version now in force.")


@object_type
class ClockPayload(Payload):
    """The result of moving the test clock."""

    now: datetime | None = field("The time on the clock.")
