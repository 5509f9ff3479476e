"""Turns a service's tax periods, whose bounds overlap by hours, into days that do not."""

from collections.abc import Sequence
from datetime import date, tzinfo

from gateways.digit import times
from gateways.digit.masters import Report, TaxPeriod
from gateways.digit.times import DAY


def in_days(periods: Sequence[TaxPeriod], zone: tzinfo, report: Report) -> list[tuple[date, date]]:
    dated = [(*_days(period, zone), period) for period in periods]
    kept: list[tuple[date, date]] = []
    for first, last, period in sorted(dated, key=lambda each: (each[0], -each[1].toordinal())):
        label = f"{period.service} {period.code}"
        covered = kept[-1][1] if kept else date.min
        if last < first:
            report.skipped("periods that end before they start", label)
            continue
        if last <= covered:
            report.skipped("periods whose days another period of the service has", label)
            continue
        if first <= covered:
            report.repaired("periods that overlap the one before, to start after it", label)
            first = covered + DAY
        elif first - covered == 2 * DAY:
            report.repaired("periods that start one day late, to leave no gap", label)
            first = covered + DAY
        local = [
            times.moment(t).astimezone(zone).date() for t in (period.from_date, period.to_date)
        ]
        if tuple(local) != _days(period, zone):
            report.repaired("periods with a bound that spills into a neighbouring day", label)
        kept.append((first, last))
    return kept


def _days(period: TaxPeriod, zone: tzinfo) -> tuple[date, date]:
    first, last = times.days(period.from_date, period.to_date, zone)
    # A period that ends at midnight on the first of a month has none of that month.
    if last.day == 1 and last > first and times.is_midnight(period.to_date, zone):
        return first, last - DAY
    return first, last
