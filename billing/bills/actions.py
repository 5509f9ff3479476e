"""What staff do to a whole bill."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Annotated

from pydantic import Field
from sqlmodel import col, select

from billing.accounts.obligations import ObligationId
from billing.bills import completion, generation, guards, undoing
from billing.bills.items import freezing, pricing, rebilling
from billing.bills.items.actions import warn_of_errors
from billing.bookkeeping import open_book_of, open_books
from billing.books.book import ACCOUNTS, Books
from billing.core.transaction import Transaction, not_found
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, Day, IdOf, Input, Key
from billing.ledger import accounting_periods
from billing.rules.lifecycle import BILL_NEEDS, NO_ITEM_IN_ERROR, BillAction, unmet
from models.accounts import Obligation
from models.bills import AutomaticPaymentStatus, Bill, BillItem, BillItemStatus
from models.db.statements import is_in, param
from models.demands import Demand
from models.ledger import LedgerEntry, LedgerEntryKind

BillId = Annotated[int, IdOf(Bill)]

_AWAITING_A_BILL = select(LedgerEntry).where(
    is_in(LedgerEntry.id, param("ids")),
    is_in(LedgerEntry.account_id, ACCOUNTS),
    col(LedgerEntry.bill_id).is_(None),
)
_ITEMS = select(BillItem).where(BillItem.bill_id == param("id"), BillItem.status == param("status"))


class BillGenerateInput(Input):
    """What to put on an account's ACTIVE bill."""

    account_number: Key
    """The account."""
    cutoff_date: Day | None = None
    """Bill periods that end, and demands that start, by this day. The default is today."""
    obligations: Annotated[list[ObligationId], Field(max_length=500)] | None = None
    """Only these obligations. An empty list gives a bill without items."""
    accounting_date: Day | None = None
    """The day to book the items on. The default is today."""
    price: bool | None = None
    """With false the items are left INCOMPLETE, for `billItemRegenerate`."""


class BillInput(Input):
    """A bill to act on."""

    id: BillId
    """The bill."""
    accounting_date: Day | None = None
    """For freezing and completing: the day to book items on, in place of their own."""
    bill_date: Day | None = None
    """For completing: the day to date it, if the tenant allows that. The default is today."""
    defer_entries: (
        Annotated[list[Annotated[int, IdOf(LedgerEntry)]], Field(max_length=500)] | None
    ) = None
    """For completing: payments and adjustments to leave for the next bill."""


class BillCancelFrozenInput(Input):
    """A bill whose frozen items are all to be cancelled."""

    id: BillId
    """The bill."""
    reason: Key
    """A cancel reason from the tenant's configuration."""
    accounting_date: Day | None = None
    """A day in an open accounting period. The default is today."""


@asynccontextmanager
async def open_bill_for(
    tx: Transaction, bill_id: int, action: BillAction
) -> AsyncIterator[tuple[Books, Bill]]:
    async with open_book_of(tx, Bill, bill_id) as (books, _, bill):
        await guards.check_bill(tx, bill, action)
        yield books, bill


async def generate(tx: Transaction, input: BillGenerateInput) -> Bill:
    accounting_periods.check_open(tx, input.accounting_date)
    account_id = await tx.locate_account(input.account_number)
    async with open_books(tx, [account_id]) as books:
        book = books[account_id]
        tx.require_services(book.account.services)
        for n, obligation_id in enumerate(input.obligations or ()):
            if obligation_id not in book.obligations:
                raise not_found(Obligation, "obligations", n)
        found = await generation.find_billable(
            books, input.cutoff_date or tx.today, input.obligations
        )
        bill = book.active_bill or (await generation.open_bills(tx, [book]))[0]
        new = generation.add_items(book, bill, found[account_id], input.accounting_date or tx.today)
        if input.price is not False:
            await pricing.price(books, new)
            warn_of_errors(tx, new)
        if not new and input.obligations != []:
            tx.warn("NOTHING_TO_BILL", "Nothing more can be billed by the cutoff date.")
        tx.audit("bill.generated", bill, items=len(new))
    return bill


async def freeze(tx: Transaction, input: BillInput) -> Bill:
    async with open_bill_for(tx, input.id, BillAction.FREEZE) as (books, bill):
        own = await _items(books, bill, BillItemStatus.FREEZABLE)
        accounting_periods.check_open(tx, input.accounting_date, (i.accounting_date for i in own))
        await freezing.freeze(books, own, input.accounting_date)
        tx.audit("bill.frozen", bill, items=len(own))
    return bill


