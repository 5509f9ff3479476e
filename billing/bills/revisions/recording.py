"""Changing what was already billed."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from sqlmodel import col, not_, or_, select

from billing.bills.items import pricing
from billing.books import late_fee_dates, posting
from billing.books.book import Book, Books
from billing.core.transaction import Transaction
from billing.demands.lines import describe, new_line, rounding
from billing.rules.money import total
from models.base import ZERO
from models.bills import AdjustmentType, Bill, Revision, RevisionAmountType
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.late_fees import Recalculation, RecalculationReason
from models.ledger import LedgerEntryKind

_REVISION_DEMANDS = select(Demand).where(
    Demand.kind == DemandKind.REVISION,
    Demand.status != DemandStatus.CANCELLED,
    or_(is_in(Demand.origin_id, param("ids")), is_in(Demand.bill_id, param("bills"))),
)
_CHARGES = select(Demand).where(
    Demand.bill_id == param("bill"),
    Demand.obligation_id == param("id"),
    col(Demand.kind).in_([DemandKind.CHARGE, DemandKind.RATED]),
)
_SHOWN = select(Revision).where(
    Revision.bill_id == param("bill"),
    is_in(Revision.demand_id, param("demands")),
    not_(Revision.absorbed),
)


async def add_lines(
    books: Books, demand: Demand, lines: Sequence[DemandLine], comments: str | None
) -> Revision | None:
    """Add lines to a demand, and round it off again.

    If it was billed, the lines are posted, and they revise the account's latest complete bill.
    """
    book, service = books.of(demand), books.tx.config.services[demand.service]
    if not demand.billed:
        for line in book.lines_of(demand):
            if line.kind is LineKind.ROUND_OFF:
                book.remove_line(line)
    added = [*lines, *rounding(service, demand, [*book.lines_of(demand), *lines])]
    if not demand.billed:
        for line in added:
            book.add(line)
        await pricing.reprice_items_of(books, demand)
        return None

    [billed_on] = await books.load_by_ids(Bill, [demand.bill_id])
    # Until its own bill is complete the customer has not been asked for the demand.
    latest = book.latest_bill if billed_on.is_issued else None
    post_lines(book, demand, added, latest, related=book.lines_of(demand))
    await pricing.reprice_items_of(books, demand)
    change = total(line.amount for line in added)
    if latest is None or not change:
        return None
    part = RevisionAmountType.CURRENT if billed_on is latest else RevisionAmountType.PREVIOUS
    revision = record(book, latest, part, change, comments)
    revision.demand_id = demand.id
    return revision


def post_lines(
    book: Book,
    demand: Demand,
    lines: Sequence[DemandLine],
    bill: Bill | None,
    related: Sequence[DemandLine],
) -> None:
    """Put lines in the balance, as something that `bill` asks for.

    A reduction also lowers what is due on the earlier bills that asked for the `related` lines.
    """
    asked = [bill.id] if bill else []
    earlier = {bill_id for line in related if line.open_amount for bill_id in line.asked_by}
    reduces = total(line.amount for line in lines) <= 0
    for line in lines:
        line.asked_by = sorted({*asked, *earlier}) if reduces else asked
        book.add(line)
    if demand.is_charge:
        late_fee_dates.date_change(book, lines, related, bill)
    else:
        for line in lines:
            line.due_date = (
                late_fee_dates.due_if_told_now(book) if not reduces else related[0].due_date
            )
    description = f"Revised: {describe(book.tx.config.services[demand.service], demand)}"
    credits = posting.revenue(book, lines)
    on = max([book.tx.today, *(line.booked_on for line in related if line.booked_on)])
    kind = LedgerEntryKind.ADJUSTMENT
    posting.post(book, kind, description, credits, demand=demand, on=on, lines=lines)


async def resting_on(books: Books, withdrawn: Sequence[Demand], reason: str) -> list[Demand]:
    """The manual revisions that must go with these charges, taken off the latest bill.

    A revision changes all that its bill charges an obligation. So it goes with the last of those
    charges, and until then a decrease is cut down to what is left of them.
    """
    charges = {demand.id: demand for demand in withdrawn if demand.takes_an_item}
    places = {
        (demand.bill_id, demand.obligation_id) for demand in charges.values() if demand.billed
    }
    if not charges:
        return []
    found = await books.load_rows(
        _REVISION_DEMANDS, ids=list(charges), bills=[bill_id for bill_id, _ in places]
    )
    by_place: dict[tuple[int | None, int], list[Demand]] = defaultdict(list)
    for revision in found:
        place = (revision.bill_id, revision.obligation_id)
        if revision.origin_id in charges or place in places:
            by_place[place].append(revision)

    going = []
    for (bill_id, obligation_id), own in by_place.items():
        book = books.of(own[0])
        own = [r for r in own if r not in withdrawn and not book.is_given_up(r)]
        others = await books.load_rows(_CHARGES, bill=bill_id, id=obligation_id)
        left = [demand for demand in others if demand.billed and demand.id not in charges]
        excess = -total(demand.amount for demand in (*left, *own))
        for revision in reversed(own):
            if not left:
                going.append(revision)
                await take_off_latest_bill(books, revision, -revision.amount, reason)
                continue
            revision.origin_id = left[-1].id
            if (cut := min(excess, -revision.amount)) > 0:
                await _cut_down(books, revision, cut, reason)
                excess -= cut
    return going


async def _cut_down(books: Books, revision: Demand, amount: Decimal, reason: str) -> None:
    book = books.of(revision)
    decrease = book.lines_of(revision)[0]
    line = book.add(new_line(revision, decrease.tax_head, amount, LineKind.REVISION))
    line.asked_by, line.due_date = decrease.asked_by, decrease.due_date
    line.bill_id, line.effective_on = decrease.bill_id, decrease.effective_on
    credits, kind = posting.revenue(book, [line]), LedgerEntryKind.ADJUSTMENT
    description = f"Revised: {revision.description}"
    posting.post(book, kind, description, credits, demand=revision, lines=[line])
    await take_off_latest_bill(books, revision, amount, reason)


async def take_off_latest_bill(books: Books, demand: Demand, change: Decimal, reason: str) -> None:
    """Undo a manual revision in the latest bill's total. On an older bill it is history."""
    book = books.of(demand)
    shown = await books.load_rows(_SHOWN, demands=[demand.id], bill=book.account.latest_bill_id)
    if shown and (latest := book.latest_bill):
        record(book, latest, shown[0].amount_type, change, reason)


