"""The policy for overdue bills."""

from datetime import date
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, Field

from billing.config.base import Charge, Percent, Section
from billing.config.dated import in_force, oldest_first
from billing.inputs import Day
from models.base import ZERO

Month = Annotated[int, Field(ge=1, le=120)]


class InterestRate(Section):
    starts_on: Day
    percent: Percent


class LateFees(Section):
    interest: Annotated[tuple[InterestRate, ...], AfterValidator(oldest_first)] = ()
    flat_fee: Charge = ZERO
    penalty_percent: Percent = ZERO
    penalty_month: Month = 1
    collections_month: Month | None = None

    def percent_on(self, day: date) -> Decimal:
        rate = in_force(self.interest, day)
        return rate.percent if rate else ZERO