async def complete(tx: Transaction, input: BillInput) -> Bill:
    async with open_book_of(tx, Bill, input.id) as (books, book, bill):
        [facts] = await guards.facts_of(tx.session, [bill])
        # An item in error does not refuse here, so that completion can record it on the bill.
        if unmet(BILL_NEEDS[BillAction.COMPLETE], facts) is not NO_ITEM_IN_ERROR:
            await guards.check_bill(tx, bill, BillAction.COMPLETE)
        own = await _items(books, bill, BillItemStatus.FREEZABLE)
        accounting_periods.check_open(tx, input.accounting_date, (i.accounting_date for i in own))
        _check_bill_date(tx, input, bill, book.latest_bill)
        await _check_deferrable(books, input.defer_entries or [])

        options = completion.Options(
            input.accounting_date, input.bill_date, deferred=input.defer_entries or ()
        )
        await completion.complete(books, [bill], options)
        if bill.error is not None:
            tx.audit("bill.completion_failed", bill)
            tx.commit_with_errors(completion_refusal(bill))
    return bill


def completion_refusal(bill: Bill) -> Refusal:
    assert bill.error is not None
    return Refusal(Code.INVALID_STATE, f"{bill.error['cause']} {bill.error['remedy']}")


def _check_bill_date(tx: Transaction, input: BillInput, bill: Bill, previous: Bill | None) -> None:
    if bill.bill_date is not None and input.bill_date not in (None, bill.bill_date):
        message = f"It was reopened without BILL_REVISE, so it keeps its date of {bill.bill_date}."
        raise Refusal(Code.INVALID_INPUT, message, "bill_date")
    if input.bill_date in (None, tx.today, bill.bill_date):
        return
    if not tx.config.billing.bill_date_override:
        raise Refusal(
            Code.INVALID_INPUT, "This tenant dates each bill the day it completes.", "bill_date"
        )
    if previous and previous.bill_date and input.bill_date and input.bill_date < previous.bill_date:
        message = f"The bill before this one is dated {previous.bill_date}."
        raise Refusal(Code.INVALID_INPUT, message, "bill_date")


async def _check_deferrable(books: Books, ids: Sequence[int]) -> None:
    entries = await books.load_rows(_AWAITING_A_BILL, ids=ids) if ids else []
    kinds = (LedgerEntryKind.PAYMENT, LedgerEntryKind.ADJUSTMENT)
    allowed = {entry.id for entry in entries if entry.kind in kinds}
    for n, entry_id in enumerate(ids):
        if entry_id not in allowed:
            message = "This is not a payment or an adjustment that awaits the account's bill."
            raise Refusal(Code.NOT_FOUND, message, "defer_entries", n)


async def cancel_frozen(tx: Transaction, input: BillCancelFrozenInput) -> Bill:
    rebilling.check_reason(tx, input.reason)
    accounting_periods.check_open(tx, input.accounting_date)
    async with open_bill_for(tx, input.id, BillAction.CANCEL_FROZEN) as (books, bill):
        frozen = await _items(books, bill, BillItemStatus.FROZEN)
        rebilling.start_cancel(books, frozen, input.reason)
        await rebilling.cancel(books, frozen, input.accounting_date)
        tx.audit("bill.items_cancelled", bill, items=len(frozen), reason=input.reason)
    return bill


async def reopen(tx: Transaction, input: BillInput) -> Bill:
    async with open_bill_for(tx, input.id, BillAction.REOPEN) as (books, bill):
        await undoing.reopen(books, [bill])
    return bill


async def cancel(tx: Transaction, input: CancelInput) -> Bill:
    async with open_bill_for(tx, input.id, BillAction.CANCEL) as (books, bill):
        await undoing.cancel(books, [bill], input.reason)
    return bill


async def delete(tx: Transaction, input: BillInput) -> int:
    async with open_bill_for(tx, input.id, BillAction.DELETE) as (books, bill):
        await undoing.delete(books, [bill])
    return bill.account_id


async def _items(books: Books, bill: Bill, status: BillItemStatus) -> list[BillItem]:
    found = await books.load_rows(_ITEMS, id=bill.id, status=status)
    await books.load_by_ids(Demand, (item.demand_id for item in found))
    return found


async def stop_automatic_payment(tx: Transaction, input: BillInput) -> Bill:
    async with open_bill_for(tx, input.id, BillAction.STOP_AUTOMATIC_PAYMENT) as (_, bill):
        bill.automatic_payment_status = AutomaticPaymentStatus.STOPPED
        tx.audit("bill.automatic_payment_stopped", bill)
    return bill
