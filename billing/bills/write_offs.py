"""Giving up on a debt."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from billing import ledger, settlement
from billing.bills.actions import acting
from billing.book import Book
from billing.config.services import COLLECTIONS, WRITE_OFF
from billing.inputs import CancelInput
from billing.lines import new_line
from billing.rules.lifecycle import BillAction
from billing.rules.money import total
from billing.transaction import Transaction
from models.base import ZERO
from models.bills import Bill
from models.demands import DemandLine, LineKind
from models.ledger import LedgerEntryKind


async def write_off(tx: Transaction, input: CancelInput) -> Bill:
    async with acting(tx, input.id, BillAction.WRITE_OFF) as (books, bill):
        book = books.of(bill)
        lines = up_to(bill.amount_due, [x for x in book.open_lines() if bill.id in x.asked_by])
        amount = clear(book, lines, LedgerEntryKind.WRITE_OFF, f"Written off: bill {bill.number}")
        # The bills that first asked for the debt are closed with it.
        first_asked = {book.demands[line.demand_id].bill_id for line in lines}
        for closed in await books.bring_ids(Bill, {bill.id, *first_asked}):
            if closed.stands:
                closed.written_off_at = closed.written_off_at or tx.now
        tx.audit("bill.written_off", bill, amount=amount, reason=input.reason)
    return bill


def up_to(debt: Decimal, lines: Sequence[DemandLine]) -> dict[DemandLine, Decimal]:
    """The debt, by line. More than that may be open on them; the newest keep the rest."""
    due = {line: line.open_amount for line in lines}
    rest = total(due.values()) - debt
    for line in reversed(due):
        kept = min(rest, max(due[line], ZERO))
        due[line], rest = due[line] - kept, rest - kept
    return {line: amount for line, amount in due.items() if amount}


def clear(
    book: Book, lines: Mapping[DemandLine, Decimal], kind: LedgerEntryKind, description: str
) -> Decimal:
    """Take open amounts out of the balance with an opposite line on each demand. Returns the sum."""
    codes, written_off = book.tx.config.ledger, kind is LedgerEntryKind.WRITE_OFF
    head, code = (WRITE_OFF, codes.write_off) if written_off else (COLLECTIONS, codes.collections)
    by_demand: dict[int, Decimal] = defaultdict(Decimal)
    for line, amount in lines.items():
        by_demand[line.demand_id] += amount
        settlement.allocate(book, None, line, amount)
    for demand_id, amount in by_demand.items():
        if amount:
            opposite = book.add(new_line(book.demands[demand_id], head, -amount, LineKind.GIVEN_UP))
            settlement.allocate(book, None, opposite, -amount)
    cleared = total(by_demand.values())
    ledger.post(book, kind, description, {code: -cleared})
    return cleared
