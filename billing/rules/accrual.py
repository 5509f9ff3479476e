"""Works out every late fee that an account's history has earned, by replaying it day by day.

The answer depends on the history alone, and not on when each fact in it was recorded.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import count
from typing import TypeVar

from billing.rules.history import Charge, History, Receipt
from billing.rules.late_fees import Fees, Terms, assessment_day
from billing.rules.money import round_half_up, total
from billing.rules.periods import DAY
from billing.rules.spans import within
from models.base import ZERO

T = TypeVar("T")
K = TypeVar("K")


@dataclass(frozen=True)
class Assessment:
    """The fees of one bill for one day."""

    day: date
    bill_id: int
    # The service of the oldest charge that was open.
    service: str
    month: int
    principal: Decimal
    fees: Fees


@dataclass(frozen=True)
class Overdue:
    """A bill's charges of one due date, which are still open and can go to a collector."""

    bill_id: int
    late_after: date
    collections_on: date


@dataclass
class Accrual:
    assessments: list[Assessment] = field(default_factory=list)
    overdue: list[Overdue] = field(default_factory=list)
    # When to look again, if anything can still accrue.
    next_day: date | None = None


def accrue(
    history: History,
    through: date,
    unit: Decimal,
    stands: Callable[[Assessment], bool] = lambda _: False,
) -> Accrual:
    """The assessments up to and including `through`.

    One that `stands` was charged already and is not to change. It is left out of the answer, and
    the caller has put what it really came to among the history's other amounts.
    """
    return _Replay(history, unit, stands).run(through)


@dataclass(eq=False)
class _Debt:
    charge: Charge
    open: Decimal
    # The gentlest of the terms that it has met.
    terms: Terms | None = None
    penalised: bool = False

    @property
    def due_date(self) -> date:
        return self.charge.due_date or date.max

    def turn(self, day: date) -> tuple[date, int, bool]:
        first_asked = min(self.charge.asked_by, default=self.charge.bill_id or 0)
        return self.due_date, first_asked, within(self.charge.disputes, day)


@dataclass
class _DueDay:
    """All that is late after one day. It pays one flat fee, and each percentage is rounded once."""

    late_after: date
    unit: Decimal
    month: int = 0
    scheduled: bool = False
    debts: list[_Debt] = field(default_factory=list)
    exact: dict[str, Fraction] = field(default_factory=lambda: defaultdict(Fraction))

    def add(self, fee: str, principal: Decimal, percent: Decimal, per: int) -> Decimal:
        before = round_half_up(self.exact[fee], self.unit)
        self.exact[fee] += Fraction(principal) * Fraction(percent) / per
        return round_half_up(self.exact[fee], self.unit) - before


