"""`billFetch`: an account's current bill, issued on demand."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlmodel import col, select

from billing.accounts import obligations
from billing.bills import completion, generation
from billing.bills.actions import completion_refusal
from billing.bills.items import pricing
from billing.bookkeeping import open_books
from billing.books.book import Book, Books
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Input, Key
from models.accounts import Obligation
from models.bills import Bill, BillStatus
from models.db.statements import param
from models.ledger import LedgerEntry

_AWAITING_A_BILL = select(LedgerEntry).where(
    LedgerEntry.account_id == param("id"), col(LedgerEntry.bill_id).is_(None)
)


class BillFetchInput(Input):
    """Whose bill to fetch. Give `service` and `consumerCode`, or `accountNumber`."""

    service: Key | None = None
    """The service's code."""
    consumer_code: Key | None = None
    """The consumer code in that service. It stands for whoever holds it today."""
    account_number: Key | None = None
    """The account."""


@dataclass
class Updates:
    """By account: whose update URLs this fetch has called, and whose another fetch is calling."""

    done: set[int] = field(default_factory=set)
    running: set[int] = field(default_factory=set)


class UpdateNeeded(Exception):
    """Ends the transaction, so that these obligations' update URLs are called outside it."""

    def __init__(self, stale: Sequence[Obligation]) -> None:
        super().__init__()
        self.stale = stale


async def fetch(
    tx: Transaction, input: BillFetchInput, updates: Updates | None = None
) -> Bill | None:
    return (await fetch_each(tx, [await _account_named(tx, input)], updates))[0]


async def fetch_each(
    tx: Transaction, account_ids: Sequence[int], updates: Updates | None = None
) -> list[Bill | None]:
    """For each account, the latest bill while it still holds, and otherwise a new one.

    With `updates`, it raises `UpdateNeeded` rather than replace an expired bill whose services
    have not been asked to update their demands.
    """
    async with open_books(tx, account_ids) as books:
        for book in books:
            tx.require_services(book.account.services)
        billable = await generation.find_billable(books, tx.today, fetching=True)
        bills = {book.account.id: book.latest_bill for book in books}
        outdated, stale = [], []
        for book in books:
            account_id = book.account.id
            if book.active_bill is not None:
                given = "this is the one before it" if book.latest_bill else "none is issued yet"
                tx.warn("BILL_IN_PREPARATION", f"A bill is being prepared; {given}.")
            elif not billable[account_id] and book.account.balance <= 0:
                waiting = billable[account_id].waiting_until
                later = f" The next demand can be billed from {waiting}." if waiting else ""
                tx.warn("NOTHING_DUE", f"Nothing is owed and nothing awaits billing.{later}")
                bills[account_id] = None
            elif updates and account_id in updates.running and _expired(book):
                message = "This bill has expired, and its demands are being updated. Fetch again."
                tx.warn("UPDATE_IN_PROGRESS", message)
            elif billable[account_id] or not await _still_holds(books, book):
                outdated.append(book)
                if updates and account_id not in updates.done and _expired(book):
                    stale += _updatable(book)
        if stale:
            raise UpdateNeeded(stale)
        for book in outdated:
            bills[book.account.id] = await _issue(books, book, billable[book.account.id])
    return [bills[account_id] for account_id in account_ids]


async def _issue(books: Books, book: Book, billable: generation.Billable) -> Bill:
    [bill] = await generation.open_bills(books.tx, [book])
    own = generation.add_items(book, bill, billable)
    await pricing.price(books, own)
    options = completion.Options(restates=None if own else book.latest_bill)
    await completion.complete(books, [bill], options)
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


def _expired(book: Book) -> bool:
    bill = book.latest_bill
    return bill is not None and bill.expires_at is not None and bill.expires_at <= book.tx.now


def _updatable(book: Book) -> list[Obligation]:
    services = book.tx.config.services
    return [o for o in book.obligations.values() if services[o.service].update_url]


async def _still_holds(books: Books, book: Book) -> bool:
    bill = book.latest_bill
    # Replacing a bill that is being paid would invite a second payment.
    if bill is None or (_expired(book) and bill.status is not BillStatus.IN_PROGRESS):
        return False
    return not await books.load_rows(_AWAITING_A_BILL, id=bill.account_id)
