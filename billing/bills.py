"""Fetching and cancelling bills."""

from collections.abc import Sequence

from billing import completion, items, numbering, obligations, payments
from billing.book import Book, Books
from billing.bookkeeping import open_book_of, open_books
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, Input, Key
from billing.transaction import Transaction
from models.base import ZERO
from models.bills import Bill, BillStatus
from models.demands import Demand, DemandKind
from models.ledger import LedgerEntry


class BillFetchInput(Input):
    """Whose bill to fetch. Give `service` and `consumerCode`, or `accountNumber`."""

    service: Key | None = None
    """The service's code."""
    consumer_code: Key | None = None
    """The consumer code in that service."""
    account_number: Key | None = None
    """The account."""


async def fetch(tx: Transaction, input: BillFetchInput) -> Bill | None:
    """The account's current bill: the latest while it still holds, and otherwise a new one."""
    account_id = await _account_named(tx, input)
    async with open_books(tx, [account_id]) as books:
        book = books[account_id]
        tx.require(book.account.services)
        unbilled = await books.bring(
            Demand, "t.account_id = any(:accounts) and t.status = 'UNBILLED'"
        )
        billable = [demand for demand in unbilled if demand.period_from <= tx.today]
        if not billable and book.account.balance <= 0:
            waiting = min((demand.period_from for demand in unbilled), default=None)
            later = f" The next demand can be billed from {waiting}." if waiting else ""
            tx.warn("NOTHING_DUE", f"Nothing is owed and nothing awaits billing.{later}")
            return None
        latest = book.latest_bill
        if latest is not None and not billable and await _still_holds(books, latest):
            return latest

        [bill] = await open_bills(tx, [book])
        own = [items.add(book, bill, demand) for demand in billable]
        # With nothing new on it, the bill only restates a debt whose due date was set before.
        due_date = latest.due_date if latest and not own else None
        await completion.complete(books, [bill], own, due_date)
    return bill


async def _account_named(tx: Transaction, input: BillFetchInput) -> int:
    match input.service, input.consumer_code, input.account_number:
        case str(service), str(consumer_code), None:
            return (await obligations.named(tx.session, service, consumer_code)).account_id
        case None, None, str(number):
            return await tx.locate_account(number)
    raise Refusal(Code.INVALID_INPUT, "Give service and consumerCode, or accountNumber alone.")


async def _still_holds(books: Books, bill: Bill) -> bool:
    expired = bill.expires_at is not None and bill.expires_at <= books.tx.now
    # Replacing a bill that is being paid would invite a second payment.
    if expired and bill.status is not BillStatus.IN_PROGRESS:
        return False
    return not await books.bring(
        LedgerEntry, "t.account_id = :id and t.bill_id is null", id=bill.account_id
    )


async def open_bills(tx: Transaction, books: Sequence[Book]) -> list[Bill]:
    serials = await numbering.draw(tx, numbering.BILL_SERIAL, len(books))
    return [
        book.add(
            Bill(account_id=book.account.id, serial=serial, created_at=tx.now, updated_at=tx.now)
        )
        for book, serial in zip(books, serials, strict=True)
    ]


def check_latest(book: Book, bill: Bill) -> None:
    if not bill.stands:
        raise Refusal(Code.INVALID_STATE, f"The bill is {bill.status}.", "id")
    if bill is not book.latest_bill:
        message = "A later bill carries this one's balance. Act on the account's latest bill."
        raise Refusal(Code.NOT_LATEST_BILL, message, "id")


async def cancel(tx: Transaction, input: CancelInput) -> Bill:
    async with open_book_of(tx, Bill, input.id) as (books, book, bill):
        check_latest(book, bill)
        payments.check_none_pending(bill)

        own = await books.bring(Demand, "t.bill_id = :id", id=bill.id)
        await items.unbill(books, [d for d in own if d.kind is DemandKind.CHARGE], input.reason)
        await items.withdraw_demands(
            books, [d for d in own if d.kind is DemandKind.REVISION], input.reason
        )
        for demand in own:
            demand.bill_id = demand.due_date = None
        # The next bill starts from the one before this, so it must count these entries again.
        for entry in await books.bring(LedgerEntry, "t.bill_id = :id", id=bill.id):
            entry.bill_id, entry.section, entry.hidden = None, None, False

        bill.status, bill.cancel_reason = BillStatus.CANCELLED, input.reason
        bill.amount_due, bill.updated_at = ZERO, tx.now
        book.account.latest_bill_id = bill.previous_bill_id
        tx.audit("bill.cancelled", bill)
    return bill
