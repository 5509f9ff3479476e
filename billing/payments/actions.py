"""Taking payments, and taking them back."""

from datetime import date
from typing import Annotated

from sqlmodel import col, or_, select

from auth.permissions import Permission
from billing.bookkeeping import open_book_of, open_books
from billing.books.book import Book
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, Day, IdOf, Input, Key, Metadata, Name, PositiveMoney
from billing.payments import policy as payment_policy
from billing.payments.receiving import add, receive, take_back
from billing.rules.periods import DAY
from models.bills import Bill, BillStatus
from models.db.statements import constant, param
from models.payments import Payment, PaymentMethod, PaymentStatus

# How far back a payment can be dated without PAYMENT_MANAGE.
USUAL_DAYS_BACK = 31

_SAME_CHEQUE = (
    select(Payment)
    .where(
        Payment.reference == param("reference"),
        Payment.method == param("method"),
        Payment.id != param("id"),
        col(Payment.status).in_(
            [PaymentStatus.PENDING, PaymentStatus.SETTLED, PaymentStatus.DISHONOURED]
        ),
        or_(Payment.account_id == param("account_id"), Payment.amount == param("amount")),
    )
    .order_by(col(Payment.id).desc())
    .limit(constant(1))
)


class PaymentCreateInput(Input):
    """A payment. Give `bill` or `accountNumber`."""

    bill: Annotated[int, IdOf(Bill)] | None = None
    """The bill to pay. What it asked for is paid before the account's other debt."""
    account_number: Key | None = None
    """The account to pay."""
    amount: PositiveMoney
    """The amount that was paid."""
    method: PaymentMethod
    """How it was paid."""
    reference: Name | None = None
    """The cheque number, or the bank's or gateway's reference."""
    paid_by: Name | None = None
    """Who paid. The default is the account's name."""
    received_on: Day | None = None
    """The day the money came, from which it counts. The default is today.

    An earlier day needs PAYMENT_SETTLE, and one more than 31 days ago PAYMENT_MANAGE.
    """
    pending: bool | None = None
    """True if the money has not arrived yet. Follow with `paymentSettle` or `paymentFail`."""
    metadata: Metadata | None = None
    """A JSON object of the caller's own."""


class PaymentInput(Input):
    """A payment to act on."""

    id: Annotated[int, IdOf(Payment)]
    """The payment."""
    received_on: Day | None = None
    """The day the money came. The default is the payment's own `receivedOn`."""


async def create(tx: Transaction, input: PaymentCreateInput) -> Payment:
    payment = await _take_named(tx, input)
    await _warn_of_repeated_cheque(tx, payment)
    return payment


async def _take_named(tx: Transaction, input: PaymentCreateInput) -> Payment:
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
    tx.require_services(services)
    if input.method is PaymentMethod.OUT_OF_BAND:
        tx.caller.require(Permission.PAYMENT_MANAGE, services)
    if bill is not None and (not bill.is_issued or bill.status is BillStatus.SENT_TO_COLLECTIONS):
        message = f"The bill is {bill.status} and cannot be paid. Fetch the current bill."
        raise Refusal(Code.INVALID_STATE, message, "bill")
    _check_day(book, input.received_on)
    payment_policy.check(book, input.amount, input.method, bill)

    payment = add(book, input.amount, input.method, bill)
    payment.reference, payment.meta = input.reference, input.metadata
    payment.paid_by = input.paid_by or payment.paid_by
    payment.received_on = input.received_on or tx.today
    if input.pending or not tx.caller.may(Permission.PAYMENT_SETTLE, services):
        tx.audit("payment.pending", payment, amount=payment.amount, method=payment.method)
    else:
        await receive(book, payment)
    return payment


def _check_day(book: Book, received_on: date | None) -> None:
    tx, services = book.tx, book.account.services
    days_back = (tx.today - (received_on or tx.today)).days
    if days_back < 0:
        message = f"Money cannot have come after today, which is {tx.today}."
        raise Refusal(Code.INVALID_INPUT, message, "received_on")
    if days_back > 0:
        tx.caller.require(Permission.PAYMENT_SETTLE, services)
    if days_back > USUAL_DAYS_BACK:
        tx.caller.require(Permission.PAYMENT_MANAGE, services)


async def _warn_of_repeated_cheque(tx: Transaction, payment: Payment) -> None:
    """Many payers have a cheque of one number, so on another account the amount must match too."""
    if payment.reference and payment.method in (PaymentMethod.CHEQUE, PaymentMethod.DEMAND_DRAFT):
        earlier = await tx.session.visible(
            _SAME_CHEQUE,
            **{n: vars(payment)[n] for n in ("reference", "method", "id", "account_id", "amount")},
        )
        for other in earlier:
            amount = tx.config.written(other.amount)
            message = (
                f"A payment of {amount}, received on {other.received_on} and now {other.status},"
                " has this number too. If this is the same one, cancel it."
            )
            tx.warn("REPEATED_CHEQUE", message, "reference")


async def settle(tx: Transaction, input: PaymentInput) -> Payment:
    async with open_book_of(tx, Payment, input.id) as (_, book, payment):
        check_status(payment, PaymentStatus.PENDING)
        if payment.automatic:  # Fees have waited for it.
            book.change_history(payment.received_on + DAY)
        if input.received_on not in (None, payment.received_on):
            _check_day(book, input.received_on)
        payment.received_on = input.received_on or payment.received_on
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
        check_status(payment, *was)
        await take_back(books, payment, status, input.reason)
    return payment


def check_status(payment: Payment, *allowed: PaymentStatus) -> None:
    if payment.status not in allowed:
        message = f"The payment is {payment.status}; it must be {' or '.join(allowed)}."
        raise Refusal(Code.INVALID_STATE, message, "id")
