"""Where an obligation's billing periods end. Each starts the day after the last one ended."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from itertools import count

from dateutil.relativedelta import relativedelta

DAY = timedelta(days=1)


class Ending(StrEnum):
    SCHEDULE = "SCHEDULE"
    ANNIVERSARY = "ANNIVERSARY"
    SAME_DAY = "SAME_DAY"
    CUTOFF = "CUTOFF"


@dataclass(frozen=True)
class PeriodRule:
    ending: Ending
    months: int = 1
    # For SCHEDULE: days of every year as (month, day), and particular dates.
    yearly: Sequence[tuple[int, int]] = ()
    dates: Sequence[date] = ()
    minimum_days: int = 1
    in_advance: bool = False


def days_in(first: date, last: date) -> int:
    return (last - first).days + 1


def next_month(day: date) -> date:
    """The 1st that follows `day`."""
    return day + relativedelta(months=1, day=1)


def anniversary(start: date, months: int) -> date:
    """That many twelfths of a year after `start`, each year having its own length."""
    years, twelfths = divmod(months, 12)
    year_start = start + relativedelta(years=years)
    length = (start + relativedelta(years=years + 1) - year_start).days
    return year_start + timedelta(days=(twelfths * length + 6) // 12)


def first_billed_day(rule: PeriodRule, starts_on: date) -> date:
    """Periods counted from the start run from the day after it, so that twelve make one year."""
    return starts_on + DAY if rule.ending in (Ending.ANNIVERSARY, Ending.SAME_DAY) else starts_on


def _ends(rule: PeriodRule, starts_on: date, first: date, cutoff: date) -> Iterator[date]:
    if rule.ending is Ending.CUTOFF:
        return iter([cutoff])
    if rule.ending is Ending.SCHEDULE:
        yearly = (date(y, *day) for y in count(first.year) for day in sorted(rule.yearly))
        return yearly if rule.yearly else iter(sorted(rule.dates))
    elapsed = max(0, (first.year - starts_on.year - 1) * 12) // rule.months
    steps = count((elapsed + 1) * rule.months, rule.months)
    if rule.ending is Ending.ANNIVERSARY:
        return (anniversary(starts_on, months) for months in steps)
    return (starts_on + relativedelta(months=months) for months in steps)


def period_end(rule: PeriodRule, starts_on: date, ends_on: date | None, first: date) -> date | None:
    """Where the period that starts on `first` ends, if the rule settles that beforehand."""
    if rule.ending is Ending.CUTOFF:
        return None
    periods = due_periods(rule, starts_on, ends_on, first - DAY, date.max)
    return next((last for _, last in periods), None)


def due_periods(
    rule: PeriodRule,
    starts_on: date,
    ends_on: date | None,
    billed_through: date | None,
    cutoff: date,
) -> Iterator[tuple[date, date]]:
    """The periods after `billed_through` that can be billed by `cutoff`."""
    first = billed_through + DAY if billed_through else first_billed_day(rule, starts_on)
    final_day = ends_on or date.max
    for end in _ends(rule, starts_on, first, cutoff):
        last = min(end, final_day)
        if first > final_day or (first if rule.in_advance else last) > cutoff:
            return
        # A period that is too short joins the next, unless it is the obligation's last.
        if days_in(first, last) >= (1 if last == final_day else rule.minimum_days):
            yield first, last
            first = last + DAY
