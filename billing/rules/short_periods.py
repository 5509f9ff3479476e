"""Prices an obligation's days, which may be part of a billing period, or parts of several."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from billing.rules import rating
from billing.rules.periods import DAY, PeriodRule, Span, period_holding, whole_period
from billing.rules.rating import CannotPrice, Rate, RatedLine, Terms

MAX_WHOLE_PERIODS = 1200


@dataclass(frozen=True)
class Schedule:
    """Where one consumer code's periods lie, whoever holds it."""

    rule: PeriodRule
    starts_on: date
    # Days that carry on a period whose earlier days were charged already.
    resumed_on: Collection[date] = ()


def prorates(known: Mapping[str, Rate], terms: Terms, last: date) -> bool:
    """The rate in force on a period's last day decides."""
    rate = known.get(rating.value_on(terms.rate, last) or "")
    return rate is not None and rate.prorates


def price(
    known: Mapping[str, Rate], terms: Terms, schedule: Schedule, days: Span, unit: Decimal
) -> list[RatedLine]:
    first, last = days
    if prorates(known, terms, last):
        return _prorated(known, terms, schedule, days, unit)
    lines = []
    if first in schedule.resumed_on:
        period = period_holding(schedule.rule, schedule.starts_on, first)
        if period is not None and period[0] < first:
            lines = rating.price_rest(known, terms, (first, min(period[1], last)), period[0], unit)
            first = period[1] + DAY
    return lines + rating.price(known, terms, first, last, unit) if first <= last else lines


def _prorated(
    known: Mapping[str, Rate], terms: Terms, schedule: Schedule, days: Span, unit: Decimal
) -> list[RatedLine]:
    first, last = days
    lines = []
    for _ in range(MAX_WHOLE_PERIODS):
        whole = whole_period(schedule.rule, schedule.starts_on, first) or (first, last)
        part = first, min(last, whole[1])
        lines += rating.price_share(known, terms, part, whole, schedule.starts_on, unit)
        if part[1] == last:
            return lines
        first = part[1] + DAY
    cause = f"These days span more than {MAX_WHOLE_PERIODS} billing periods."
    raise CannotPrice("PERIOD_TOO_LONG", cause, "Price fewer days at a time.")
