"""Applies a rate to a period."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Protocol, TypeVar

from billing.rules import rates
from billing.rules.money import WHOLE_DIGITS, round_half_up, total
from billing.rules.periods import DAY, Span, days_in
from billing.rules.rates import CHARGES, Component, Proration, Version
from models.base import ZERO

T = TypeVar("T")
# Values with the day on which each takes effect, oldest first.
Timeline = Sequence[tuple[date, T]]


class Rate(Protocol):
    @property
    def versions(self) -> Sequence[Version]: ...
    @property
    def proration(self) -> Proration: ...
    @property
    def quantity_proration(self) -> Proration: ...
    @property
    def prorates(self) -> bool: ...


@dataclass(frozen=True)
class Terms:
    """What is known of an obligation over time."""

    rate: Timeline[str]
    quantities: Mapping[str, Timeline[Decimal]] = field(default_factory=dict)
    exemptions: Mapping[str, Timeline[Decimal]] = field(default_factory=dict)


@dataclass(frozen=True)
class RatedLine:
    component: Component
    rate: str
    first: date
    last: date
    amount: Decimal = ZERO
    quantity: Decimal | None = None
    # The price of a unit, or the percentage.
    price: Decimal | None = None
    base_amount: Decimal | None = None


class CannotPrice(Exception):
    def __init__(self, code: str, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.code, self.cause, self.remedy = code, cause, remedy

    def stored(self) -> dict[str, str]:
        return {"code": self.code, "cause": self.cause, "remedy": self.remedy}


@dataclass(frozen=True)
class _Stretch:
    """Days of the period on which nothing changes."""

    first: date
    last: date
    rate: str
    version: Version
    quantities: Mapping[str, Decimal | None]
    exemptions: Mapping[str, Decimal | None]


def value_on(timeline: Timeline[T], day: date) -> T | None:
    return next((value for since, value in reversed(timeline) if since <= day), None)


def price(
    known: Mapping[str, Rate],
    terms: Terms,
    first: date,
    last: date,
    unit: Decimal,
    charges: Decimal = ZERO,
) -> list[RatedLine]:
    """The lines for a period that pays in full. `charges` is what a one-off demand came with."""
    stretches = _stretches(known, terms, (first, last), (first, last))
    return _owed(_lines(stretches, days_in(first, last), unit, charges))


def price_share(
    known: Mapping[str, Rate], terms: Terms, part: Span, whole: Span, since: date, unit: Decimal
) -> list[RatedLine]:
    """The lines for some days of a period: its price up to their end, less that up to their start.

    However a period is divided, its parts therefore add up to it. The terms tell nothing of the
    days before `since`, which are taken to be like that day.
    """

    def share(read_within: Span) -> list[RatedLine]:
        stretches = _stretches(known, terms, whole, read_within)
        before, after = (
            _lines(_through(stretches, day), days_in(*whole), unit)
            for day in (part[0] - DAY, part[1])
        )
        return _owed(_added(before, after, part[0]))

    try:
        return share((min(since, part[0]), whole[1]))
    except CannotPrice:  # What is missing on other days must not hold these back.
        return share(part)


def price_rest(
    known: Mapping[str, Rate], terms: Terms, rest: Span, began: date, unit: Decimal
) -> list[RatedLine]:
    """What further days add to a period that was charged in full from `began`."""
    lines = []
    for stretch in _stretches(known, terms, rest, rest):
        before, after = (
            _lines([replace(stretch, first=began, last=day)], days_in(began, day), unit)
            for day in (stretch.first - DAY, stretch.last)
        )
        lines += _added(before, after, stretch.first)
    return _owed(lines)


def _lines(
    stretches: Sequence[_Stretch], days: int, unit: Decimal, charges: Decimal = ZERO
) -> list[RatedLine]:
    """A line for each component and tier of each stretch, in a period of that many days."""
    lines: list[RatedLine] = []
    running = _RunningTotals(unit)
    for stretch in stretches:
        share = Fraction(days_in(stretch.first, stretch.last), days)
        running.in_stretch.clear()
        amounts = {CHARGES: running.add(CHARGES, Fraction(charges) * share)}
        for component in stretch.version.components:
            found = list(_apply(component, stretch, share, amounts, running))
            amounts[component.code] = total(line.amount for line in found)
            lines += found
    return lines


def _through(stretches: Sequence[_Stretch], day: date) -> list[_Stretch]:
    return [replace(each, last=min(each.last, day)) for each in stretches if each.first <= day]


def _added(before: Sequence[RatedLine], after: Sequence[RatedLine], first: date) -> list[RatedLine]:
    """What the days from `first` add. `after` starts with the lines of `before`, carried on."""
    lines = list(after)
    for n, old in enumerate(before):
        new = replace(after[n], first=first, amount=after[n].amount - old.amount)
        if new.base_amount is not None:
            new = replace(new, base_amount=new.base_amount - (old.base_amount or ZERO))
        if isinstance(new.component, rates.PerDay):
            new = replace(new, quantity=(new.quantity or ZERO) - (old.quantity or ZERO))
        lines[n] = new
    return lines


def _owed(lines: Sequence[RatedLine]) -> list[RatedLine]:
    if any(line.amount and line.amount.adjusted() >= WHOLE_DIGITS for line in lines):
        cause = f"A line has more than {WHOLE_DIGITS} whole digits."
        raise CannotPrice("AMOUNT_TOO_LARGE", cause, "Correct the quantity or the rate's price.")
    return [line for line in lines if line.amount]


class _RunningTotals:
    """Rounds each component's total so far, so its prorated parts add up to one rounding."""

    def __init__(self, unit: Decimal) -> None:
        self.unit = unit
        self.exact: dict[str, Fraction] = defaultdict(Fraction)
        # The part of each total that belongs to the stretch being priced.
        self.in_stretch: dict[str, Fraction] = defaultdict(Fraction)
        self.gaps: dict[tuple[str, str, bool], Decimal] = defaultdict(Decimal)

    def add(self, code: str, amount: Fraction) -> Decimal:
        before = round_half_up(self.exact[code], self.unit)
        self.exact[code] += amount
        self.in_stretch[code] += amount
        return round_half_up(self.exact[code], self.unit) - before

    def reach(self, limit: rates.Limit, share: Fraction, base: Decimal) -> Decimal:
        """What brings `base` within its share of a limit.

        Rounding alone can put a stretch a cent beyond the limit. So the gaps are added up over
        the stretches that, unrounded, lie on the same side of it.
        """
        bound = Fraction(limit.amount) * share
        side = (limit.code, limit.kind, sum(self.in_stretch[code] for code in limit.of) < bound)
        needed = max if limit.kind == "MINIMUM" else min
        before = needed(self.gaps[side], ZERO)
        self.gaps[side] += self.add(limit.code, bound) - base
        amount = needed(self.gaps[side], ZERO) - before
        self.in_stretch[limit.code] = Fraction(amount)
        return amount


