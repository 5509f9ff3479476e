"""What stored data needs from a configuration."""

from collections.abc import AsyncIterator
from functools import partial
from itertools import product

from billing.config.base import Mistake
from billing.config.tenant import Config
from billing.core.transaction import Transaction
from billing.rules.workflow import can_be_approved

_NOT_RATED_YET = """service = :code and kind = 'CHARGE' and status <> 'CANCELLED'
    and period_to >= (select coalesce(o.rated_through + 1, o.starts_on) from obligation o
                      where o.id = demand.obligation_id)"""


async def conflicts(tx: Transaction, new: Config) -> AsyncIterator[Mistake]:
    """The keys that stored data depends on and that `new` removes or changes."""
    for check in (_of_tenant, _of_rates, _of_workflow, _of_services):
        async for mistake in check(tx, tx.config, new):
            yield mistake


async def _used(tx: Transaction, table: str, where: str = "true", **params: object) -> bool:
    sql = f"select exists (select from {table} where tenant_id = :tenant and {where})"
    return bool(await tx.db.value(sql, tenant=tx.tenant.id, **params))


async def _of_tenant(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    used = partial(_used, tx)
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
    for code in old.cancel_reasons.keys() - new.cancel_reasons.keys():
        if await used("bill_item", "status = 'PENDING_CANCEL' and cancel_reason = :c", c=code):
            yield ("cancel_reasons", code), "Items wait to be cancelled for this reason."
    for code in old.messages.keys() - new.messages.keys():
        if await used("standing_message", "code = :code", code=code):
            yield ("messages", code), "Accounts or obligations have this message."


async def _of_rates(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    used = partial(_used, tx)
    for code, rate in old.rates.items():
        kept = code in new.rates and new.rates[code].service == rate.service
        if not kept and await used("term", "kind = 'RATE' and code = :code", code=code):
            yield ("rates", code), f"Obligations in {rate.service} have this rate."
    # A value that no rate reads is ignored, so a renamed exemption would silently lapse.
    in_terms = "service = :service and kind = upper(:kind) and code = :code"
    in_demands = "service = :service and status = 'UNBILLED' and quantities ->> :code is not null"
    for service, kind in product(old.services, ("quantity", "exemption")):
        for code in sorted(old.rate_inputs(service, kind) - new.rate_inputs(service, kind)):
            if await used("term", in_terms, service=service, kind=kind, code=code) or (
                kind == "quantity" and await used("demand", in_demands, service=service, code=code)
            ):
                message = (
                    f"The {kind} {code} is in use in {service}, and no rate would read it."
                    " Keep the version that does, and add a later one."
                )
                yield ("rates",), message


async def _of_workflow(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    after = new.amendments.workflow
    if after == old.amendments.workflow:
        return
    waiting = await tx.db.records(
        "select distinct workflow_state, abs(amount) from amendment"
        " where tenant_id = :tenant and status = 'IN_WORKFLOW' order by 1, 2",
        tenant=tx.tenant.id,
    )
    stranded = {
        state: amount
        for state, amount in waiting
        if not (after.enabled and can_be_approved(after.steps, state, amount))
    }
    for state, amount in stranded.items():
        message = f"An amendment of {amount} waits in the state {state}, and could not be approved."
        yield ("amendments", "workflow"), message


async def _of_services(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    used = partial(_used, tx)
    for code, before in old.services.items():
        after = new.services.get(code)
        if after is None:
            if await used("obligation", "service = :code", code=code):
                yield ("services", code), "Obligations use this service."
            continue
        now_rated = after.billing_period is not None and before.billing_period is None
        if now_rated and await used("demand", _NOT_RATED_YET, code=code):
            message = "Its rate would bill days that demands cover. Add a new service instead."
            yield ("services", code, "billing_period"), message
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
