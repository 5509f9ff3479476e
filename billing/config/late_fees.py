"""The policy for overdue bills."""

from datetime import date
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, Field

from billing.config.base import Charge, ConfigCode, Days, Percent, Section
from billing.config.dated import in_force, oldest_first
from billing.inputs import Day
from billing.rules.late_fees import Terms
from models.base import ZERO

Month = Annotated[int, Field(ge=1, le=120)]


class InterestRate(Section):
    starts_on: Day
    percent: Percent


class LateFees(Section):
    interest: Annotated[tuple[InterestRate, ...], AfterValidator(oldest_first)] = ()
    flat_fee: Charge = ZERO
    one_time_percent: Percent = ZERO
    penalty_percent: Percent = ZERO
    penalty_month: Month = 1
    grace_days: Days = 0
    minimum_debt: Charge = ZERO
    collections_month: Month | None = None
    minimum_for_collections: Charge = ZERO
    exempt_account_types: frozenset[ConfigCode] = frozenset()
    exempt_services: frozenset[ConfigCode] = frozenset()

    def percent_on(self, day: date) -> Decimal:
        rate = in_force(self.interest, day)
        return rate.percent if rate else ZERO

    def terms(self, service: str, interest_percent: Decimal) -> Terms:
        if service in self.exempt_services:
            return Terms()
        return Terms(
            interest_percent,
            self.flat_fee,
            self.one_time_percent,
            self.penalty_percent,
            self.penalty_month,
            self.minimum_debt,
            self.collections_month,
            self.minimum_for_collections,
        )
