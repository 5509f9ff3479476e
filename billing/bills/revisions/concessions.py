"""Keeping a reduction within the charge that it reduced, when that charge is priced lower."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from sqlmodel import or_, select

from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.demands.lines import describe, new_line
from billing.rules.money import total
from models.base import ZERO
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, LineKind
from models.ledger import LedgerEntryKind

_BESIDE = select(Demand).where(
    or_(is_in(Demand.bill_id, param("bills")), is_in(Demand.origin_id, param("ids")))
)


def drop_in_price(old: Sequence[DemandLine], new: Sequence[DemandLine]) -> Decimal:
    """How much less a demand's lines come to than when a rate last priced it, if one did."""
    if not any(line.kind is LineKind.RATED for line in old):
        return ZERO
    return max(ZERO, total(line.amount for line in old) - total(line.amount for line in new))


async def cut_down(books: Books, lowered: Mapping[Demand, Decimal]) -> None:
    """Cut down reductions so that no lower price, given as its drop, turns them into credit.

    Like the rebill itself, a cut shows on the next bill and leaves the issued ones as they are.
    """
    lowered = {demand: drop for demand, drop in lowered.items() if drop}
    if not lowered:
        return
    bills, ids = [demand.bill_id for demand in lowered], [demand.id for demand in lowered]
    by_obligation: dict[int, list[Demand]] = defaultdict(list)
    for found in await books.load_rows(_BESIDE, bills=bills, ids=ids):
        if found.billed and found.is_charge:
            by_obligation[found.obligation_id].append(found)

    for demand, drop in lowered.items():
        book = books.of(demand)
        # A manual revision changes all that its bill charges the obligation.
        beside = [
            other
            for other in by_obligation[demand.obligation_id]
            if other.bill_id == demand.bill_id or other.origin_id == demand.id
        ]
        revisions = [d for d in beside if d.kind is DemandKind.REVISION and not book.is_given_up(d)]
        raised = [d for d in revisions if d.origin_id == demand.id and _amount(book, [d]) > 0]
        drop -= _cut(book, demand, min(drop, -_amount(book, [demand, *raised])))
        for revision in reversed(revisions):
            drop -= _cut(book, revision, min(drop, -_amount(book, beside)))


def _amount(book: Book, demands: Sequence[Demand]) -> Decimal:
    return total(line.amount for demand in demands for line in book.lines_of(demand))


def _cut(book: Book, demand: Demand, most: Decimal) -> Decimal:
    """Take up to `most` off a demand's reductions, the latest first. Returns how much."""
    changes = [
        x for x in book.lines_of(demand) if x.kind in (LineKind.REVISION, LineKind.AMENDMENT)
    ]
    cut = ZERO
    for reduction in reversed(changes.copy()):
        of_head = total(line.amount for line in changes if line.tax_head == reduction.tax_head)
        if (amount := min(most - cut, -reduction.amount, -of_head)) > 0:
            changes.append(_post_opposite(book, demand, reduction, amount))
            cut += amount
    return cut


def _post_opposite(
    book: Book, demand: Demand, reduction: DemandLine, amount: Decimal
) -> DemandLine:
    line = book.add(new_line(demand, reduction.tax_head, amount, reduction.kind))
    for name in ("amendment_id", "asked_by", "due_date", "bill_id", "effective_on"):
        setattr(line, name, getattr(reduction, name))
    description = f"Revised: {describe(book.tx.config.services[demand.service], demand)}"
    credits, kind = posting.revenue(book, [line]), LedgerEntryKind.ADJUSTMENT
    on = max(book.booking_day, reduction.booked_on or book.booking_day)
    posting.post(book, kind, description, credits, demand=demand, on=on, lines=[line])
    allocation.offset(book, reduction, [line])
    amount_text = book.tx.config.written(amount)
    message = f"A reduction was more than is left of its charge, and is cut down by {amount_text}."
    book.tx.warn("REDUCTION_CUT_DOWN", message)
    return line
