"""Handing an overdue bill's debt, with its fees, to a collector."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal

from sqlmodel import col, func, select

from billing.bills import debt_clearing
from billing.bills.revisions.recording import recalculate, revised_by
from billing.books import allocation
from billing.books.book import Book, Books
from billing.core.transaction import Transaction
from billing.late_fees import bill_amounts, histories
from billing.late_fees.reassessment import accrual_of
from billing.locking import locked_books
from billing.rules.history import Receipt
from billing.rules.money import total
from billing.rules.periods import DAY
from models.base import ZERO
from models.bills import Bill, BillDue, BillStatus
from models.db.statements import is_in, param
from models.demands import Demand, DemandLine
from models.late_fees import LateFee, LateFeeStatus, RecalculationReason
from models.ledger import LedgerEntryKind
from models.payments import Payment, PaymentStatus

_LAST_FAILED = select(func.max(Payment.updated_at)).where(
    col(Payment.account_id) == param("account"),
    col(Payment.status).in_([PaymentStatus.FAILED, PaymentStatus.CANCELLED]),
    col(Payment.settled_at).is_(None),
    col(Payment.transferred_to_id).is_(None),
)

_FEES_ON_BILLS = select(LateFee).where(is_in(LateFee.overdue_bill_id, param("ids")))
_SHOWN_DUES = select(BillDue).where(
    BillDue.bill_id == param("bill"), is_in(BillDue.demand_id, param("demands"))
)
_SHOWN_FEES = select(LateFee).where(
    LateFee.bill_id == param("bill"), is_in(LateFee.demand_id, param("demands"))
)


async def send_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    async with locked_books(tx, account_ids) as books:
        due = [
            b for b in books if b.account.collections_on and b.account.collections_on <= tx.today
        ]
        found = await histories.read(tx, due)
        sent = []
        for book in due:
            sent += await _send_overdue(books, book, found[book.account.id])
        for fee in await books.load_rows(_FEES_ON_BILLS, ids=sent):
            fee.status = LateFeeStatus.INACTIVE


async def _send_overdue(books: Books, book: Book, own: histories.AccountHistory) -> list[int]:
    """Send what can go today, and set the day to try the rest. Returns the bills that went."""
    account, today = book.account, book.tx.today
    account.collections_on = None
    policy = book.tx.config.late_fees_for(account.account_type)
    if policy is None or policy.collections_month is None:
        return []
    overdue = _overdue(book, own)
    uncovered = await _uncovered(book, own, overdue) if book.pending_payments else overdue
    at_the_bank = any(payment.automatic for payment in book.pending_payments)

    # What a collector has can no longer be corrected, so a dispute holds all of its due date.
    paid = _paid_but_for_fees(book, own)
    days: dict[int, Collection[date]] = {**paid, **overdue}
    disputed = {day for id in days if _is_disputed(book, id) for day in days[id]}

    sent = []
    for bill in await books.load_by_ids(Bill, overdue):
        ripe = [late_after for late_after, day in overdue[bill.id].items() if day <= today]
        held = at_the_bank or bill.id not in uncovered or _is_reopened(book, bill)
        held = held or not disputed.isdisjoint(ripe)
        if held or len(ripe) < len(overdue[bill.id]):
            account.collections_on = today + DAY
        # All the fees of a due date go, however many bills its charges came on.
        fined = [bill.id, *(id for id in paid if not paid[id].isdisjoint(ripe))]
        if ripe and not held and await _send(books, bill, ripe, fined):
            sent += fined
    return sent


def _paid_but_for_fees(book: Book, own: histories.AccountHistory) -> dict[int, set[date]]:
    """The bills of which only fees are open, with the days after which their charges were late."""
    lines = book.open_lines()
    fined = {book.demands[line.demand_id].overdue_bill_id for line in lines}
    fined -= {line.bill_id for line in lines if line.open_amount > 0}
    found: dict[int, set[date]] = defaultdict(set)
    for charge in own.history.charges:
        if charge.bill_id and charge.late_after and charge.bill_id in fined:
            found[charge.bill_id].add(charge.late_after)
    return found


async def _uncovered(
    book: Book, own: histories.AccountHistory, overdue: Mapping[int, Mapping[date, date]]
) -> Collection[int]:
    """The overdue bills that no pending payment holds back."""
    own.history.receipts += [
        Receipt(p.received_on, p.amount, p.named_bill_id) for p in book.pending_payments
    ]
    # One payment after another could be announced, and hold a debt for ever.
    failed_at = await book.tx.db.value(_LAST_FAILED, account=book.account.id)
    failed_on = failed_at.astimezone(book.tx.config.zone).date() if failed_at else date.min
    let_down = [bill_id for bill_id, days in overdue.items() if min(days.values()) <= failed_on]
    return {*_overdue(book, own), *let_down}


def _overdue(book: Book, own: histories.AccountHistory) -> dict[int, dict[date, date]]:
    """By bill, and by the day after which its charges were late: when they go to the collector."""
    found: dict[int, dict[date, date]] = defaultdict(dict)
    for each in accrual_of(book, own, date.max, book.tx.today).overdue:
        found[each.bill_id][each.late_after] = each.collections_on
    return dict(found)


def _demands_of(book: Book, bill_id: int) -> Iterator[Demand]:
    """The open demands that would go to the collector with a bill."""
    for line in book.open_lines():
        demand = book.demands[line.demand_id]
        if bill_id in (line.bill_id, demand.overdue_bill_id):
            yield demand


def _is_disputed(book: Book, bill_id: int) -> bool:
    return any(demand.disputed for demand in _demands_of(book, bill_id))


def _is_reopened(book: Book, bill: Bill) -> bool:
    active = book.active_bill
    return active is not None and any(d.bill_id == active.id for d in _demands_of(book, bill.id))


async def _send(books: Books, bill: Bill, ripe: Collection[date], fined: Collection[int]) -> bool:
    book, tx = books.of(bill), books.tx
    allocation.allocate_fund(book, None)  # A collector is not given what was forgiven.
    lines = book.open_lines()
    own = {x: x.open_amount for x in lines if x.bill_id == bill.id and x.late_after in ripe}
    fees = {x: x.open_amount for x in lines if book.demands[x.demand_id].overdue_bill_id in fined}
    if not own:
        return False

    debt = own | fees
    description = f"Sent to collections: bill {bill.number}"
    amount = debt_clearing.clear(book, debt, LedgerEntryKind.COLLECTIONS, description)
    # Its charges may have moved to another bill, if this one was cancelled.
    holders = await books.load_by_ids(
        Bill, {bill.id, *(book.demands[x.demand_id].bill_id for x in own)}
    )
    for holder in holders:
        holder.sent_to_collections_on = holder.sent_to_collections_on or tx.today
    _close_bills(book, debt, holders)
    if (latest := book.latest_bill) is not None and not latest.closed:
        await _take_off(book, latest, own, fees)
    tx.audit("bill.sent_to_collections", bill, amount=amount)
    return True


def _close_bills(book: Book, debt: Collection[DemandLine], holders: Collection[Bill]) -> None:
    """Close the bills whose own charges, or all that they carried, went to the collector."""
    asked = {bill_id for line in debt for bill_id in line.asked_by}
    still_open = book.open_by_bill()
    still_own = {line.bill_id for line in book.open_lines() if line.bill_id in line.asked_by}
    for bill in book.bills.values():
        if not bill.is_issued or bill.closed or bill.id in still_own:
            continue
        carried = bill.id in asked and still_open[bill.id] <= 0 and bill is not book.latest_bill
        if bill.amount_due and (carried or bill in holders):
            bill.status, bill.updated_at = BillStatus.SENT_TO_COLLECTIONS, book.tx.now


async def _take_off(
    book: Book, latest: Bill, own: Mapping[DemandLine, Decimal], fees: Mapping[DemandLine, Decimal]
) -> None:
    """Recalculate the latest bill without the debt.

    If a payment bounced since it was issued, more is open than it carries, and that limits this.
    """
    db = book.tx.db
    ids = [line.demand_id for line in own]
    dues = await db.rows(_SHOWN_DUES, bill=latest.id, demands=ids)
    asked = total(due.amount for due in dues) + await revised_by(book.tx, latest, ids)
    carried = total(amount for line, amount in own.items() if latest.id in line.asked_by)
    carried = min(carried, max(asked, ZERO))
    current = carried if all(book.demands[id].bill_id == latest.id for id in ids) else ZERO

    listed = await db.rows(_SHOWN_FEES, bill=latest.id, demands=[x.demand_id for x in fees])
    still_open: dict[str, Decimal] = defaultdict(Decimal)
    for line, amount in fees.items():
        still_open[line.tax_head] += amount if latest.id in line.asked_by else ZERO
    shown = {
        head: min(still_open[head], total(getattr(fee, name) for fee in listed))
        for head, name in bill_amounts.AMOUNTS.items()
    }
    reason = RecalculationReason.SENT_TO_COLLECTIONS
    record = recalculate(book, latest, reason, current=-current, previous=current - carried)
    bill_amounts.add_to_totals(latest, {head: -amount for head, amount in shown.items()})
    record.amount -= total(shown.values())
    record.parts = {part: f"{amount:f}" for part, amount in (shown | {"current": current}).items()}
    # Without this, a part payment would make it say that it was paid.
    if record.amount and latest.total_amount > 0 and book.open_by_bill()[latest.id] <= 0:
        latest.status = BillStatus.SENT_TO_COLLECTIONS
