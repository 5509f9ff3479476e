"""`billRevise`: staff change what a bill asks for, or mark it paid."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from sqlalchemy import union
from sqlmodel import col, select

from billing.bills import guards
from billing.bills.items import freezing
from billing.bills.revisions import recording as revisions
from billing.bookkeeping import open_book_of
from billing.books.book import Book, Books
from billing.config.services import REVISION
from billing.core.transaction import Transaction
from billing.demands.lines import new_line
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, IdOf, Input, Key, PositiveMoney, Text
from billing.late_fees import revising
from billing.payments import receiving
from billing.rules.lifecycle import BillAction
from models.bills import AdjustmentType, Bill, BillDue, Revision, RevisionAmountType
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandStatus, LineKind
from models.payments import PaymentMethod

_on_bill = union(
    select(Demand.id).where(Demand.bill_id == param("id")).correlate(None),
    select(BillDue.demand_id).where(BillDue.bill_id == param("id")),
)
_REVISABLE = select(Demand).where(
    is_in(Demand.id, _on_bill),
    col(Demand.bill_id).is_not(None),
    col(Demand.kind).not_in([DemandKind.LATE_FEE, DemandKind.RECOVERY]),
    is_in(Demand.service, param("services")),
)


class BillReviseInput(Input):
    """A manual change to a bill."""

    id: Annotated[int, IdOf(Bill)]
    """The bill. An increase or a decrease needs the account's latest complete one."""
    amount: PositiveMoney | None = None
    """By how much. FULL_PAYMENT needs none: it pays what is due."""
    amount_type: RevisionAmountType
    """The part of the total to change. FULL_PAYMENT takes TOTAL."""
    adjustment_type: AdjustmentType
    """The direction of the change."""
    tax_head: Key | None = None
    """The head to book the change on, of any of the account's services. The default is REVISION."""
    public_comments: Text | None = None
    """Shown to the customer."""
    internal_comments: Text | None = None
    """Shown to staff only."""


async def revise(tx: Transaction, input: BillReviseInput) -> Bill:
    async with open_book_of(tx, Bill, input.id) as (books, book, bill):
        if input.adjustment_type is AdjustmentType.FULL_PAYMENT:
            revision = await _mark_paid(book, bill, input)
        else:
            revision = await _change_amount(books, bill, input)
        revision.internal_comments = input.internal_comments
    return bill


async def cancel(tx: Transaction, input: CancelInput) -> Bill:
    """Reverse a manual increase or decrease."""
    async with open_book_of(tx, Revision, input.id) as (books, book, revision):
        demands = await books.load_by_ids(Demand, [revision.demand_id])
        [bill] = await books.load_by_ids(Bill, [revision.bill_id])
        demand = next((d for d in demands if d.kind is DemandKind.REVISION and d.billed), None)
        if demand is None or len(book.lines_of(demand)) > 1:
            message = (
                "Only an increase or decrease by billRevise that still stands can be cancelled."
            )
            raise Refusal(Code.INVALID_STATE, message, "id")
        await freezing.withdraw_demands(books, [demand], input.reason)
        await revisions.take_off_latest_bill(books, demand, -demand.amount, input.reason)
    return bill


async def _mark_paid(book: Book, bill: Bill, input: BillReviseInput) -> Revision:
    due = bill.amount_due
    if input.amount_type is not RevisionAmountType.TOTAL:
        raise Refusal(Code.INVALID_INPUT, "FULL_PAYMENT pays the TOTAL.", "amount_type")
    if not due:
        raise Refusal(Code.INVALID_STATE, f"Nothing is due: the bill is {bill.status}.", "id")
    [facts] = await guards.facts_of(book.tx.session, [bill])
    if facts.payment_pending:
        raise Refusal(Code.INVALID_STATE, "A payment is pending. Settle or fail that first.", "id")
    if input.amount not in (None, due):
        raise Refusal(Code.INVALID_INPUT, f"{due} is due. Give that, or no amount.", "amount")
    payment = receiving.add(book, due, PaymentMethod.OUT_OF_BAND, bill)
    await receiving.receive(book, payment)
    book.tx.audit("bill.marked_paid", bill, amount=due)
    return book.add(
        Revision(
            account_id=bill.account_id,
            bill_id=bill.id,
            amount=due,
            amount_type=input.amount_type,
            adjustment_type=input.adjustment_type,
            public_comments=input.public_comments,
            created_at=book.tx.now,
        )
    )


