"""Pricing a period without storing anything."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from sqlmodel import select

from billing.accounts import terms
from billing.accounts.obligations import ObligationId
from billing.bills.items import lines as item_lines
from billing.bills.items import pricing
from billing.bills.items.lines import ItemLine
from billing.core.session import CallerContext
from billing.core.transaction import not_found
from billing.errors import Code, Refusal
from billing.inputs import Day, Money
from billing.rules import rating
from billing.rules.money import total
from billing.rules.periods import first_billed_day
from models.accounts import Obligation, Term
from models.db.light_rows import light


class RateCheckInput(terms.TermsInput):
    """What to price. Give `rate`, `obligation` or both."""

    period_from: Day
    """The first day."""
    period_to: Day
    """The last day."""
    obligation: ObligationId | None = None
    """Start from this obligation's terms. What is given here overrides them."""
    charges: Money | None = None
    """What a one-off demand's own lines would add up to. Such a demand is not prorated."""


@dataclass(frozen=True)
class RateCheck:
    lines: list[ItemLine] = field(default_factory=list)
    error: dict[str, str] | None = None

    @property
    def amount(self) -> Decimal | None:
        return None if self.error else total(line.amount for line in self.lines)


async def check(session: CallerContext, input: RateCheckInput) -> RateCheck:
    config = session.config
    if input.period_to < input.period_from:
        raise Refusal(Code.INVALID_INPUT, "The period ends before it starts.", "period_to")
    obligation, stored = await _obligation(session, input)
    given = terms.rows_for(config, obligation, input, date.min)
    overridden = {terms.slot(term)[:2] for term in given}
    rows = [term for term in stored if terms.slot(term)[:2] not in overridden] + given
    in_force = pricing.terms_of(config, obligation.service, rows)
    days = input.period_from, input.period_to
    try:
        if input.charges is None:
            lines = pricing.price_days(config, obligation, in_force, days)
        else:
            lines = rating.price(config.rates, in_force, *days, config.unit, input.charges)
    except rating.CannotPrice as error:
        return RateCheck(error=error.stored())
    return RateCheck(
        [ItemLine(service=obligation.service, **item_lines.from_rate(x)) for x in lines]
    )


async def _obligation(
    session: CallerContext, input: RateCheckInput
) -> tuple[Obligation, list[Term]]:
    if input.obligation is not None:
        named = select(Obligation).where(Obligation.id == input.obligation)
        for obligation in await session.visible(named):
            terms = select(Term).where(Term.obligation_id == obligation.id)
            return obligation, await session.visible(terms)
        raise not_found(Obligation, "obligation")
    if input.rate not in session.config.rates:
        known = ", ".join(session.config.rates) or "none"
        raise Refusal(Code.INVALID_INPUT, f"Give an obligation, or one of these: {known}.", "rate")
    service, starts_on = session.config.rates[input.rate].service, input.period_from
    if period := session.config.services[service].billing_period:
        # So that its first period begins with the first day asked for.
        starts_on -= first_billed_day(period.rule, starts_on) - starts_on
    imagined = light(Obligation)(
        account_id=0,
        service=service,
        consumer_code="",
        starts_on=starts_on,
        created_at=session.now,
    )
    return imagined, []