def _apply(
    part: Component,
    stretch: _Stretch,
    share: Fraction,
    amounts: Mapping[str, Decimal],
    running: _RunningTotals,
) -> Iterator[RatedLine]:
    blank = RatedLine(part, stretch.rate, stretch.first, stretch.last)
    base = total(amounts[code] for code in getattr(part, "of", ()))

    def rounded(*factors: Decimal | Fraction) -> Decimal:
        return running.add(part.code, math.prod((Fraction(f) for f in factors), start=Fraction(1)))

    match part:
        case rates.Flat():
            yield replace(blank, amount=rounded(part.amount, share))
        case rates.PerUnit():
            units = _quantity(stretch, part.quantity)
            amount = rounded(units, part.price, share)
            yield replace(blank, amount=amount, quantity=units, price=part.price)
        case rates.PerDay():
            units = _quantity(stretch, part.quantity) if part.quantity else Decimal(1)
            units *= days_in(stretch.first, stretch.last)
            yield replace(
                blank, amount=rounded(units, part.price), quantity=units, price=part.price
            )
        case rates.Tiered():
            units, below = _quantity(stretch, part.quantity), ZERO
            for tier in part.tiers:
                top = units if tier.up_to is None else min(units, tier.up_to)
                amount = rounded(top - below, tier.price, share)
                yield replace(blank, amount=amount, quantity=top - below, price=tier.price)
                below = top
        case rates.Percentage():
            amount = rounded(base, part.percent, Fraction(1, 100))
            yield replace(blank, amount=amount, price=part.percent, base_amount=base)
        case rates.Limit():
            yield replace(blank, amount=running.reach(part, share, base), base_amount=base)
        case rates.Exemption():
            percent = stretch.exemptions.get(part.exemption) or ZERO
            relief = Fraction(max(base, ZERO)) * Fraction(percent) / 100
            if part.up_to is not None:
                relief = min(relief, Fraction(part.up_to) * share)
            yield replace(blank, amount=rounded(-relief), price=percent, base_amount=base)


