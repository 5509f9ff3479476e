"""What stored data needs from a configuration."""

from collections.abc import AsyncIterator
from functools import partial
from itertools import product

from sqlalchemy import literal
from sqlmodel import and_, col, func, select

from billing.config.base import Mistake
from billing.config.tenant import Config
from billing.core.transaction import Transaction
from billing.rules.workflow import can_be_approved
from models.accounts import Account, Obligation, Term, TermKind
from models.amendments import Amendment, AmendmentLine, AmendmentStatus
from models.base import TenantRow
from models.bills import Bill, BillItem, BillItemStatus
from models.db.statements import Condition, constant, is_in
from models.demands import Demand, DemandKind, DemandLine, DemandStatus
from models.payments import Payment
from models.sending import StandingMessage
from models.tenants import ApiKey

_IS_STANDING_CHARGE = and_(
    Demand.kind == DemandKind.CHARGE, Demand.status != DemandStatus.CANCELLED
)
_first_unrated_day = select(
    func.coalesce(col(Obligation.rated_through) + constant(1), Obligation.starts_on)
).where(Obligation.id == Demand.obligation_id)
_NOT_RATED_YET = and_(_IS_STANDING_CHARGE, Demand.period_to >= _first_unrated_day.scalar_subquery())


async def conflicts(tx: Transaction, new: Config) -> AsyncIterator[Mistake]:
    """The keys that stored data depends on and that `new` removes or changes."""
    for check in (_of_tenant, _of_rates, _of_workflow, _of_services):
        async for mistake in check(tx, tx.config, new):
            yield mistake


async def _used(tx: Transaction, model: type[TenantRow], *conditions: Condition | bool) -> bool:
    rows = select(model.id).where(model.tenant_id == tx.tenant.id, *conditions)
    return bool(await tx.db.value(select(rows.exists())))


async def _of_tenant(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    used = partial(_used, tx)
    if new.currency != old.currency and any([await used(t) for t in (Demand, Bill, Payment)]):
        yield ("currency",), f"Amounts are stored in {old.currency}."
    for code in old.account_types.keys() - new.account_types.keys():
        if await used(Account, Account.account_type == code):
            yield ("account_types", code), "Accounts have this type."
    for code in old.roles.keys() - new.roles.keys():
        has_role = is_in(literal(code), col(ApiKey.roles))
        if await used(ApiKey, col(ApiKey.revoked_at).is_(None), has_role):
            yield ("roles", code), "API keys have this role. Revoke them first."

    for code in old.cycles.keys() - new.cycles.keys():
        if await used(Account, Account.cycle == code):
            yield ("cycles", code), "Accounts have this cycle."
    for code in old.cancel_reasons.keys() - new.cancel_reasons.keys():
        pending = BillItem.status == BillItemStatus.PENDING_CANCEL
        if await used(BillItem, pending, BillItem.cancel_reason == code):
            yield ("cancel_reasons", code), "Items wait to be cancelled for this reason."
    for code in old.messages.keys() - new.messages.keys():
        if await used(StandingMessage, StandingMessage.code == code):
            yield ("messages", code), "Accounts or obligations have this message."


async def _of_rates(tx: Transaction, old: Config, new: Config) -> AsyncIterator[Mistake]:
    used = partial(_used, tx)
    for code, rate in old.rates.items():
        kept = code in new.rates and new.rates[code].service == rate.service
        if not kept and await used(Term, Term.kind == TermKind.RATE, Term.code == code):
            yield ("rates", code), f"Obligations in {rate.service} have this rate."
    # A value that no rate reads is ignored, so a renamed exemption would silently lapse.
    for service, kind in product(old.services, ("quantity", "exemption")):
        for code in sorted(old.rate_inputs(service, kind) - new.rate_inputs(service, kind)):
            in_terms = (Term.service == service, Term.kind == kind.upper(), Term.code == code)
            in_demands = (
                Demand.service == service,
                Demand.status == DemandStatus.UNBILLED,
                col(Demand.quantities).op("->>")(code).is_not(None),
            )
            if await used(Term, *in_terms) or (
                kind == "quantity" and await used(Demand, *in_demands)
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
    columns = col(Amendment.workflow_state), func.abs(Amendment.amount)
    waiting = await tx.db.records(
        select(*columns)
        .where(Amendment.tenant_id == tx.tenant.id, Amendment.status == AmendmentStatus.IN_WORKFLOW)
        .distinct()
        .order_by(*columns)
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
            if await used(Obligation, Obligation.service == code):
                yield ("services", code), "Obligations use this service."
            continue
        now_rated = after.billing_period is not None and before.billing_period is None
        if now_rated and await used(Demand, Demand.service == code, _NOT_RATED_YET):
            message = "Its rate would bill days that demands cover. Add a new service instead."
            yield ("services", code, "billing_period"), message
        for head in before.heads.keys() - after.heads.keys():
            priced = (
                BillItem.service == code,
                BillItem.status == BillItemStatus.FREEZABLE,
                col(BillItem.lines).bool_op("@>")([{"tax_head": head}]),
            )
            if (
                await used(DemandLine, DemandLine.service == code, DemandLine.tax_head == head)
                or await used(
                    AmendmentLine, AmendmentLine.service == code, AmendmentLine.tax_head == head
                )
                or await used(BillItem, *priced)
            ):
                yield ("services", code, "tax_heads", head), "Stored lines use this head."
        if (before.periods, before.tax_year_starts) != (after.periods, after.tax_year_starts):
            dates = col(Demand.period_from), col(Demand.period_to)
            periods = await tx.db.records(
                select(*dates)
                .where(
                    Demand.tenant_id == tx.tenant.id, Demand.service == code, _IS_STANDING_CHARGE
                )
                .distinct()
                .order_by(*dates)
            )
            for first, last in [period for period in periods if not after.holds(*period)][:5]:
                key = "tax_year_starts" if after.tax_year_starts else "periods"
                message = f"A demand for {first} to {last} would be outside every period."
                yield ("services", code, key), message
