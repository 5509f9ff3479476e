"""A payment's money entering the books, and leaving them again."""

from datetime import date, timedelta
from decimal import Decimal

from billing.bills import debt_clearing
from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.config.services import COLLECTIONS
from billing.core import numbering
from billing.core.transaction import Transaction
from billing.late_fees import recalls
from billing.late_fees.reassessment import reassess
from billing.payments import owed_refunds, recoveries
from billing.rules.money import total
from billing.rules.periods import DAY
from models.bills import Bill
from models.db.light_rows import light
from models.ledger import LedgerEntryKind
from models.payments import Payment, PaymentMethod, PaymentStatus


def add(book: Book, amount: Decimal, method: PaymentMethod, bill: Bill | None) -> Payment:
    """Create a pending payment. Without a bill, attach it to the account's latest bill."""
    tx = book.tx
    return book.add(
        light(Payment)(
            account_id=book.account.id,
            bill_id=bill.id if bill else book.account.latest_bill_id,
            names_bill=bill is not None,
            amount=amount,
            method=method,
            paid_by=book.account.name,
            taken_by=tx.caller.name,
            received_on=tx.today,
            lapses_on=lapse_day(tx),
            created_at=tx.now,
            updated_at=tx.now,
        )
    )


def lapse_day(tx: Transaction) -> date | None:
    days = tx.config.payments.pending_days
    return None if days is None else tx.session.today + timedelta(days=days) + DAY


async def receive(book: Book, payment: Payment) -> None:
    """The money has arrived: post it and apportion it, as of the day on which it came."""
    books = Books.holding(book)
    await post(book, payment)
    if payment.received_on < book.tx.today:
        await recoveries.recover_as_of_receipt(books, payment)
    if payment.received_on < book.tx.today and book.account.accrues:
        await recalls.recall(books, book, payment.received_on)
        await reassess(books)  # Now, so that it pays no fee that it came in time to avoid.
    named = book.bills.get(payment.named_bill_id or 0)
    if named is not None and named.written_off_at is not None:
        await recoveries.recover(books, payment)
    allocation.allocate_payment(book, payment)
    await recoveries.recover_excess(books, payment)
    if payment.credit and book.account.accrues:
        await _warn_of_collector(books, book, payment)


async def _warn_of_collector(books: Books, book: Book, payment: Payment) -> None:
    """Money cannot pay a debt that a collector has, though the payer may have meant it to."""
    demands = await debt_clearing.given_up(books, book, COLLECTIONS)
    lines = (line for demand in demands for line in book.lines_of(demand))
    if sent := -total(line.amount for line in lines if line.tax_head == COLLECTIONS):
        written = book.tx.config.written
        message = (
            f"{written(payment.credit)} of this payment is credit, and pays none of the"
            f" {written(sent)} that went to a collector. If it was meant for that debt, tell the"
            " collector and pass it on with refundCreate."
        )
        book.tx.warn("DEBT_WITH_COLLECTOR", message)


async def post(book: Book, payment: Payment) -> None:
    """Give it a receipt and post it. It is credit until it is spent."""
    tx, account = book.tx, book.account
    payment.receipt_number = await numbering.next_number(tx, "receipt", account.services)
    payment.status, payment.settled_at, payment.updated_at = PaymentStatus.SETTLED, tx.now, tx.now
    payment.recipient_name, payment.recipient_address = account.name, account.mailing_address
    cash = {tx.config.ledger.cash: -payment.amount}
    description, on = f"Payment {payment.receipt_number}", payment.received_on
    entry = posting.post(book, LedgerEntryKind.PAYMENT, description, cash, payment=payment, on=on)
    payment.booked_on = entry.accounting_date
    allocation.add_credit(book, payment)
    book.received_payment, book.receipted = payment, []
    if payment.received_on < tx.today:
        book.change_history(payment.received_on + DAY)
    tx.audit("payment.settled", payment, amount=payment.amount, method=payment.method)


async def take_back(
    books: Books, payment: Payment, status: PaymentStatus, reason: str, on: date | None = None
) -> None:
    """End a payment. If it had settled, the account is left as if it had never come."""
    book, tx = books.of(payment), books.tx
    settled = payment.status is PaymentStatus.SETTLED
    payment.status, payment.cancel_reason, payment.updated_at = status, reason, tx.now
    if settled or payment.automatic:  # Fees have waited for an automatic one.
        book.change_history(payment.received_on + DAY)
    if settled:
        entries = await posting.standing_entries(books, "payment_id", [payment.id])
        await posting.reverse(books, entries, on)
        await recoveries.undo(books, payment)
        await allocation.withdraw(books, payment)
        await recoveries.free_later_payments(books, payment)
        if on is not None or tx.config.late_fees is not None:
            await allocation.spend_again(books, payment)
        owed_refunds.check_may_reopen(book)
        owed_refunds.date_reopened(book)
        await recoveries.recover_from_later_payments(books, payment)
    tx.audit(f"payment.{status.lower()}", payment, amount=payment.amount)
