"""Taking bills back: reopening, cancelling and deleting. Check the lifecycle's rules first."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import CompoundSelect, union
from sqlmodel import col, select

from billing.bills.items import freezing
from billing.books import late_fee_dates
from billing.books.book import Books
from billing.payments import automatic as automatic_payments
from models.base import ZERO
from models.bills import Bill, BillDue, BillItem, BillStatus, Revision
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind
from models.late_fees import LateFee, Recalculation
from models.ledger import LedgerEntry

_BILLS = param("ids")
_ENTRIES = select(LedgerEntry).where(is_in(LedgerEntry.bill_id, _BILLS))
_ITEMS = select(BillItem).where(is_in(BillItem.bill_id, _BILLS))
_DUES = select(BillDue).where(is_in(BillDue.bill_id, _BILLS))
_REVISIONS = select(Revision).where(is_in(Revision.bill_id, _BILLS))
_LATE_FEES = select(LateFee).where(is_in(LateFee.bill_id, _BILLS))
_RECALCULATIONS = select(Recalculation).where(is_in(Recalculation.bill_id, _BILLS))
_asked: CompoundSelect[int | None] = union(
    select(Demand.id).where(is_in(Demand.bill_id, _BILLS)).correlate(None),
    _DUES.with_only_columns(col(BillDue.demand_id)),
    _REVISIONS.with_only_columns(col(Revision.demand_id)),
)
_ASKED_DEMANDS = select(Demand).where(is_in(Demand.id, _asked))

_SET_BY_COMPLETION = (
    *("expires_at", "completed_at", "final", "previous_bill_id"),
    *("previous_balance", "payments", "adjustments", "corrections", "current_charges"),
    *("original_amount", "total_amount", "current_amount", "previous_amount", "amount_due"),
    *("previous_late_fee_amount", "previous_interest_amount", "previous_penalty_amount"),
    *("paid_by", "payment_method", "automatic_payment_date", "paid_at"),
    *("recipient_name", "recipient_address"),
)


async def _step_back(books: Books, bills: Sequence[Bill]) -> None:
    """The next bill starts from the one before, so it must count these entries again."""
    for entry in await books.load_rows(_ENTRIES, ids=[bill.id for bill in bills]):
        entry.bill_id, entry.section, entry.hidden = None, None, False
    await books.load_by_ids(Bill, (bill.previous_bill_id for bill in bills))
    for bill in bills:
        book = books.of(bill)
        book.account.latest_bill_id = bill.previous_bill_id
        bill.updated_at = books.tx.now
        automatic_payments.unschedule(bill, book.latest_bill)


async def _asked_demands(books: Books, ids: Sequence[int]) -> list[Demand]:
    """The demands that these bills asked for, at completion or since."""
    return await books.load_rows(_ASKED_DEMANDS, ids=ids)


async def reopen(books: Books, bills: Sequence[Bill], may_revise: bool | None = None) -> None:
    """Make bills ACTIVE again. Without the right to revise, they and their debts keep their dates."""
    tx, ids = books.tx, [bill.id for bill in bills]
    await _step_back(books, bills)
    found = await books.load_tables((_ITEMS, _DUES, _REVISIONS, _LATE_FEES), ids=ids)
    reopened = set(ids)
    undated = {bill.id for bill in bills if freezing.can_revise(books.of(bill), may_revise)}
    for demand in await _asked_demands(books, ids):
        book = books.of(demand)
        if demand.bill_id in undated:
            demand.due_date = None
        elif demand.bill_id in reopened and (demand.due_date or date.min) >= tx.today:
            late_fee_dates.pause(book, demand)  # Its customer cannot see the bill to pay it.
        for line in book.lines_of(demand):
            line.asked_by = [bill_id for bill_id in line.asked_by if bill_id not in reopened]
        late_fee_dates.forget(
            book, [line for line in book.lines_of(demand) if line.bill_id in undated]
        )
    for snapshot in (*found[BillDue], *found[LateFee]):
        tx.delete(snapshot)
    for revision in found[Revision]:
        revision.absorbed = True

    for bill in bills:
        bill.status = BillStatus.ACTIVE
        if bill.id in undated:
            bill.bill_date = bill.due_date = None
        for name in _SET_BY_COMPLETION:
            setattr(bill, name, Bill.defaults[name])
    for item in found[BillItem]:
        item.cancelled_after_completion = item.rebilled_after_completion = False
        bill = books.of(item).bills[item.bill_id]
        bill.total_amount = bill.current_amount = bill.current_amount + item.counted_amount
    for bill in bills:
        tx.audit("bill.reopened", bill)


async def cancel(
    books: Books, bills: Sequence[Bill], reason: str, may_revise: bool | None = None
) -> None:
    """Withdraw bills. Without the right to revise, their revisions and late fees stay."""
    ids = {bill.id for bill in bills}
    forgiven = {bill.id for bill in bills if freezing.can_revise(books.of(bill), may_revise)}
    asked = await _asked_demands(books, list(ids))
    own = [demand for demand in asked if demand.bill_id in ids]
    revised = [d for d in own if d.kind is DemandKind.REVISION and d.bill_id in forgiven]
    await freezing.release(
        books, [d for d in own if d.takes_an_item], reason, may_revise=may_revise
    )
    await freezing.withdraw_demands(books, revised, reason)
    for demand in own:
        if demand.kind is DemandKind.REVISION and demand.billed:
            late_fee_dates.pause(books.of(demand), demand)
        demand.bill_id = demand.due_date = None
    # What they were the first to ask for of older demands waits for the next bill.
    for demand in (d for d in asked if d.billed and (d.bill_id or d.kind is DemandKind.REFUND)):
        book = books.of(demand)
        for line in book.lines_of(demand):
            overdue = (line.due_date or books.tx.today) < books.tx.today
            if line.bill_id in forgiven or (line.bill_id in ids and not overdue):
                late_fee_dates.forget(book, [line])
    await _step_back(books, bills)
    for bill in bills:
        bill.status, bill.cancel_reason, bill.amount_due = BillStatus.CANCELLED, reason, ZERO
        books.tx.audit("bill.cancelled", bill)


async def delete(books: Books, bills: Sequence[Bill]) -> None:
    ids = [bill.id for bill in bills]
    found = await books.load_tables((_ITEMS, _RECALCULATIONS), ids=ids)
    freezing.delete(books, found[BillItem])
    for recalculation in found[Recalculation]:
        books.tx.delete(recalculation)
    for bill in bills:
        books.tx.audit("bill.deleted", bill, billId=bill.serial)
        del books.of(bill).bills[bill.id]
        books.tx.delete(bill)
