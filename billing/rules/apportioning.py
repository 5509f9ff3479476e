"""How money is spread over open lines."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Any

from billing.rules.money import split, total
from models.base import ZERO

HUNDRED = Decimal(100)


class Strategy(StrEnum):
    ORDER = "ORDER"
    SMALLEST_FIRST = "SMALLEST_FIRST"
    PROPORTIONAL = "PROPORTIONAL"
    PERCENTAGE = "PERCENTAGE"


@dataclass(slots=True, eq=False)
class Debt:
    """An open line. `apportion` fills in `paid`."""

    amount: Decimal
    period: tuple[date, date]
    service: str
    strategy: Strategy
    tax_head: str
    order: int
    share: Decimal = ZERO
    # False for a disputed line, or when the payer named a bill that did not ask for it.
    first: bool = True
    # Under a late fee policy, lower turns are paid before higher ones, whatever their periods.
    turn: tuple[Any, ...] = ()
    # Under such a policy a negative line also goes first to the lines of its own bill.
    bill_id: int | None = None
    paid: Decimal = ZERO
    due_date: date = date.max


def apportion(money: Decimal, debts: Sequence[Debt], unit: Decimal) -> Decimal:
    """Settle every negative line, then pay in turn and by period, oldest first. Returns the rest."""
    periods: dict[tuple[Any, ...], list[Debt]] = defaultdict(list)
    reductions: dict[tuple[date, int | None, str], Decimal] = defaultdict(Decimal)
    for debt in debts:
        if debt.amount < 0:
            debt.paid = debt.amount
            reductions[debt.due_date, debt.bill_id, debt.service] -= debt.amount
        else:
            periods[not debt.first, debt.turn, debt.period, debt.service].append(debt)

    for (due_date, bill_id, service), amount in sorted(reductions.items(), key=lambda r: r[0][0]):
        own = [d for d in debts if bill_id and (d.bill_id, d.service) == (bill_id, service)]
        own.sort(key=lambda debt: debt.order)
        own.sort(key=lambda debt: (debt.due_date <= due_date, debt.turn), reverse=True)
        money += _fill(amount, [debt for debt in own if debt.amount > 0])

    for key in sorted(periods):
        period = sorted(periods[key], key=lambda debt: debt.order)
        if money < total(debt.amount - debt.paid for debt in period):
            rests = [replace(debt, amount=debt.amount - debt.paid, paid=ZERO) for debt in period]
            _PART_PAY[period[0].strategy](money, rests, unit)
            for debt, rest in zip(period, rests, strict=True):
                debt.paid += rest.paid
            return ZERO
        money = _fill(money, period)
    return money


def _fill(money: Decimal, debts: Sequence[Debt]) -> Decimal:
    for debt in debts:
        taken = min(money, debt.amount - debt.paid)
        debt.paid += taken
        money -= taken
    return money


def _by_order(money: Decimal, debts: list[Debt], unit: Decimal) -> None:
    _fill(money, debts)


def _smallest_first(money: Decimal, debts: list[Debt], unit: Decimal) -> None:
    _fill(money, sorted(debts, key=lambda debt: debt.amount))


def _proportional(money: Decimal, debts: list[Debt], unit: Decimal) -> None:
    for debt, part in zip(debts, split(money, [d.amount for d in debts], unit), strict=True):
        debt.paid = part


def _by_percentage(money: Decimal, debts: list[Debt], unit: Decimal) -> None:
    heads: dict[str, list[Debt]] = defaultdict(list)
    for debt in debts:
        heads[debt.tax_head].append(debt)
    shares = [lines[0].share for lines in heads.values()]
    *parts, rest = split(money, [*shares, HUNDRED - total(shares)], unit)
    for lines, part in zip(heads.values(), parts, strict=True):
        rest += _fill(part, lines)
    _fill(rest, debts)


_PART_PAY: dict[Strategy, Callable[[Decimal, list[Debt], Decimal], None]] = {
    Strategy.ORDER: _by_order,
    Strategy.SMALLEST_FIRST: _smallest_first,
    Strategy.PROPORTIONAL: _proportional,
    Strategy.PERCENTAGE: _by_percentage,
}
