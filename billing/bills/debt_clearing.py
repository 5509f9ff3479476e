"""Taking a debt out of the balance without a payment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal

from billing.books import allocation, posting
from billing.books.book import Book
from billing.config.services import COLLECTIONS, WRITE_OFF
from billing.demands.lines import new_line
from billing.rules.money import total
from models.base import ZERO
from models.demands import DemandLine, LineKind
from models.ledger import LedgerEntryKind


def up_to(debt: Decimal, lines: Sequence[DemandLine]) -> dict[DemandLine, Decimal]:
    """Split `debt` over the lines, oldest first. Return the amount for each."""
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
    by_demand: dict[tuple[int, int | None, date | None], Decimal] = defaultdict(Decimal)
    for line, amount in lines.items():
        due_date = line.due_date if line.late_after else None
        by_demand[line.demand_id, line.bill_id, due_date] += amount
    opposites = {}
    for (demand_id, bill_id, due_date), amount in by_demand.items():
        if amount:
            opposite = book.add(new_line(book.demands[demand_id], head, -amount, LineKind.GIVEN_UP))
            opposite.bill_id, opposite.due_date = bill_id, due_date
            opposites[opposite] = -amount
    cleared = total(by_demand.values())
    on = max(book.tx.today, *(line.booked_on or book.tx.today for line in lines))
    posting.post(book, kind, description, {code: -cleared}, on=on, lines=opposites)
    for line, amount in {**lines, **opposites}.items():
        allocation.allocate(book, None, line, amount)
    if written_off:
        book.account.written_off += cleared
    return cleared
