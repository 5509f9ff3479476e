"""Paying bills automatically for enrolled accounts."""

from collections.abc import Sequence
from decimal import Decimal

from sqlmodel import col, select

from billing.books.book import ACCOUNTS, Book
from billing.core.transaction import Transaction
from billing.locking import locked_books
from billing.payments import receiving
from billing.rules.money import total
from models.base import ZERO
from models.bills import AutomaticPaymentStatus, Bill
from models.db.statements import is_in, param

_DUE = select(Bill).where(
    is_in(Bill.account_id, ACCOUNTS),
    Bill.automatic_payment_status == AutomaticPaymentStatus.SCHEDULED,
    col(Bill.automatic_payment_date) <= param("today"),
)


def schedule(book: Book, bill: Bill, restated: Bill | None) -> None:
    if restated is not None and restated.automatic_payment_status is not None:
        # A payment of its own would get round a stop, and take the limit again.
        _take_over(bill, restated)
        if restated.automatic_payment_status is AutomaticPaymentStatus.SCHEDULED:
            restated.automatic_payment_status = AutomaticPaymentStatus.REPLACED
        return
    # A stop stays in force when the bill is reopened and completed again.
    stopped = bill.automatic_payment_status is AutomaticPaymentStatus.STOPPED
    if book.account.automatic_payment_method and bill.total_amount > 0 and not stopped:
        bill.automatic_payment_status = AutomaticPaymentStatus.SCHEDULED
        bill.automatic_payment_date = max(bill.due_date or book.tx.today, book.tx.today)


def unschedule(bill: Bill, previous: Bill | None) -> None:
    """For a bill that is taken back, so that the one before it is the latest again."""
    if previous and previous.automatic_payment_status is AutomaticPaymentStatus.REPLACED:
        _take_over(previous, bill)
    if bill.automatic_payment_status is AutomaticPaymentStatus.SCHEDULED:
        bill.automatic_payment_status = bill.automatic_payment_date = None


def _take_over(bill: Bill, other: Bill) -> None:
    bill.automatic_payment_status = other.automatic_payment_status
    bill.automatic_payment_date = other.automatic_payment_date


def _disputed(book: Book, bill: Bill) -> Decimal:
    asked = (line for line in book.open_lines() if bill.id in line.asked_by)
    return max(ZERO, total(x.open_amount for x in asked if book.demands[x.demand_id].disputed))


async def create_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    """Turn the automatic payments whose day has come into pending ones."""
    async with locked_books(tx, account_ids) as books:
        due = await books.load_rows(_DUE, today=tx.today)
        for bill in due:
            book = books.of(bill)
            account = book.account
            pending = total(payment.amount for payment in book.pending_payments)
            amount = bill.amount_due - _disputed(book, bill) - pending
            amount = min(amount, account.automatic_payment_limit or amount)
            if amount <= 0 or account.automatic_payment_method is None:
                bill.automatic_payment_status = AutomaticPaymentStatus.NOT_NEEDED
                continue
            payment = receiving.add(book, amount, account.automatic_payment_method, bill)
            payment.reference, payment.automatic = account.automatic_payment_reference, True
            bill.automatic_payment_status = AutomaticPaymentStatus.SENT
            tx.audit("payment.pending", payment, amount=amount, method=payment.method)
