"""Where an obligation's billing periods end. Each starts the day after the last one ended."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from itertools import count

from dateutil.relativedelta import relativedelta

DAY = timedelta(days=1)
# A first and a last day.
Span = tuple[date, date]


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


def billable_from(rule: PeriodRule, starts_on: date, first: date, last: date) -> date:
    """The first day on which a period can be billed."""
    if not rule.in_advance:
        return last
    return starts_on if first == first_billed_day(rule, starts_on) else first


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
        if first > final_day or billable_from(rule, starts_on, first, last) > cutoff:
            return
        # A period that is too short joins the next, unless it is the obligation's last.
        if days_in(first, last) >= (1 if last == final_day else rule.minimum_days):
            yield first, last
            first = last + DAY


def period_holding(rule: PeriodRule, starts_on: date, day: date) -> Span | None:
    """The period that `day` would be billed in if the obligation never ended or changed hands."""
    if rule.ending is Ending.CUTOFF:
        return None
    periods = due_periods(rule, starts_on, None, None, date.max)
    found = next((period for period in periods if period[1] >= day), None)
    return found if found and found[0] <= day else None


def whole_period(rule: PeriodRule, starts_on: date, day: date) -> Span | None:
    """The period around `day` that a rate's amounts are for, before any is cut short or joined."""
    if rule.ending is Ending.CUTOFF:
        first = day + relativedelta(day=1, months=-((day.year * 12 + day.month - 1) % rule.months))
        return first, first + relativedelta(months=rule.months) - DAY
    if rule.ending is Ending.SCHEDULE:
        years = range(day.year - 1, day.year + 2)
        ends = [*rule.dates, *(date(year, *end) for year in years for end in rule.yearly)]
    else:
        steps = ((day.year - starts_on.year) * 12 + day.month - starts_on.month) // rule.months
        around = [step * rule.months for step in range(steps - 2, steps + 3)]
        if rule.ending is Ending.ANNIVERSARY:
            ends = [anniversary(starts_on, months) for months in around]
        else:
            ends = [starts_on + relativedelta(months=months) for months in around]
    # Nothing says when the first of a list of dates began, so it began with the obligation.
    first = max((end + DAY for end in ends if end < day), default=min(starts_on, day))
    last = min((end for end in ends if end >= day), default=None)
    return None if last is None else (first, last)
