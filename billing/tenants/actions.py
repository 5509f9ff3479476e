"""Creating a tenant, and changing its configuration."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Annotated

import asyncpg
from pydantic import StringConstraints
from sqlmodel import func, select

from auth.caller import Caller
from auth.credentials import digest, real_time
from auth.permissions import Permission
from billing.bills import calendar_bills
from billing.config.document import read_config, refuse_keys
from billing.config.warnings import warnings_about
from billing.core import numbering
from billing.core.session import COMMAND_LINE, CallerContext, clock
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, under
from billing.inputs import Input
from billing.payments import lapses as payment_lapses
from billing.runs import actions as runs
from billing.tenants import api_keys
from billing.tenants.config_in_use import conflicts
from models.db.database import Database
from models.db.light_rows import light
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.tenants import Configuration, Tenant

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
) -> api_keys.NewKey:
    """Create a tenant, and return its first ADMIN key."""
    if not _TENANT_CODE.fullmatch(code):
        message = "A tenant's code is up to 64 letters, digits, dots, dashes and underscores."
        raise Refusal(Code.INVALID_INPUT, message)
    config = read_config(document)
    async with database.transaction() as db:
        tenant = light(Tenant)(
            id=await db.value(f"select {NEXT_ID_BLOCK}") * IDS_PER_BLOCK,
            code=code,
            configuration_digest=digest(document),
            sandbox_clock=sandbox_clock,
            created_at=real_time(),
        )
        caller = replace(Caller.system(tenant.id, COMMAND_LINE), demo=demo)
        session = CallerContext(database, db, tenant, config, caller, clock(tenant))
        tx = Transaction(db, tenant.id // IDS_PER_BLOCK, session, Permission.CONFIG_WRITE)
        tx.add(tenant)
        tx.audit("tenant.created", tenant, code=code)
        _store(tx, document, version=1)
        await numbering.create_sequences(tx)
        try:
            await runs.follow_configuration(tx)
            key = await api_keys.create(
                tx, api_keys.ApiKeyCreateInput(name="admin", roles=["ADMIN"])
            )
            await tx.flush()
        except asyncpg.UniqueViolationError:
            raise Refusal(Code.DUPLICATE, f"The tenant '{code}' exists already.") from None
        await db.commit()
    return key


async def apply_configuration(tx: Transaction, input: ConfigurationApplyInput) -> int:
    """Returns the version in force. Needs the tenant's lock to itself."""
    with under("document"):
        config = read_config(input.document)
        refuse_keys(Code.CONFIGURATION_IN_USE, [found async for found in conflicts(tx, config)])
    tx.warnings += warnings_about(config)
    [tenant] = await tx.load(select(Tenant).where(Tenant.id == tx.tenant.id))
    version = await configuration_version(tx.session)
    if tenant.configuration_digest == digest(input.document):
        tx.warn("UNCHANGED", "This is the configuration in force already.")
        return version
    tenant.configuration_digest = digest(input.document)
    version += 1
    tx.audit("configuration.applied", _store(tx, input.document, version), version=version)
    before = tx.config
    tx.continue_as(replace(tx.session, tenant=tenant, config=config))
    await numbering.follow_configuration(tx, before.numbers)
    await payment_lapses.follow_configuration(tx, before.payments.pending_days)
    await calendar_bills.follow_configuration(tx)
    await runs.follow_configuration(tx)
    return version


async def configuration_version(session: CallerContext) -> int:
    version: int = await session.db.value(
        select(func.max(Configuration.version)).where(Configuration.tenant_id == session.tenant.id)
    )
    return version


def _store(tx: Transaction, document: str, version: int) -> Configuration:
    return tx.add(
        Configuration(
            version=version, digest=digest(document), document=document, applied_at=tx.now
        )
    )
