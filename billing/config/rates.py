"""Rates, billing periods, and templates for one-off charges."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from billing.config.base import Amount, ConfigCode, Days, Mistake, MonthDay, Section
from billing.config.sending import DatedMessage
from billing.inputs import Day, Name
from billing.rules.periods import Ending, PeriodRule
from billing.rules.rates import CHARGES, Proration, ShortPeriods, Tiered, Version, is_for_a_period


class Rate(Section):
    name: Name
    service: ConfigCode
    versions: Annotated[tuple[Version, ...], Field(min_length=1)]
    proration: Proration = Proration.BY_DAYS
    quantity_proration: Proration = Proration.BY_DAYS
    # A rate that does not say charges in full.
    short_periods: ShortPeriods | None = None
    messages: tuple[DatedMessage, ...] = ()

    @property
    def prorates(self) -> bool:
        return self.short_periods is ShortPeriods.PRORATE

    @property
    def charges_each_period(self) -> bool:
        """Whether cutting a period in two would charge something twice."""
        parts = (part for version in self.versions for part in version.components)
        return not self.prorates and any(map(is_for_a_period, parts))

    @cached_property
    def tax_heads_on_charges(self) -> set[str]:
        """The heads of the components that are worked out from a one-off demand's own lines."""
        parts = (part for version in self.versions for part in version.components)
        return {part.tax_head for part in parts if CHARGES in getattr(part, "of", ())}

    def inputs(self, kind: str) -> set[str]:
        """The codes of the quantities, or of the exemptions, that it reads."""
        parts = (part for version in self.versions for part in version.components)
        return {code for part in parts if (code := getattr(part, kind, None))}

    def mistakes(self, heads: Collection[str]) -> Iterator[Mistake]:
        for n, (earlier, later) in enumerate(pairwise(self.versions), 1):
            if later.starts_on <= earlier.starts_on:
                yield ("versions", n, "starts_on"), "List the versions oldest first."
        for n, version in enumerate(self.versions):
            seen = {CHARGES}
            for m, part in enumerate(version.components):
                path = ("versions", n, "components", m)
                if part.tax_head not in heads:
                    yield (*path, "tax_head"), f"{self.service} has no head '{part.tax_head}'."
                for code in getattr(part, "of", ()):
                    if code not in seen:
                        yield (*path, "of"), f"No component before this one is '{code}'."
                if part.code in seen:
                    yield (*path, "code"), "This code is taken."
                seen.add(part.code)
                if isinstance(part, Tiered) and not _tiers_rise(part):
                    yield (*path, "tiers"), "Each up_to must rise, and the last tier has none."


def _tiers_rise(part: Tiered) -> bool:
    *tops, last = (tier.up_to for tier in part.tiers)
    return last is None and None not in tops and tops == sorted(set(filter(None, tops)))


class BillingPeriod(Section):
    ends: Ending
    months: Annotated[int, Field(ge=1, le=120)] = 1
    each_year: tuple[MonthDay, ...] = ()
    dates: tuple[Day, ...] = ()
    minimum_days: Days = 1
    in_advance: bool = False

    @cached_property
    def rule(self) -> PeriodRule:
        yearly = [(int(day[:2]), int(day[3:])) for day in self.each_year]
        minimum = max(self.minimum_days, 1)
        return PeriodRule(self.ends, self.months, yearly, self.dates, minimum, self.in_advance)

    def mistakes(self) -> Iterator[Mistake]:
        if bool(self.each_year) + bool(self.dates) != (self.ends is Ending.SCHEDULE):
            yield ("ends",), "SCHEDULE, and nothing else, takes either each_year or dates."


class TemplateLine(Section):
    tax_head: ConfigCode
    amount: Amount
    description: Name | None = None
    distribution_code: ConfigCode | None = None
    show_on_bill: bool = True
    in_summary: bool = False
    memo_only: bool = False


class Template(Section):
    service: ConfigCode
    description: Name
    lines: Annotated[tuple[TemplateLine, ...], Field(min_length=1, max_length=200)]
