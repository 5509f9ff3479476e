"""Handing an overdue bill's debt, with its fees, to a collector."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from billing.bills import write_offs
from billing.bills.revisions import recalculate, revised_by
from billing.book import Book
from billing.bookkeeping import open_books
from billing.late_fees import lateness, on_bills
from billing.rules.money import total
from billing.rules.periods import DAY
from billing.transaction import Transaction
from models.base import ZERO
from models.bills import Bill, BillDue, BillStatus
from models.demands import DemandLine
from models.late_fees import LateFee, LateFeeStatus, RecalculationReason
from models.ledger import LedgerEntryKind


async def send_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    async with open_books(tx, account_ids) as books:
        sent = [
            bill.id
            for book in books
            for bill in list(book.bills.values())
            if bill.amount_due and bill.collections_on and bill.collections_on <= tx.today
            if await _send(book, bill)
        ]
        for fee in await books.bring(LateFee, "t.overdue_bill_id = any(:ids)", ids=sent):
            fee.status = LateFeeStatus.INACTIVE


async def _send(book: Book, bill: Bill) -> bool:
    tx, bill.collections_on = book.tx, None
    policy, principal = tx.config.late_fees, lateness.principal(book, bill)
    if not (policy and policy.collections_month) or principal <= 0:
        return False
    lines = on_bills.own_open_lines(book, bill)
    fees = [x for x in book.open_lines() if book.demands[x.demand_id].overdue_bill_id == bill.id]
    # What a collector has can no longer be corrected, so a dispute could not be upheld.
    disputed = any(book.demands[line.demand_id].disputed for line in lines + fees)
    if disputed or book.pending_payments:
        bill.collections_on = tx.today + DAY
        return False

    own = write_offs.up_to(principal, lines)
    latest = book.latest_bill
    if latest is not None and latest is not bill:
        await _take_off(book, latest, own, fees)

    description = f"Sent to collections: bill {bill.number}"
    debt = own | {line: line.open_amount for line in fees}
    amount = write_offs.clear(book, debt, LedgerEntryKind.COLLECTIONS, description)
    bill.status, bill.updated_at = BillStatus.SENT_TO_COLLECTIONS, tx.now
    bill.late_after = bill.next_late_fee_on = None
    tx.audit("bill.sent_to_collections", bill, amount=amount)
    return True


async def _take_off(
    book: Book, latest: Bill, own: Mapping[DemandLine, Decimal], fees: Sequence[DemandLine]
) -> None:
    """Recalculate the latest bill without the debt.

    If a payment bounced since it was issued, more is open than it carries, and that limits this.
    """
    db, where = book.tx.db, "bill_id = :bill and demand_id = any(:demands)"
    ids = [line.demand_id for line in own]
    dues = await db.rows(BillDue, where, bill=latest.id, demands=ids)
    asked = total(due.amount for due in dues) + await revised_by(book.tx, latest, ids)
    carried = total(amount for line, amount in own.items() if latest.id in line.asked_by)
    carried = min(carried, max(asked, ZERO))

    listed = await db.rows(LateFee, where, bill=latest.id, demands=[x.demand_id for x in fees])
    still_open = on_bills.open_by_head(line for line in fees if latest.id in line.asked_by)
    shown = {
        head: min(still_open[head], total(getattr(fee, name) for fee in listed))
        for head, name in on_bills.AMOUNTS.items()
    }
    record = recalculate(book, latest, RecalculationReason.SENT_TO_COLLECTIONS, previous=-carried)
    on_bills.shift(latest, {head: -amount for head, amount in shown.items()})
    record.amount -= total(shown.values())