class _Replay:
    def __init__(self, history: History, unit: Decimal, stands: Callable[[Assessment], bool]):
        self.history, self.unit, self.stands = history, unit, stands
        self.result = Accrual()
        self.debts: list[_Debt] = []
        self.due_days: dict[date, _DueDay] = {}
        # Each due day's next assessment, as (day, late_after).
        self.agenda: list[tuple[date, date]] = []
        # What is owed and accrues nothing, such as the fees themselves.
        self.other_debt = self.credit = ZERO
        # By bill: the first day on which it can pay another flat fee.
        self.next_flat_fee: dict[int, date] = {}
        # By bill: the due day of its first charges, whose flat fee no increase displaces.
        self.first_late_after: dict[int, date] = {}

    def run(self, through: date) -> Accrual:
        charges = _grouped(self.history.charges, lambda charge: charge.day)
        receipts = _grouped(self.history.receipts, lambda receipt: receipt.day)
        others = _grouped(self.history.others, lambda other: other[0])
        for day in sorted({*charges, *receipts, *others}):
            self._assess_through(min(day, through))
            self._add_charges(day, charges[day])
            self.other_debt += total(amount for _, amount in others[day])
            for receipt in (Receipt(day, ZERO), *receipts[day]):
                self._pay(receipt)
        self._assess_through(through)
        self._look_ahead(through)
        return self.result

    def _add_charges(self, day: date, charges: Sequence[Charge]) -> None:
        for charge in charges:
            if charge.amount > 0:
                self.debts.append(_Debt(charge, charge.amount))
                self._schedule(self.debts[-1], day)
        for reduction in (charge for charge in charges if charge.amount < 0):
            # It comes off its own bill, and there first off the last that it could have meant.
            own, due_date = (reduction.bill_id, reduction.service), reduction.due_date or date.max
            debts = (d for d in self.debts if (d.charge.bill_id, d.charge.service) == own)
            latest_first = sorted(
                debts, key=lambda d: (d.due_date <= due_date, d.due_date), reverse=True
            )
            self.credit += _fill(-reduction.amount, latest_first)

    def _schedule(self, debt: _Debt, day: date) -> None:
        if (late_after := debt.charge.late_after) is None or debt.charge.bill_id is None:
            return
        due = self.due_days.setdefault(late_after, _DueDay(late_after, self.unit))
        due.debts.append(debt)
        first = self.first_late_after.get(debt.charge.bill_id, late_after)
        self.first_late_after[debt.charge.bill_id] = min(first, late_after)
        if not due.scheduled:
            due.month = next(n for n in count(1) if assessment_day(late_after, n) > day) - 1
            self._await_next_month(due)

    def _await_next_month(self, due: _DueDay) -> None:
        due.scheduled = True
        heapq.heappush(self.agenda, (assessment_day(due.late_after, due.month + 1), due.late_after))

    def _pay(self, receipt: Receipt) -> None:
        """Spend a receipt and any credit.

        Earlier charges come before fees, so that a fee never makes a charge late.
        """
        money = self.credit + receipt.amount - min(self.other_debt, ZERO)
        self.other_debt = max(self.other_debt, ZERO)
        if not money:
            return
        day, first, last = receipt.day, [], []
        for debt in sorted(self.debts, key=lambda debt: debt.turn(day)):
            disputed = debt.due_date < day and within(debt.charge.disputes, day)
            if receipt.bill_id in debt.charge.asked_by:
                first.append((int(disputed), debt))
            elif debt.charge.day < day and not disputed:
                first.append((2, debt))
            else:
                last.append((int(disputed), debt))
        money = _fill(money, _in_order(first))
        paid = min(money, self.other_debt)
        self.other_debt -= paid
        self.credit = _fill(money - paid, _in_order(last))
        self.debts = [debt for debt in self.debts if debt.open]

    def _assess_through(self, last_day: date) -> None:
        while self.agenda and self.agenda[0][0] <= last_day:
            day, late_after = heapq.heappop(self.agenda)
            due = self.due_days[late_after]
            due.month, due.scheduled = due.month + 1, False
            self._assess(due, day)
            if due.debts:
                self._await_next_month(due)

    def _late(self, due: _DueDay, day: date) -> list[tuple[_Debt, Terms]]:
        """The debts that can be charged on `day`, oldest bill first. It drops those that never can."""
        late, kept = [], []
        for debt in sorted(due.debts, key=lambda debt: debt.charge.bill_id or 0):
            if not debt.open:
                continue
            terms = self.history.terms(debt.charge, day)
            debt.terms = terms = terms.gentler(debt.terms or terms)
            if not terms.harmless:
                kept.append(debt)
                late += [] if within(debt.charge.pauses, day) else [(debt, terms)]
        due.debts = kept
        return late

    def _assess(self, due: _DueDay, day: date) -> None:
        late = self._late(due, day)
        principal = total(debt.open for debt, _ in late)
        late = [(debt, terms) for debt, terms in late if principal >= terms.minimum_debt]
        by_bill = _grouped(late, lambda each: each[0].charge.bill_id or 0)
        # A bill that was raised has two due dates, and still pays one flat fee a month.
        unfined = [
            b
            for b in by_bill
            if self.next_flat_fee.get(b, day) <= day or self.first_late_after[b] == due.late_after
        ]
        fined = next((b for b in unfined if any(t.flat_fee for _, t in by_bill[b])), None)
        if fined is not None:
            self.next_flat_fee |= dict.fromkeys(
                by_bill, assessment_day(due.late_after, due.month + 1)
            )

        for bill_id, own in by_bill.items():
            interest = penalty = ZERO
            for debt, terms in own:
                interest += due.add("interest", debt.open, terms.interest_percent, 1200)
                if due.month == 1:
                    penalty += due.add("once", debt.open, terms.one_time_percent, 100)
                if due.month >= terms.penalty_month and not debt.penalised:
                    penalty += due.add("penalty", debt.open, terms.penalty_percent, 1200)
                    debt.penalised = True
            flat_fee = max(terms.flat_fee for _, terms in own) if bill_id == fined else ZERO
            fees, open = Fees(interest, penalty, flat_fee), total(debt.open for debt, _ in own)
            assessment = Assessment(day, bill_id, own[0][0].charge.service, due.month, open, fees)
            if fees.total and not self.stands(assessment):
                self.result.assessments.append(assessment)
                self.other_debt += fees.total

    def _look_ahead(self, today: date) -> None:
        for day, late_after in sorted(self.agenda):
            due = self.due_days[late_after]
            if any(debt.open for debt in due.debts):
                self.result.next_day = self.result.next_day or day
            late = self._late(due, today) if due.month else []
            principal = total(debt.open for debt, _ in late)
            for debt, terms in late:
                month = terms.collections_month
                smallest = max(terms.minimum_debt, terms.minimum_for_collections)
                if month and due.month >= month and principal >= smallest:
                    handed_over = assessment_day(late_after, month) + DAY
                    bill_id = debt.charge.bill_id or 0
                    self.result.overdue.append(Overdue(bill_id, late_after, handed_over))


def _fill(money: Decimal, debts: Iterable[_Debt]) -> Decimal:
    """Pay debts in turn, and return what is left."""
    for debt in debts:
        paid = min(money, debt.open)
        debt.open -= paid
        money -= paid
    return money


def _in_order(ranked: Iterable[tuple[int, _Debt]]) -> list[_Debt]:
    return [debt for _, debt in sorted(ranked, key=lambda each: each[0])]


def _grouped(items: Iterable[T], key: Callable[[T], K]) -> defaultdict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
