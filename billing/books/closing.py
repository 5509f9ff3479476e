"""Brings all that is derived up to date, when an operation ends."""

from billing.books import allocation, late_fee_dates, receipts
from billing.books.book import Book, Books
from billing.rules.money import total
from billing.rules.statement import bill_status
from models.base import ZERO
from models.bills import Bill, BillStatus
from models.demands import DemandStatus
from models.payments import Payment, PaymentMethod, PaymentStatus


async def close(books: Books) -> None:
    """Spend any credit, and derive each demand's and each bill's amounts and status."""
    missing: set[int | None] = set()
    for book in books:
        allocation.apply_credit(book)
        # A line that opened again revives the bills that asked for it.
        asking = {b for line in book.open_lines() for b in (line.bill_id, *line.asked_by)}
        missing |= {*asking, book.account.latest_bill_id} - book.bills.keys()
    await books.load_by_ids(Bill, missing)
    for book in books:
        late_fee_dates.revive(book)
        _refresh_demands(book)
        _refresh_bills(book)
        _stop_watching(book)
        if book.received_payment is not None and book.received_payment.receipt is None:
            book.received_payment.receipt = receipts.what_it_paid(book, book.received_payment)


def _stop_watching(book: Book) -> None:
    """Nothing can be late on an account that owes nothing, so the worker need not visit it."""
    account = book.account
    if account.balance <= 0:
        account.collections_on = None
        if account.next_late_fee_on and account.next_late_fee_on > book.tx.today:
            account.next_late_fee_on = None


def _refresh_demands(book: Book) -> None:
    for demand in book.demands.values():
        lines = book.lines_of(demand)
        before = (demand.amount, demand.collected_amount, demand.status)
        demand.amount = total(line.amount for line in lines)
        demand.collected_amount = total(line.collected_amount for line in lines)
        if demand.billed:
            is_open = any(line.open_amount for line in lines)
            demand.status = DemandStatus.OPEN if is_open else DemandStatus.PAID
        if before != (demand.amount, demand.collected_amount, demand.status):
            demand.updated_at = book.tx.now


def _refresh_bills(book: Book) -> None:
    owed, asked = total(line.open_amount for line in book.open_lines()), book.open_by_bill()
    pending = {p.bill_id: p for p in book.pending_payments}
    # A bill with no charges of its own asks again for a debt that is being paid.
    if pending and (last := book.latest_bill) and not last.current_charges:
        pending.setdefault(last.id, book.pending_payments[-1])

    for bill in book.bills.values():
        if not bill.is_issued:
            continue
        due = max(ZERO, min(asked[bill.id], bill.total_amount, owed))
        latest = bill.id == book.account.latest_bill_id
        status = bill_status(bill.total_amount, due, latest=latest, pending=bill.id in pending)
        if bill.status is BillStatus.SENT_TO_COLLECTIONS:
            status = bill.status
        if (bill.amount_due, bill.status) == (due, status):
            continue
        if bill.status is not status:
            _name_payer(
                bill, book.received_payment if status is BillStatus.PAID else pending.get(bill.id)
            )
        in_error = (
            book.reversed_payment is not None
            and book.reversed_payment.status is PaymentStatus.CANCELLED
        )
        if due and not bill.amount_due and in_error:
            late_fee_dates.put_off_collections(book, bill)
        bill.amount_due, bill.status, bill.updated_at = due, status, book.tx.now
        if bill is not book.issued_bill:
            book.tx.audit("bill.updated", bill)


def _name_payer(bill: Bill, payment: Payment | None) -> None:
    named = payment if payment and payment.method is not PaymentMethod.OUT_OF_BAND else None
    bill.paid_by, bill.payment_method = (named.paid_by, named.method) if named else (None, None)
    bill.paid_at = payment.settled_at if payment else None