async def _change_amount(books: Books, bill: Bill, input: BillReviseInput) -> Revision:
    tx, book = books.tx, books.of(bill)
    await guards.check_bill(tx, bill, BillAction.REVISE)
    if input.amount is None:
        raise Refusal(Code.INVALID_INPUT, f"{input.adjustment_type} needs an amount.", "amount")
    change = input.amount if input.adjustment_type is AdjustmentType.INCREASE else -input.amount
    if change + bill.amount_due < 0:
        surplus = -change - bill.amount_due
        tx.warn("EXCEEDS_AMOUNT_DUE", f"This is {surplus} more than is due; that becomes credit.")

    if input.amount_type in revising.HEADS:
        demand = await revising.revise(books, bill, input.amount_type, change)
    else:
        demand = await _revise_charges(books, bill, input, change)
    revision = revisions.record(book, bill, input.amount_type, change, input.public_comments)
    revision.demand_id = demand.id
    return revision


async def _revise_charges(
    books: Books, bill: Bill, input: BillReviseInput, change: Decimal
) -> Demand:
    tx, book = books.tx, books.of(bill)
    services = [
        code
        for code in book.account.services
        if input.tax_head is None or input.tax_head in tx.config.services[code].heads
    ]
    if book.account.services and not services:
        message = f"None of the account's services has the tax head '{input.tax_head}'."
        raise Refusal(Code.UNKNOWN_TAX_HEAD, message, "tax_head")
    base = await _base_demand(books, bill, input.amount_type, services)
    # A demand of its own, so that the service's demands stay as their source sent them.
    demand = book.add(
        light(Demand)(
            account_id=base.account_id,
            obligation_id=base.obligation_id,
            service=base.service,
            kind=DemandKind.REVISION,
            status=DemandStatus.OPEN,
            period_from=base.period_from,
            period_to=base.period_to,
            description=f"Bill {bill.number}",
            bill_id=base.bill_id,
            due_date=base.due_date,
            origin_id=base.id or None,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
    line = new_line(demand, input.tax_head or REVISION, change, LineKind.REVISION)
    revisions.post_lines(book, demand, [line], bill, related=book.lines_of(base))
    return demand


async def _base_demand(
    books: Books, bill: Bill, part: RevisionAmountType, services: Sequence[str]
) -> Demand:
    """The demand, in one of `services`, whose obligation and period the revision takes."""
    book = books.of(bill)
    known = await books.load_rows(_REVISABLE, id=bill.id, services=services)
    own = [demand for demand in known if demand.bill_id == bill.id]
    carried = sorted((d for d in known if d.bill_id != bill.id), key=lambda d: d.period_from)
    if part is RevisionAmountType.PREVIOUS and carried:
        return carried[0]
    if part is not RevisionAmountType.PREVIOUS and known:
        return own[-1] if own else carried[-1]
    obligations = [o for o in book.obligations.values() if o.service in services]
    if part is not RevisionAmountType.PREVIOUS and obligations:  # Nothing of them is on the bill.
        obligation, day = obligations[0], bill.bill_date or books.tx.today
        return light(Demand)(
            account_id=bill.account_id,
            obligation_id=obligation.id,
            service=obligation.service,
            period_from=day,
            period_to=day,
            bill_id=bill.id,
            due_date=bill.due_date,
            created_at=bill.created_at,
            updated_at=bill.created_at,
        )
    raise Refusal(Code.INVALID_STATE, f"The bill has no {part} amount to revise.", "amount_type")
