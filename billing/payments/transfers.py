"""Moving a payment to the account that it was meant for."""

from typing import Annotated

from billing.bookkeeping import open_books
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import IdOf, Input, Key, Text
from billing.payments import receiving
from billing.payments.actions import check_status
from models.payments import Payment, PaymentStatus


class PaymentTransferInput(Input):
    """A payment that is on the wrong account."""

    id: Annotated[int, IdOf(Payment)]
    """The payment. It must be pending or settled."""
    account_number: Key
    """The right account."""
    reason: Text
    """The reason for moving it, which the wrong account's holder can see."""


async def transfer(tx: Transaction, input: PaymentTransferInput) -> Payment:
    """Cancel the payment as of its own day, and return its twin on the right account."""
    source, target = (
        await tx.locate_one(Payment, input.id),
        await tx.locate_account(input.account_number),
    )
    if source == target:
        raise Refusal(Code.INVALID_INPUT, "The payment is on that account.", "account_number")
    async with open_books(tx, [source, target]) as books:
        book = books[target]
        tx.require_services(book.account.services)
        if not book.obligations:
            message = "The account has no obligation, so nothing could be paid with the money."
            raise Refusal(Code.INVALID_STATE, message, "account_number")
        [old] = await books.load_by_ids(Payment, [input.id])
        check_status(old, PaymentStatus.PENDING, PaymentStatus.SETTLED)

        # No policy can refuse money that has arrived: whatever is not owed is credit.
        new = receiving.add(book, old.amount, old.method, None)
        new.reference, new.meta, new.taken_by = old.reference, old.meta, old.taken_by
        new.received_on, new.lapses_on = old.received_on, old.lapses_on
        # Where it only names the wrong account's holder, that name must not go with it.
        if old.paid_by not in (old.recipient_name, books[source].account.name):
            new.paid_by = old.paid_by
        old.transferred_to_id, settled = new.id, old.status is PaymentStatus.SETTLED
        await receiving.take_back(books, old, PaymentStatus.CANCELLED, input.reason, old.booked_on)
        if settled:
            await receiving.receive(book, new)
        else:
            tx.audit("payment.pending", new, amount=new.amount, method=new.method)
        tx.audit("payment.transferred", new, amount=new.amount)
    return new
