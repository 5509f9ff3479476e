"""Waiving late fees, or raising them."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from sqlmodel import select

from billing.bills.revisions import recording as revisions
from billing.books import allocation
from billing.books.book import Book, Books
from billing.config.services import FLAT_FEE, INTEREST, PENALTY
from billing.demands.lines import new_line
from billing.errors import Code, Refusal
from billing.late_fees import bill_amounts
from billing.rules.money import total
from models.base import ZERO
from models.bills import Bill, RevisionAmountType
from models.demands import Demand, LineKind
from models.late_fees import LateFee, LateFeeStatus

HEADS = {
    RevisionAmountType.LATE_FEE: (FLAT_FEE, PENALTY, INTEREST),
    RevisionAmountType.LATE_FEE_FLAT_FEE: (FLAT_FEE,),
    RevisionAmountType.LATE_FEE_PENALTY: (PENALTY,),
    RevisionAmountType.LATE_FEE_INTEREST: (INTEREST,),
}


async def revise(books: Books, bill: Bill, part: RevisionAmountType, change: Decimal) -> Demand:
    """Change the fees that `bill` shows, starting with the oldest overdue bill's."""
    book = books.of(bill)
    fees = await books.load_rows(
        select(LateFee).where(LateFee.bill_id == bill.id, LateFee.status == LateFeeStatus.ACTIVE)
    )
    await books.load_by_ids(Demand, (fee.demand_id for fee in fees))
    fees = [fee for fee in fees if book.demands[fee.demand_id].billed]
    if not fees:
        raise Refusal(Code.INVALID_STATE, "The bill has no late fee to revise.", "amount_type")
    waivable = [each for fee in fees for each in _waivable(book, fee, HEADS[part])]
    if (most := total(amount for _, _, amount in waivable)) < -change:
        message = f"Only {most} of that is on the bill and not written off."
        raise Refusal(Code.INVALID_INPUT, message, "amount")

    for fee, head, amount in waivable:
        step = max(change, -amount)
        if step:
            demand = book.demands[fee.demand_id]
            line = new_line(demand, head, step, LineKind.REVISION)
            revisions.post_lines(book, demand, [line], bill, related=book.lines_of(demand))
            # Against its own fee, or a part payment would bring that fee back.
            allocation.offset(book, line, (x for x in book.lines_of(demand) if x.tax_head == head))
            bill_amounts.change(bill, fee, head, step)
            change -= step
    return book.demands[fees[0].demand_id]


def _waivable(
    book: Book, fee: LateFee, heads: Sequence[str]
) -> Iterator[tuple[LateFee, str, Decimal]]:
    """A bill still shows what was written off through an earlier one. Waived, it would be credit."""
    left = book.demands[fee.demand_id].amount
    for head in heads:
        amount = max(ZERO, min(getattr(fee, bill_amounts.AMOUNTS[head]), left))
        left -= amount
        yield fee, head, amount
