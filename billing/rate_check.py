"""Pricing a period without storing anything."""

from dataclasses import dataclass, field
from decimal import Decimal

from billing import terms
from billing.bills import item_lines, pricing
from billing.bills.item_lines import ItemLine
from billing.errors import Code, Refusal
from billing.inputs import Day, Money
from billing.obligations import ObligationId
from billing.rules import rating
from billing.rules.money import total
from billing.session import Session
from billing.transaction import not_found
from models.accounts import Obligation, Term
from models.base import ZERO


class RateCheckInput(terms.TermsInput):
    """What to price. Give `rate`, `obligation` or both."""

    period_from: Day
    """The first day."""
    period_to: Day
    """The last day."""
    obligation: ObligationId | None = None
    """Start from this obligation's terms. What is given here overrides them."""
    charges: Money | None = None
    """What a one-off demand's own lines would add up to."""


@dataclass(frozen=True)
class RateCheck:
    lines: list[ItemLine] = field(default_factory=list)
    error: dict[str, str] | None = None

    @property
    def amount(self) -> Decimal | None:
        return None if self.error else total(line.amount for line in self.lines)


async def check(session: Session, input: RateCheckInput) -> RateCheck:
    config = session.config
    if input.period_to < input.period_from:
        raise Refusal(Code.INVALID_INPUT, "The period ends before it starts.", "period_to")
    obligation, stored = await _obligation(session, input)
    given = terms.rows_for(config, obligation, input, input.period_from)
    overridden = {terms.slot(term)[:2] for term in given}
    rows = [term for term in stored if terms.slot(term)[:2] not in overridden] + given
    try:
        lines = rating.price(
            config.rates,
            pricing.terms_of(config, obligation.service, rows),
            input.period_from,
            input.period_to,
            config.unit,
            input.charges or ZERO,
        )
    except rating.CannotPrice as error:
        return RateCheck(error=error.stored())
    return RateCheck(
        [ItemLine(service=obligation.service, **item_lines.from_rate(x)) for x in lines]
    )


async def _obligation(session: Session, input: RateCheckInput) -> tuple[Obligation, list[Term]]:
    if input.obligation is not None:
        for obligation in await session.visible(Obligation, "t.id = :id", id=input.obligation):
            return obligation, await session.visible(
                Term, "t.obligation_id = :id", id=obligation.id
            )
        raise not_found(Obligation, "obligation")
    if input.rate not in session.config.rates:
        known = ", ".join(session.config.rates) or "none"
        raise Refusal(Code.INVALID_INPUT, f"Give an obligation, or one of these: {known}.", "rate")
    imagined = Obligation(
        account_id=0,
        service=session.config.rates[input.rate].service,
        consumer_code="",
        starts_on=input.period_from,
        created_at=session.now,
    )
    return imagined, []
