"""Taking payments, and taking them back."""

from decimal import Decimal
from typing import Annotated

from auth.permissions import Permission
from billing import ledger, numbering, payment_policy, settlement
from billing.book import Book
from billing.bookkeeping import open_book_of, open_books
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, IdOf, Input, Key, Metadata, Name, PositiveMoney
from billing.transaction import Transaction
from models.bills import Bill, BillStatus
from models.ledger import LedgerEntryKind
from models.payments import Payment, PaymentMethod, PaymentStatus


class PaymentCreateInput(Input):
    """A payment. Give `bill` or `accountNumber`."""

    bill: Annotated[int, IdOf(Bill)] | None = None
    """The bill to pay. What it asked for is paid before the account's other debt."""
    account_number: Key | None = None
    """The account to pay."""
    amount: PositiveMoney
    """How much."""
    method: PaymentMethod
    """How it was paid."""
    reference: Name | None = None
    """The cheque number, or the bank's or gateway's reference."""
    paid_by: Name | None = None
    """Who paid. The default is the name of the caller's key."""
    pending: bool | None = None
    """True if the money has not arrived yet. Follow with `paymentSettle` or `paymentFail`."""
    metadata: Metadata | None = None
    """A JSON object of the caller's own."""


class PaymentInput(Input):
    """A payment to act on."""

    id: Annotated[int, IdOf(Payment)]
    """The payment."""


async def create(tx: Transaction, input: PaymentCreateInput) -> Payment:
    match input.bill, input.account_number:
        case int(bill_id), None:
            async with open_book_of(tx, Bill, bill_id, "bill") as (_, book, bill):
                return await take(book, input, bill)
        case None, str(number):
            account_id = await tx.locate_account(number)
            async with open_books(tx, [account_id]) as books:
                return await take(books[account_id], input, None)
    raise Refusal(Code.INVALID_INPUT, "Give either bill or accountNumber.", "bill")


async def take(book: Book, input: PaymentCreateInput, bill: Bill | None) -> Payment:
    tx, services = book.tx, book.account.services
    tx.require(services)
    if input.method is PaymentMethod.OUT_OF_BAND:
        tx.caller.require(Permission.PAYMENT_MANAGE, services)
    if bill is not None and (not bill.stands or bill.status is BillStatus.SENT_TO_COLLECTIONS):
        message = f"The bill is {bill.status} and cannot be paid. Fetch the current bill."
        raise Refusal(Code.INVALID_STATE, message, "bill")
    payment_policy.check(book, input.amount, input.method, bill)

    payment = add(book, input.amount, input.method, bill)
    payment.reference, payment.meta = input.reference, input.metadata
    payment.paid_by = input.paid_by or tx.caller.name
    if input.pending or not tx.caller.may(Permission.PAYMENT_SETTLE, services):
        tx.audit("payment.pending", payment, amount=payment.amount, method=payment.method)
    else:
        await receive(book, payment)
    return payment


def add(book: Book, amount: Decimal, method: PaymentMethod, bill: Bill | None) -> Payment:
    """Without a bill it is for the whole account, and shows on the latest one."""
    return book.add(
        Payment(
            account_id=book.account.id,
            bill_id=bill.id if bill else book.account.latest_bill_id,
            names_bill=bill is not None,
            amount=amount,
            method=method,
            created_at=book.tx.now,
            updated_at=book.tx.now,
        )
    )


async def receive(book: Book, payment: Payment) -> None:
    """The money has arrived: post it and apportion it."""
    await post(book, payment)
    settlement.spend(book, payment, payment.bill_id if payment.names_bill else None)


async def post(book: Book, payment: Payment) -> None:
    """Give it a receipt and post it. It is credit until it is spent."""
    tx = book.tx
    payment.receipt_number = await numbering.next_number(tx, "receipt", book.account.services)
    payment.status, payment.settled_at, payment.updated_at = PaymentStatus.SETTLED, tx.now, tx.now
    cash = {tx.config.ledger.cash: -payment.amount}
    description = f"Payment {payment.receipt_number}"
    ledger.post(book, LedgerEntryKind.PAYMENT, description, cash, payment=payment)
    settlement.receive(book, payment)
    book.received = payment
    tx.audit("payment.settled", payment, amount=payment.amount, method=payment.method)


async def settle(tx: Transaction, input: PaymentInput) -> Payment:
    async with open_book_of(tx, Payment, input.id) as (_, book, payment):
        _check_status(payment, PaymentStatus.PENDING)
        # No policy can refuse money that has arrived: whatever is not owed is credit.
        await receive(book, payment)
    return payment


async def fail(tx: Transaction, input: CancelInput) -> Payment:
    return await _close(tx, input, PaymentStatus.FAILED, PaymentStatus.PENDING)


async def dishonour(tx: Transaction, input: CancelInput) -> Payment:
    return await _close(tx, input, PaymentStatus.DISHONOURED, PaymentStatus.SETTLED)


async def cancel(tx: Transaction, input: CancelInput) -> Payment:
    was = (PaymentStatus.PENDING, PaymentStatus.SETTLED)
    return await _close(tx, input, PaymentStatus.CANCELLED, *was)


async def _close(
    tx: Transaction, input: CancelInput, status: PaymentStatus, *was: PaymentStatus
) -> Payment:
    async with open_book_of(tx, Payment, input.id) as (books, _, payment):
        _check_status(payment, *was)
        if payment.status is PaymentStatus.SETTLED:
            entries = await ledger.standing_entries(books, "payment_id", [payment.id])
            await ledger.reverse(books, entries)
            await settlement.withdraw(books, payment)
        payment.status, payment.cancel_reason, payment.updated_at = status, input.reason, tx.now
        tx.audit(f"payment.{status.lower()}", payment, amount=payment.amount)
    return payment


def _check_status(payment: Payment, *allowed: PaymentStatus) -> None:
    if payment.status not in allowed:
        message = f"The payment is {payment.status}; it must be {' or '.join(allowed)}."
        raise Refusal(Code.INVALID_STATE, message, "id")