def _quantity(stretch: _Stretch, code: str) -> Decimal:
    value = stretch.quantities.get(code)
    if value is None:
        cause = f"The rate {stretch.rate} needs the quantity {code}, unknown on {stretch.first}."
        remedy = "Set it on the obligation, or override the item's quantities; then regenerate."
        raise CannotPrice("QUANTITY_MISSING", cause, remedy)
    return value


def _stretches(
    known: Mapping[str, Rate], terms: Terms, period: Span, read_within: Span
) -> list[_Stretch]:
    """A day outside `read_within` has the terms of the nearest day inside."""
    first, last = period

    def nearest(day: date) -> date:
        return min(max(day, read_within[0]), read_within[1])

    def rate_on(day: date) -> str:
        code = value_on(terms.rate, nearest(day))
        if code is None or code not in known:
            remedy = "Give the obligation a rate from that day; then regenerate."
            raise CannotPrice("RATE_MISSING", f"The obligation has no rate on {day}.", remedy)
        return code

    def reading_day(proration: Proration, day: date) -> date:
        return {Proration.START_VALUE: first, Proration.END_VALUE: last}.get(proration, day)

    # The rate in force at the end decides how changes within the period are treated.
    closing = known[rate_on(last)]
    timelines = (terms.rate, *terms.quantities.values(), *terms.exemptions.values())
    changes = {since for timeline in timelines for since, _ in timeline}
    changes |= {v.starts_on for _, c in terms.rate if c in known for v in known[c].versions}

    stretches: list[_Stretch] = []
    for day in [first, *sorted(change for change in changes if first < change <= last)]:
        rate_day = reading_day(closing.proration, day)
        code = rate_on(rate_day)
        versions = [(v.starts_on, v) for v in known[code].versions]
        version = value_on(versions, rate_day) or value_on(versions, nearest(rate_day))
        if version is None:
            cause = f"The rate {code} has no version in force on {rate_day}."
            remedy = "Add one to the configuration, or change the rate; then regenerate."
            raise CannotPrice("RATE_NOT_EFFECTIVE", cause, remedy)
        read = nearest(reading_day(closing.quantity_proration, day))
        used = {getattr(part, name, None) for part in version.components for name in _INPUTS}
        quantities, exemptions = (
            {name: value_on(timeline, read) for name, timeline in values.items() if name in used}
            for values in (terms.quantities, terms.exemptions)
        )
        stretch = _Stretch(day, last, code, version, quantities, exemptions)
        if not stretches:
            stretches.append(stretch)
        elif replace(stretches[-1], first=day) != stretch:
            stretches[-1:] = [replace(stretches[-1], last=day - DAY), stretch]
    return stretches


_INPUTS = ("quantity", "exemption")
