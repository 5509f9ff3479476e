"""Setting, moving and taking away an obligation's last day."""

from datetime import date
from typing import Annotated

from sqlmodel import col, func, or_, select

from billing.bills.items import pricing
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Day, IdOf, Input
from billing.rules import short_periods
from billing.rules.periods import DAY, period_end
from models.accounts import Obligation, Term
from models.amendments import Amendment, AmendmentStatus
from models.bills import Bill, BillItem, BillItemStatus
from models.db.statements import is_in
from models.demands import Demand, DemandKind, DemandStatus


class ObligationEndInput(Input):
    """The end of an obligation."""

    id: Annotated[int, IdOf(Obligation)]
    """The obligation."""
    ends_on: Day | None
    """Its last day. No demand can start after it. Null takes the end away."""


async def end(tx: Transaction, input: ObligationEndInput) -> Obligation:
    _, obligation = await tx.lock_row(Obligation, input.id)
    if input.ends_on is not None and input.ends_on < obligation.starts_on:
        message = f"The obligation starts on {obligation.starts_on}, and cannot end before that."
        raise Refusal(Code.INVALID_INPUT, message, "ends_on")
    old, new = obligation.ends_on or date.max, input.ends_on or date.max
    if (passed := await passed_on(tx, obligation)) is not None and new >= passed:
        message = f"Its consumer code has another holder from {passed}. End it before that day."
        raise Refusal(Code.INVALID_STATE, message, "ends_on")
    obligation.ends_on = input.ends_on
    if (through := obligation.rated_through) is not None:
        if old <= through < new:
            await _lengthen_last_period(tx, obligation, through)
        if min(old, new) < through:
            message = (
                f"It is priced through {through}. Rebill or regenerate the items that go"
                f" beyond {min(old, new)}, and they will follow the change."
            )
            tx.warn("BILLED_BEYOND_END", message, "endsOn")
    if input.ends_on is not None:
        await warn_of_loose_ends(tx, obligation, "endsOn")
    tx.audit("obligation.updated", obligation)
    return obligation


async def passed_on(tx: Transaction, obligation: Obligation) -> date | None:
    """The first day of its consumer code's next holder, if there is one."""
    day: date | None = await tx.db.value(
        select(func.min(Obligation.starts_on)).where(
            Obligation.tenant_id == tx.tenant.id,
            Obligation.consumer_code == obligation.consumer_code,
            Obligation.service == obligation.service,
            Obligation.transfers > obligation.transfers,
        )
    )
    return day


async def _lengthen_last_period(tx: Transaction, obligation: Obligation, through: date) -> None:
    """The rest of a period that the old end cut short must not be charged as another."""
    period = tx.config.services[obligation.service].billing_period
    if period is None:
        return

    def whole(first: date) -> date:
        return (
            period_end(period.rule, obligation.periods_from, obligation.ends_on, first) or through
        )

    demands = await tx.load(
        select(Demand).where(
            Demand.obligation_id == obligation.id,
            Demand.period_to == through,
            Demand.kind == DemandKind.RATED,
            Demand.status != DemandStatus.CANCELLED,
        )
    )
    own_bills = select(Bill.id).where(Bill.account_id == obligation.account_id)
    items = await tx.db.rows(
        select(BillItem).where(
            BillItem.obligation_id == obligation.id,
            BillItem.period_to == through,
            col(BillItem.bill_id).in_(own_bills),
            BillItem.status != BillItemStatus.CANCELLED,
            or_(
                col(BillItem.demand_id).is_(None),
                is_in(BillItem.demand_id, [demand.id for demand in demands]),
            ),
        )
    )
    if cut := [item for item in items if whole(item.period_from) > through]:
        await _check_rest_can_follow(tx, obligation, cut[0])
        obligation.resume_on(through + DAY)
        return
    for demand in demands:
        if not demand.billed and (longer := whole(demand.period_from)) > through:
            demand.period_to = obligation.rated_through = longer
            demand.updated_at = tx.now
            tx.audit("demand.updated", demand)


async def _check_rest_can_follow(tx: Transaction, obligation: Obligation, cut: BillItem) -> None:
    rows = await tx.db.rows(select(Term).where(Term.obligation_id == obligation.id))
    terms = pricing.terms_of(tx.config, obligation.service, rows)
    [bill] = await tx.db.rows(select(Bill).where(Bill.id == cut.bill_id))
    # An item that was given up can never be cancelled.
    if not (bill.given_up or short_periods.prorates(tx.config.rates, terms, cut.period_to)):
        message = (
            f"An item charges {cut.period_from} to {cut.period_to} as a whole period. Delete it, or"
            " cancel it to be billed again; then move the end."
        )
        raise Refusal(Code.INVALID_STATE, message, "ends_on")


async def warn_of_loose_ends(tx: Transaction, obligation: Obligation, field: str) -> None:
    await tx.flush()
    demands = select(Demand.id).where(
        Demand.obligation_id == obligation.id,
        Demand.period_to > (obligation.ends_on or date.max),
        Demand.kind == DemandKind.CHARGE,
        Demand.status != DemandStatus.CANCELLED,
    )
    amendments = select(Amendment.id).where(
        Amendment.obligation_id == obligation.id, Amendment.status == AmendmentStatus.APPROVED
    )
    [(later, waiting)] = await tx.db.records(select(demands.exists(), amendments.exists()))
    if later:
        message = (
            f"Some demands charge for days after {obligation.ends_on}."
            " They stand unless you change or cancel them."
        )
        tx.warn("DEMANDS_BEYOND_END", message, field)
    if waiting:
        message = "An amendment waits for its next demand. If none comes, cancel and raise it anew."
        tx.warn("AMENDMENT_WAITS", message, field)
