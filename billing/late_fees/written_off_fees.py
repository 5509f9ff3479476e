"""Reversing fees that were written off, when money turns out to have come in time to avoid them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from billing.bills import debt_clearing
from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.demands.lines import new_line
from billing.late_fees import histories
from billing.late_fees.reassessment import (
    ByDay,
    accrual_of,
    by_day,
    fee_demands,
    say_reversed,
    within_what_is_left,
)
from billing.rules.money import total
from billing.rules.periods import DAY
from models.bills import Bill
from models.demands import Demand, DemandLine, LineKind
from models.ledger import LedgerEntryKind


async def lower(books: Books, book: Book, written_off: Sequence[Demand], received_on: date) -> None:
    """Take the fees that these debts did not earn after that day out of revenue and the write-off."""
    tx = books.tx
    lines = (x for demand in written_off for x in debt_clearing.write_off_lines(book, demand))
    bills = await books.load_by_ids(Bill, (line.bill_id for line in lines))
    demands = await fee_demands(books, bills)
    if not demands:
        return
    own = (await histories.read(tx, [book]))[book.account.id]
    own.final_through.update(dict.fromkeys((bill.id for bill in bills), date.min))
    assessments = accrual_of(book, own, received_on + DAY, tx.today).assessments

    unrecovered = await debt_clearing.unrecovered(books, book, list(demands.values()))
    for bill in (bill for bill in bills if bill.id in demands):
        demand = demands[bill.id]
        earned = by_day(each for each in assessments if each.bill_id == bill.id)
        if unearned := _unearned(book.lines_of(demand), earned, received_on):
            _reverse(book, bill, demand, unearned, unrecovered[demand])


def _unearned(lines: Sequence[DemandLine], earned: ByDay, after: date) -> ByDay:
    """What was charged beyond `earned`. What was waived is not given back a second time."""
    fees = [line for line in lines if line.kind is not LineKind.GIVEN_UP]
    changes = defaultdict(Decimal, earned)
    for line in fees:
        if line.kind is LineKind.CHARGE and line.effective_on and line.effective_on > after:
            changes[line.effective_on, line.tax_head] -= line.amount
    return {key: -amount for key, amount in within_what_is_left(changes, fees).items()}


def _reverse(book: Book, bill: Bill, demand: Demand, unearned: ByDay, unrecovered: Decimal) -> None:
    """What was paid of these fees, before the write-off or since, becomes credit."""
    tx, amount = book.tx, total(unearned.values())
    on = max(book.booking_day, *(x.booked_on for x in book.lines_of(demand) if x.booked_on))
    reductions = []
    for (day, head), fee in unearned.items():
        reductions.append(book.add(new_line(demand, head, -fee, LineKind.CHARGE)))
        reductions[-1].effective_on = day
    description = f"Reversed: late fees on bill {bill.number}"
    credits, kind = posting.revenue(book, reductions), LedgerEntryKind.LATE_FEE
    posting.post(book, kind, description, credits, demand=demand, on=on, lines=reductions)
    if (written_back := min(amount, unrecovered)) > 0:
        line = debt_clearing.write_back(book, demand, written_back, description)
        for reduction in reductions:
            allocation.offset(book, reduction, [line])
    say_reversed(tx, bill, amount)
