"""Rounding and splitting. Intermediate values are exact fractions, so each is rounded once."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

from models.base import ZERO

WHOLE_DIGITS = 15


def total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, ZERO)


def round_half_up(value: Decimal | Fraction, unit: Decimal) -> Decimal:
    """The nearest multiple of `unit`. A half goes away from zero, so a reversal mirrors it."""
    units = int(abs(Fraction(value)) / Fraction(unit) + Fraction(1, 2))
    return (units if value >= 0 else -units) * unit


def split(amount: Decimal, weights: Sequence[Decimal], unit: Decimal) -> list[Decimal]:
    """Parts in proportion to `weights` that add up to `amount`, by largest remainder."""
    units, whole = int(amount / unit), Fraction(total(weights))
    exact = [units * Fraction(weight) / whole for weight in weights]
    parts = [share.numerator // share.denominator for share in exact]
    by_remainder = sorted(range(len(parts)), key=lambda n: parts[n] - exact[n])
    for n in by_remainder[: units - sum(parts)]:
        parts[n] += 1
    return [part * unit for part in parts]


def round_off(amount: Decimal) -> Decimal:
    """What to add to `amount` to reach whole units of the currency."""
    return round_half_up(amount, Decimal(1)) - amount
