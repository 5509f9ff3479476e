"""Services, with their tax heads, periods and payment policies."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Annotated

from pydantic import Field, HttpUrl

from billing.config.base import Charge, ConfigCode, Mistake, MonthDay, Percent, Section
from billing.config.rates import BillingPeriod
from billing.inputs import Day, Name
from billing.rules.apportioning import Strategy
from billing.rules.money import total
from models.base import ZERO
from models.payments import PaymentMethod


class TaxHead(Section):
    name: Name
    order: Annotated[int, Field(gt=-(10**9), lt=10**9)] = 0
    share: Percent = ZERO
    distribution_code: ConfigCode | None = None
    amendable: bool = True
    # Offered apart on the amendment screen, for what no other head covers.
    ad_hoc: bool = False


# Heads for the lines that Duebook itself adds. A service may declare them to change their
# name, order or distribution code.
ROUND_OFF, REVISION, REFUND, WRITE_OFF = "ROUND_OFF", "REVISION", "REFUND", "WRITE_OFF"
INTEREST, PENALTY, FLAT_FEE = "LATE_FEE_INTEREST", "LATE_FEE_PENALTY", "LATE_FEE_FLAT_FEE"
COLLECTIONS = "COLLECTIONS"
BUILT_IN_HEADS = {
    PENALTY: TaxHead(name="Late penalty", order=901, distribution_code="LATE_FEES"),
    FLAT_FEE: TaxHead(name="Late handling fee", order=902, distribution_code="LATE_FEES"),
    INTEREST: TaxHead(name="Late interest", order=903, distribution_code="LATE_FEES"),
    COLLECTIONS: TaxHead(name="Sent to collections", order=1000),
    ROUND_OFF: TaxHead(name="Round-off", order=1000),
    REVISION: TaxHead(name="Revision", order=1000),
    REFUND: TaxHead(name="Refund", order=1000),
    WRITE_OFF: TaxHead(name="Written off", order=1000),
}


class TaxPeriod(Section):
    starts_on: Day
    ends_on: Day


class Service(Section):
    name: Name
    tax_heads: dict[ConfigCode, TaxHead]
    tax_year_starts: MonthDay | None = None
    periods: tuple[TaxPeriod, ...] = ()
    one_demand_per_period: bool = True
    round_off: bool = False
    # With a billing period, each obligation is priced by its rate, period after period.
    billing_period: BillingPeriod | None = None
    rate: ConfigCode | None = None
    amendments: bool = True
    amendment_needs_amount_due: bool = False
    # Called before an expired bill is replaced, so that its demands can be brought up to date.
    update_url: HttpUrl | None = None

    apportioning: Strategy = Strategy.ORDER
    part_payment: bool = True
    advances: bool = False
    minimum_payable: Charge = ZERO
    barred_methods: frozenset[PaymentMethod] = frozenset()

    @cached_property
    def heads(self) -> dict[str, TaxHead]:
        """The declared heads and the built-in ones."""
        return BUILT_IN_HEADS | self.tax_heads

    def period_of(self, day: date) -> tuple[date, date] | None:
        """The tax period that holds `day`. A service that has none takes any dates."""
        if self.tax_year_starts is not None:
            start = date.fromisoformat(f"{day.year}-{self.tax_year_starts}")
            if start > day:
                start = start.replace(year=start.year - 1)
            return start, start.replace(year=start.year + 1) - timedelta(days=1)
        if not self.periods:
            return date.min, date.max
        return next(
            ((p.starts_on, p.ends_on) for p in self.periods if p.starts_on <= day <= p.ends_on),
            None,
        )

    def holds(self, first: date, last: date) -> bool:
        period = self.period_of(first)
        return period is not None and last <= period[1]

    def mistakes(self) -> Iterator[Mistake]:
        if self.tax_year_starts and self.periods:
            yield ("periods",), "Give either periods or tax_year_starts."
        for n, period in enumerate(self.periods):
            if period.ends_on < period.starts_on:
                yield ("periods", n, "ends_on"), "The period ends before it starts."
        for earlier, later in pairwise(sorted(self.periods, key=lambda p: p.starts_on)):
            if later.starts_on <= earlier.ends_on:
                yield ("periods", self.periods.index(later)), "It overlaps another period."
        for path, message in self.billing_period.mistakes() if self.billing_period else ():
            yield ("billing_period", *path), message
        if total(head.share for head in self.tax_heads.values()) > 100:
            yield ("tax_heads",), "The shares add up to more than 100."
