"""The terms on which an overdue debt accrues, and the arithmetic of one month's fees."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from dateutil.relativedelta import relativedelta
from typing_extensions import deprecated

from billing.rules.money import round_half_up, total
from billing.rules.periods import DAY
from models.base import ZERO


@dataclass(frozen=True)
class Fees:
    interest: Decimal
    penalty: Decimal
    flat_fee: Decimal

    @property
    def total(self) -> Decimal:
        return self.interest + self.penalty + self.flat_fee


@dataclass(frozen=True)
class Terms:
    """What a debt can be charged. The defaults charge nothing."""

    interest_percent: Decimal = ZERO
    flat_fee: Decimal = ZERO
    one_time_percent: Decimal = ZERO
    penalty_percent: Decimal = ZERO
    penalty_month: int = 1
    minimum_debt: Decimal = ZERO
    collections_month: int | None = None
    minimum_for_collections: Decimal = ZERO

    def gentler(self, other: "Terms") -> "Terms":
        """Of each term, the one that is better for the customer."""
        if self == other:
            return self
        own, others = self.collections_month, other.collections_month
        return Terms(
            min(self.interest_percent, other.interest_percent),
            min(self.flat_fee, other.flat_fee),
            min(self.one_time_percent, other.one_time_percent),
            min(self.penalty_percent, other.penalty_percent),
            max(self.penalty_month, other.penalty_month),
            max(self.minimum_debt, other.minimum_debt),
            max(own, others) if own and others else None,
            max(self.minimum_for_collections, other.minimum_for_collections),
        )

    @property
    def harmless(self) -> bool:
        """Whether being late has no consequence."""
        percents = self.interest_percent or self.one_time_percent or self.penalty_percent
        return not (percents or self.flat_fee or self.collections_month)


def assessment_day(due_date: date, month: int) -> date:
    """The day on which a debt becomes that many months late: the first is the day after it is due."""
    return due_date + DAY + relativedelta(months=month - 1)


def a_months_worth(principal: Decimal, yearly_percent: Decimal, unit: Decimal) -> Decimal:
    return round_half_up(Fraction(principal) * Fraction(yearly_percent) / 1200, unit)


@deprecated("Use billing.rules.accrual.accrue, which applies reductions itself.")
def late_part(earlier: Sequence[Decimal], own: Decimal, later: Sequence[Decimal]) -> Decimal:
    """Given what is open of each bill's charges: those below zero cover the others, oldest first."""
    spare = -total(earlier) - total(amount for amount in later if amount < 0)
    return own - max(spare, ZERO)


@deprecated("Use billing.rules.accrual.accrue, which works out every month.")
def assess(
    principal: Decimal,
    earlier_principals: Decimal,
    interest_percent: Decimal,
    penalty_percent: Decimal,
    flat_fee: Decimal,
    unit: Decimal,
) -> Fees:
    """One month's fees. `earlier_principals` is the sum of what was open in each month before."""
    if principal <= 0:
        return Fees(ZERO, ZERO, ZERO)
    before = a_months_worth(earlier_principals, interest_percent, unit)
    after = a_months_worth(earlier_principals + principal, interest_percent, unit)
    return Fees(after - before, a_months_worth(principal, penalty_percent, unit), flat_fee)
