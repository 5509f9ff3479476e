"""Creating a tenant, and changing its configuration."""

import re
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import datetime
from typing import Annotated

import asyncpg
from pydantic import StringConstraints

from auth.caller import Caller
from auth.credentials import digest, real_time
from auth.permissions import Permission
from billing import keys, numbering
from billing.config.base import Mistake
from billing.config.document import read_config, refuse_keys
from billing.config.tenant import Config
from billing.errors import Code, Refusal, under
from billing.inputs import Input
from billing.session import Session, clock
from billing.transaction import Transaction
from models.database import Database
from models.tenants import Configuration, Tenant
from models.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK

_TENANT_CODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


class ConfigurationApplyInput(Input):
    """A tenant's whole configuration."""

    document: Annotated[str, StringConstraints(max_length=900_000)]
    """The TOML document. It replaces the one in force."""


async def create(
    database: Database,
    code: str,
    document: str,
    *,
    sandbox_clock: datetime | None = None,
    demo: bool = False,
) -> keys.NewKey:
    """Create a tenant, and return its first ADMIN key."""
    if not _TENANT_CODE.fullmatch(code):
        message = "A tenant's code is up to 64 letters, digits, dots, dashes and underscores."
        raise Refusal(Code.INVALID_INPUT, message)
    config = read_config(document)
    async with database.transaction() as db:
        tenant = Tenant(
            id=await db.value(f"select {NEXT_ID_BLOCK}") * IDS_PER_BLOCK,
            code=code,
            configuration_digest=digest(document),
            sandbox_clock=sandbox_clock,
            created_at=real_time(),
        )
        caller = replace(Caller.system(tenant.id, "command line"), demo=demo)
        session = Session(database, db, tenant, config, caller, clock(tenant))
        tx = Transaction(db, tenant.id // IDS_PER_BLOCK, session, Permission.CONFIG_WRITE)
        tx.add(tenant)
        tx.audit("tenant.created", tenant, code=code)
        _store(tx, document, version=1)
        await numbering.create_sequences(tx)
        try:
            key = await keys.create(tx, keys.ApiKeyCreateInput(name="admin", roles=["ADMIN"]))
            await tx.flush()
        except asyncpg.UniqueViolationError:
            raise Refusal(Code.DUPLICATE, f"The tenant '{code}' exists already.") from None
        await db.commit()
    return key


async def apply_configuration(tx: Transaction, input: ConfigurationApplyInput) -> int:
    """Returns the version in force. Needs the tenant's lock to itself."""
    with under("document"):
        config = read_config(input.document)
        refuse_keys(Code.CONFIGURATION_IN_USE, [found async for found in _orphans(tx, config)])
    [tenant] = await tx.load(Tenant, "t.id = :id", id=tx.tenant.id)
    version = await configuration_version(tx.session)
    if tenant.configuration_digest == digest(input.document):
        tx.warn("UNCHANGED", "This is the configuration in force already.")
        return version
    tenant.configuration_digest = digest(input.document)
    version += 1
    tx.audit("configuration.applied", _store(tx, input.document, version), version=version)
    tx.continue_as(replace(tx.session, tenant=tenant, config=config))
    return version


async def configuration_version(session: Session) -> int:
    version: int = await session.db.value(
        "select max(version) from configuration where tenant_id = :id", id=session.tenant.id
    )
    return version


def _store(tx: Transaction, document: str, version: int) -> Configuration:
    return tx.add(
        Configuration(
            version=version, digest=digest(document), document=document, applied_at=tx.now
        )
    )


async def _orphans(tx: Transaction, new: Config) -> AsyncIterator[Mistake]:
    """The keys that stored data depends on and that `new` removes or changes."""
    old = tx.config

    async def used(table: str, where: str = "true", **params: str) -> bool:
        sql = f"select exists (select from {table} where tenant_id = :tenant and {where})"
        return bool(await tx.db.value(sql, tenant=tx.tenant.id, **params))

    if new.currency != old.currency and any([await used(t) for t in ("demand", "bill", "payment")]):
        yield ("currency",), f"Amounts are stored in {old.currency}."
    for code in old.account_types.keys() - new.account_types.keys():
        if await used("account", "account_type = :code", code=code):
            yield ("account_types", code), "Accounts have this type."
    for code in old.roles.keys() - new.roles.keys():
        if await used("api_key", "revoked_at is null and :code = any(roles)", code=code):
            yield ("roles", code), "API keys have this role. Revoke them first."

    for state in sorted(old.amendments.workflow.states - new.amendments.workflow.states):
        if await used("amendment", "status = 'IN_WORKFLOW' and workflow_state = :s", s=state):
            yield ("amendments", "workflow"), f"Amendments wait in the state {state}."

    for code, before in old.services.items():
        after = new.services.get(code)
        if after is None:
            if await used("obligation", "service = :code", code=code):
                yield ("services", code), "Obligations use this service."
            continue
        for head in before.heads.keys() - after.heads.keys():
            where = "service = :code and tax_head = :head"
            tables = ("demand_line", "amendment_line")
            if any([await used(table, where, code=code, head=head) for table in tables]):
                yield ("services", code, "tax_heads", head), "Stored lines use this head."
        if (before.periods, before.tax_year_starts) != (after.periods, after.tax_year_starts):
            periods = await tx.db.records(
                "select distinct period_from, period_to from demand where tenant_id = :tenant"
                " and service = :code and kind = 'CHARGE' and status <> 'CANCELLED' order by 1, 2",
                tenant=tx.tenant.id,
                code=code,
            )
            for first, last in [period for period in periods if not after.holds(*period)][:5]:
                key = "tax_year_starts" if after.tax_year_starts else "periods"
                message = f"A demand for {first} to {last} would be outside every period."
                yield ("services", code, key), message
