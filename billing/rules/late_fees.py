"""What an overdue debt accrues, month by month. Nothing compounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from dateutil.relativedelta import relativedelta

from billing.rules.money import round_half_up, total
from billing.rules.periods import DAY
from models.base import ZERO


@dataclass(frozen=True)
class Fees:
    interest: Decimal
    penalty: Decimal
    flat_fee: Decimal


def assessment_day(due_date: date, month: int) -> date:
    """The day on which a debt becomes that many months late: the first is the day after it is due."""
    return due_date + DAY + relativedelta(months=month - 1)


def late_part(earlier: Sequence[Decimal], own: Decimal, later: Sequence[Decimal]) -> Decimal:
    """Given what is open of each bill's charges: those below zero cover the others, oldest first."""
    spare = -total(earlier) - total(amount for amount in later if amount < 0)
    return own - max(spare, ZERO)


def a_months_worth(principal: Decimal, yearly_percent: Decimal, unit: Decimal) -> Decimal:
    return round_half_up(Fraction(principal) * Fraction(yearly_percent) / 1200, unit)


def assess(
    principal: Decimal,
    earlier_principals: Decimal,
    interest_percent: Decimal,
    penalty_percent: Decimal,
    flat_fee: Decimal,
    unit: Decimal,
) -> Fees:
    """One month's fees. `earlier_principals` is the sum of what was open in each month before.

    Interest is rounded once over all the months, so this month's is the difference that it makes.
    """
    if principal <= 0:
        return Fees(ZERO, ZERO, ZERO)
    before = a_months_worth(earlier_principals, interest_percent, unit)
    after = a_months_worth(earlier_principals + principal, interest_percent, unit)
    return Fees(after - before, a_months_worth(principal, penalty_percent, unit), flat_fee)
