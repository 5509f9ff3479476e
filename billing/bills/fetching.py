"""`billFetch`: an account's current bill, issued on demand."""

from billing import obligations
from billing.bills import completion, generation, pricing
from billing.bills.actions import completion_refusal
from billing.book import Books
from billing.bookkeeping import open_books
from billing.errors import Code, Refusal
from billing.inputs import Input, Key
from billing.transaction import Transaction
from models.bills import Bill, BillStatus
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
    return await fetch_account(tx, await _account_named(tx, input))


async def fetch_account(tx: Transaction, account_id: int) -> Bill | None:
    """The latest bill while it still holds, and otherwise a new one."""
    async with open_books(tx, [account_id]) as books:
        book = books[account_id]
        tx.require(book.account.services)
        latest = book.latest_bill
        if book.active_bill is not None:
            tx.warn("BILL_IN_PREPARATION", "A bill is being prepared; this is the one before it.")
            return latest

        billable = (await generation.find_billable(books, tx.today))[account_id]
        if not billable and book.account.balance <= 0:
            waiting = billable.waiting_until
            later = f" The next demand can be billed from {waiting}." if waiting else ""
            tx.warn("NOTHING_DUE", f"Nothing is owed and nothing awaits billing.{later}")
            return None
        if latest is not None and not billable and await _still_holds(books, latest):
            return latest

        [bill] = await generation.open_bills(tx, [book])
        own = generation.add_items(book, bill, billable)
        await pricing.price(books, own)
        await completion.complete(
            books, [bill], completion.Options(restates=None if own else latest)
        )
        # The caller may be a customer, who could neither see nor mend an ACTIVE bill.
        if bill.error is not None:
            bill.error = next((item.error for item in own if item.error), bill.error)
            raise completion_refusal(bill)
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
    where = "t.account_id = :id and t.bill_id is null"
    return not await books.bring(LedgerEntry, where, id=bill.account_id)