def record(
    book: Book, bill: Bill, part: RevisionAmountType, change: Decimal, comments: str | None
) -> Revision:
    """Change one part of the total and add a Revision. For late fees the caller changes the total."""
    if part is RevisionAmountType.PREVIOUS:
        _shift(bill, ZERO, change)
    elif part in (RevisionAmountType.CURRENT, RevisionAmountType.TOTAL):
        _shift(bill, change, ZERO)
    bill.updated_at = book.tx.now
    book.tx.audit("bill.revised", bill, comments=comments)
    return book.add(
        Revision(
            account_id=bill.account_id,
            bill_id=bill.id,
            amount=abs(change),
            amount_type=part,
            adjustment_type=AdjustmentType.INCREASE if change > 0 else AdjustmentType.DECREASE,
            public_comments=comments,
            created_at=book.tx.now,
        )
    )


async def revised_by(tx: Transaction, bill: Bill, demand_ids: Sequence[int]) -> Decimal:
    """What the stored revisions of these demands have added to a bill since it was completed."""
    return total(
        row.amount if row.adjustment_type is AdjustmentType.INCREASE else -row.amount
        for row in await tx.db.rows(_SHOWN, bill=bill.id, demands=demand_ids)
    )


def recalculate(
    book: Book,
    bill: Bill,
    reason: RecalculationReason,
    *,
    current: Decimal = ZERO,
    previous: Decimal = ZERO,
) -> Recalculation:
    """Like a revision, for a charge that went elsewhere."""
    _shift(bill, current, previous)
    bill.updated_at = book.tx.now
    book.tx.audit("bill.recalculated", bill, reason=reason)
    return book.add(
        Recalculation(
            account_id=bill.account_id,
            bill_id=bill.id,
            reason=reason,
            amount=current + previous,
            created_at=book.tx.now,
        )
    )


def _shift(bill: Bill, current: Decimal, previous: Decimal) -> None:
    bill.current_amount += current
    bill.previous_amount += previous
    bill.total_amount += current + previous
