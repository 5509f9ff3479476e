"""Calling a debt back from the collector, when money turns out to have come before it went."""

from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal

from sqlmodel import col, select

from billing.bills import debt_clearing
from billing.books import allocation, late_fee_dates, posting
from billing.books.book import Book, Books
from billing.config.services import COLLECTIONS
from billing.late_fees import bill_amounts
from billing.rules.money import total
from billing.rules.periods import DAY
from models.base import ZERO
from models.bills import Bill, BillStatus
from models.db.statements import is_in
from models.demands import Demand, DemandLine, LineKind
from models.late_fees import LateFee, LateFeeStatus, Recalculation, RecalculationReason
from models.ledger import LedgerEntryKind


async def recall(books: Books, book: Book, received_on: date) -> None:
    """Undo what went to a collector after that day. What is still overdue then goes again."""
    demands = await debt_clearing.given_up(books, book, COLLECTIONS, after=received_on)
    lines = [line for demand in demands for line in book.lines_of(demand)]
    sent = [line for line in lines if _went_after(line, received_on)]
    if not sent:
        return

    tx, amount = books.tx, -total(line.amount for line in sent)
    on = max(line.booked_on or tx.today for line in sent)
    credits = {tx.config.ledger.collections: amount}
    description = "Called back from collections"
    entry = posting.post(book, LedgerEntryKind.COLLECTIONS, description, credits, on=on)
    await allocation.release_demands(books, demands)
    # Their fees were final, so they missed whatever has changed since.
    late_fee_dates.recount(book, lines)
    for line in sent:
        allocation.take_out(book, line, entry.accounting_date)
        book.remove_line(line)

    await _put_back_on_bills(books, book, received_on, demands)
    asking = {bill_id for line in lines for bill_id in (line.bill_id, *line.asked_by)}
    for bill in await books.load_by_ids(Bill, asking | {demand.bill_id for demand in demands}):
        if (bill.sent_to_collections_on or date.max) <= received_on:
            continue
        went, bill.sent_to_collections_on = bill.sent_to_collections_on, None
        if bill.status is BillStatus.SENT_TO_COLLECTIONS:
            bill.status = BillStatus.UNPAID  # Closing the books refines this.
        if went:
            tx.audit("bill.recalled_from_collections", bill)
    message = (
        f"{tx.config.written(amount)} went to a collector after this money came, and is called"
        " back. Tell the collector."
    )
    tx.warn("RECALLED_FROM_COLLECTIONS", message)


async def _put_back_on_bills(
    books: Books, book: Book, received_on: date, demands: Sequence[Demand]
) -> None:
    """Undo the recalculations that took the debt off a bill, and show its late fees again."""
    tx = books.tx
    for fee in await books.load_rows(
        select(LateFee).where(
            col(LateFee.account_id) == book.account.id,
            is_in(LateFee.demand_id, [demand.id for demand in demands]),
        )
    ):
        fee.status = LateFeeStatus.ACTIVE
    recalculations = await books.load_rows(
        select(Recalculation).where(
            is_in(Recalculation.bill_id, select(Bill.id).where(Bill.account_id == book.account.id)),
            Recalculation.reason == RecalculationReason.SENT_TO_COLLECTIONS,
            Recalculation.created_at >= datetime.combine(received_on + DAY, time(), tx.config.zone),
        )
    )
    await books.load_by_ids(Bill, (each.bill_id for each in recalculations))
    for each in recalculations:
        bill = book.bills[each.bill_id]
        # A bill that was completed again since then has new totals, without the debt.
        if bill.completed_at is None or bill.completed_at > each.created_at:
            continue
        fees = {part: Decimal(amount) for part, amount in (each.parts or {}).items()}
        current = fees.pop("current", ZERO)
        charges = -each.amount - total(fees.values())
        bill_amounts.add_to_totals(bill, fees)
        bill.current_amount += current
        bill.previous_amount += charges - current
        bill.total_amount += charges
        tx.delete(each)
        tx.audit("bill.recalculated", bill, reason=each.reason)


def _went_after(line: DemandLine, day: date) -> bool:
    went = line.kind is LineKind.GIVEN_UP and line.tax_head == COLLECTIONS
    return went and (line.effective_on or date.min) > day
