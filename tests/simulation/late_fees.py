"""An account's late fees, found by living through its history again, one day at a time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.tariffs import DAY, LAST_MONTH, ZERO


@dataclass(eq=False)
class Debt:
    charge: object
    part: object
    left: Decimal
    # The gentlest of the policies that its months have met.
    policy: object
    penalised: bool = False


class Replay:
    """Each morning fines what is late, and each evening spends the day's money."""

    def __init__(self, account, through=None):
        self.account, self.debts, self.through = account, [], through or account.today
        # Money that has paid nothing yet, and the fees and refunds that it could pay.
        self.spare = self.other_debt = ZERO
        # By bill: all its fees, and the day on which it can next pay a flat fee.
        self.fees, self.next_flat_fee = defaultdict(Decimal), {}
        # By kind of fee and first late day: its sum before rounding.
        self.exact = defaultdict(Decimal)
        # By (bill, due date): the first day on which that debt could go to a collector.
        self.ripe = {}
        self.late_days = defaultdict(list)

        parts, payments = defaultdict(list), defaultdict(list)
        for charge in account.charges:
            for part in charge.parts:
                parts[part.day].append((charge, part))
        for payment in account.payments:
            if payment.status == "SETTLED":
                payments[payment.received].append(payment)
        at_the_bank = [p.received for p in account.pending if p.automatic]
        day = min([account.today, *parts])
        self.spare = sum(
            p.amount - p.recovered for early in payments if early < day for p in payments[early]
        )
        while day <= self.through:
            if day in self.late_days and day <= min(at_the_bank, default=day):
                self._fine(day)
            self._enter(parts.get(day, ()))
            if self.spare or day in payments:
                self._spend(day, payments.get(day, ()))
            day += DAY

    def can_be_sent(self, bill, due):
        late = [debt for debt in self.debts if debt.left and debt.policy and debt.part.due == due]
        least = [d.policy.softened_by(self.account.policy) for d in late if d.part.bill is bill]
        return any(sum(debt.left for debt in late) >= policy.minimum_debt for policy in least)

    def _enter(self, parts):
        for charge, part in parts:
            if not charge.accrues:
                self.other_debt += part.amount
            elif part.amount > 0:
                policy = part.due and part.policy and self.account.issued_under(part.bill)
                self.debts.append(Debt(charge, part, part.amount, policy))
                self._watch(self.debts[-1])
        if parts:
            order = {bill: n for n, bill in enumerate(self.account.bills)}
            self.debts.sort(key=lambda d: (d.part.due or date.max, order.get(d.part.bill, 0)))
        for charge, part in parts:
            if charge.accrues and part.amount < 0:
                place = (part.bill, charge.service)
                own = [d for d in self.debts if (d.part.bill, d.charge.service) == place]
                self.spare += _pay(-part.amount, reversed(own))
        if self.other_debt < 0:
            self.spare, self.other_debt = self.spare - self.other_debt, ZERO

    def _watch(self, debt):
        first = debt.policy and debt.part.due + (debt.part.policy.grace_days + 1) * DAY
        month = 1
        while first and (day := tariffs.add_months(first, month - 1)) <= self.through:
            self.late_days[day].append((first, month, debt))
            month += 1

    def _spend(self, day, payments):
        agreed = [debt for debt in self.debts if not debt.charge.disputed_on(day)]
        self._spread(day, agreed, self.spare)
        for payment in payments:
            named = [debt for debt in agreed + self.debts if payment.bill in debt.part.asked_by]
            self._spread(day, agreed, self.spare + _pay(payment.amount - payment.recovered, named))

    def _spread(self, day, agreed, money):
        money = _pay(money, [debt for debt in agreed if debt.part.day < day])
        paid = min(money, self.other_debt)
        self.other_debt -= paid
        self.spare = _pay(_pay(money - paid, agreed), self.debts)

    def _fine(self, day):
        in_force, late = self.account.policy_on(day), defaultdict(list)
        for first, month, debt in self.late_days[day]:
            debt.policy = debt.policy and in_force and debt.policy.softened_by(in_force)
            if debt.left and debt.policy:
                late[first, month].append(debt)
        for (first, month), debts in sorted(late.items()):
            owed = sum(debt.left for debt in debts)
            fined = [d for d in self.debts if d in debts and owed >= d.policy.minimum_debt]
            for debt in fined:
                self._charge(debt.part.bill, self._percentages(debt, first, month))
            self._charge_flat_fee(fined, day, tariffs.add_months(first, month))
            for debt in debts if month >= LAST_MONTH else ():
                self.ripe.setdefault((debt.part.bill, debt.part.due), day + DAY)

    def _percentages(self, debt, first, month):
        """Each kind is rounded once, over all the months of all that was late from one day."""
        yearly = {"interest": tariffs.interest_percent(debt.part.bill.issued)}
        if month == 1:
            yearly["once"] = debt.policy.one_time_percent * 12
        if month >= LAST_MONTH and not debt.penalised:
            yearly["penalty"], debt.penalised = debt.policy.penalty_percent, True
        fee = ZERO
        for kind, percent in yearly.items():
            fee -= tariffs.cents(self.exact[kind, first] / 1200)
            self.exact[kind, first] += debt.left * percent
            fee += tariffs.cents(self.exact[kind, first] / 1200)
        return fee

    def _charge_flat_fee(self, debts, day, next_month):
        """One covers all the bills of a due date, and each of them for a month."""
        uncovered = [
            debt
            for debt in debts
            if self.next_flat_fee.get(debt.part.bill, day) <= day or self._is_first_due(debt)
        ]
        if first := next((debt for debt in uncovered if debt.policy.flat_fee), None):
            self._charge(first.part.bill, first.policy.flat_fee)
            self.next_flat_fee |= {debt.part.bill: next_month for debt in debts}

    def _is_first_due(self, debt):
        """No increase displaces the flat fee of a bill's first charges."""
        parts = (part for charge in self.account.charges for part in charge.parts)
        own = (part for part in parts if part.bill is debt.part.bill and part.amount > 0)
        return debt.part.due == min(part.due for part in own if part.due)

    def _charge(self, bill, fee):
        self.fees[bill] += fee
        self.other_debt += fee


def _pay(money, debts):
    """Pays the debts in their order, and returns the change."""
    for debt in debts:
        paid = min(money, debt.left)
        debt.left, money = debt.left - paid, money - paid
    return money
