"""Taking bills back: reopening, cancelling and deleting. Check the lifecycle's rules first."""

from collections.abc import Sequence

from billing.bills import automatic_payments, items
from billing.book import Books
from models.base import ZERO
from models.bills import Bill, BillDue, BillItem, BillStatus, Revision
from models.demands import Demand, DemandKind
from models.late_fees import LateFee, Recalculation
from models.ledger import LedgerEntry

_OF_BILLS = "t.bill_id = any(:ids)"
_SET_BY_COMPLETION = (
    *("bill_date", "due_date", "expires_at", "completed_at", "final", "previous_bill_id"),
    *("previous_balance", "payments", "adjustments", "corrections", "current_charges"),
    *("original_amount", "total_amount", "current_amount", "previous_amount", "amount_due"),
    *("previous_late_fee_amount", "previous_interest_amount", "previous_penalty_amount"),
    *("paid_by", "payment_method", "automatic_payment_date", "paid_at", "late_after"),
)


async def _step_back(books: Books, bills: Sequence[Bill]) -> None:
    """The next bill starts from the one before, so it must count these entries again."""
    for entry in await books.bring(LedgerEntry, _OF_BILLS, ids=[bill.id for bill in bills]):
        entry.bill_id, entry.section, entry.hidden = None, None, False
    await books.bring_ids(Bill, (bill.previous_bill_id for bill in bills))
    for bill in bills:
        book = books.of(bill)
        book.account.latest_bill_id = bill.previous_bill_id
        bill.updated_at = books.tx.now
        bill.next_late_fee_on = bill.collections_on = None
        automatic_payments.unschedule(bill, book.latest_bill)


async def reopen(books: Books, bills: Sequence[Bill]) -> None:
    tx, ids = books.tx, [bill.id for bill in bills]
    await _step_back(books, bills)
    found = await books.bring_each(
        {BillItem: _OF_BILLS, BillDue: _OF_BILLS, Revision: _OF_BILLS, LateFee: _OF_BILLS}, ids=ids
    )
    asked = await books.bring(
        Demand,
        "t.id = any(:asked || array(select id from demand where bill_id = any(:ids)))",
        ids=ids,
        asked=[row.demand_id for row in (*found[BillDue], *found[Revision])],
    )
    reopened = set(ids)
    for demand in asked:
        if demand.bill_id in reopened:
            demand.due_date = None
        for line in books.of(demand).lines_of(demand):
            line.asked_by = [bill_id for bill_id in line.asked_by if bill_id not in reopened]
    for snapshot in (*found[BillDue], *found[LateFee]):
        tx.delete(snapshot)
    for revision in found[Revision]:
        revision.absorbed = True

    for bill in bills:
        bill.status = BillStatus.ACTIVE
        for name in _SET_BY_COMPLETION:
            setattr(bill, name, Bill.defaults[name])
    for item in found[BillItem]:
        item.cancelled_after_completion = item.rebilled_after_completion = False
        bill = books.of(item).bills[item.bill_id]
        bill.total_amount = bill.current_amount = bill.current_amount + item.counted_amount
    for bill in bills:
        tx.audit("bill.reopened", bill)


async def cancel(books: Books, bills: Sequence[Bill], reason: str) -> None:
    ids = [bill.id for bill in bills]
    own = await books.bring(Demand, _OF_BILLS, ids=ids)
    # A bill that is withdrawn was never late.
    fees = await books.bring(
        Demand, "t.overdue_bill_id = any(:ids) and t.status <> 'CANCELLED'", ids=ids
    )
    charges = [d for d in own if d.takes_an_item]
    await items.release(books, charges, reason)
    await items.withdraw_demands(
        books, [*fees, *(d for d in own if d.kind is DemandKind.REVISION)], reason
    )
    for demand in own:
        demand.bill_id = demand.due_date = None
    await _step_back(books, bills)
    for bill in bills:
        bill.status, bill.cancel_reason, bill.amount_due = BillStatus.CANCELLED, reason, ZERO
        books.tx.audit("bill.cancelled", bill)


async def delete(books: Books, bills: Sequence[Bill]) -> None:
    ids = [bill.id for bill in bills]
    found = await books.bring_each({BillItem: _OF_BILLS, Recalculation: _OF_BILLS}, ids=ids)
    items.delete(books, found[BillItem])
    for recalculation in found[Recalculation]:
        books.tx.delete(recalculation)
    for bill in bills:
        books.tx.audit("bill.deleted", bill, billId=bill.serial)
        del books.of(bill).bills[bill.id]
        books.tx.delete(bill)
