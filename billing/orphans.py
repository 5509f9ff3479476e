"""What stored data needs from a configuration."""

from collections.abc import AsyncIterator

from billing.config.base import Mistake
from billing.config.tenant import Config
from billing.transaction import Transaction


async def orphans(tx: Transaction, new: Config) -> AsyncIterator[Mistake]:
    """The keys that stored data depends on and that `new` removes or changes."""
    old = tx.config

    async def used(table: str, where: str = "true", **params: object) -> bool:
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

    for code in old.cycles.keys() - new.cycles.keys():
        if await used("account", "cycle = :code", code=code):
            yield ("cycles", code), "Accounts have this cycle."
    for code in old.rates.keys() - new.rates.keys():
        if await used("term", "kind = 'RATE' and code = :code", code=code):
            yield ("rates", code), "Obligations have this rate."
    for code in old.messages.keys() - new.messages.keys():
        if await used("standing_message", "code = :code", code=code):
            yield ("messages", code), "Accounts or obligations have this message."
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
            priced = "service = :code and status = 'FREEZABLE' and lines @> :line"
            if any([await used(table, where, code=code, head=head) for table in tables]) or (
                await used("bill_item", priced, code=code, line=[{"tax_head": head}])
            ):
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
