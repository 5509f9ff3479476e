"""Taking a debt out of the balance without a payment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal

from sqlmodel import select

from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.config.services import COLLECTIONS, WRITE_OFF
from billing.demands.lines import new_line
from billing.rules.money import total
from models.base import ZERO
from models.db.statements import param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.ledger import LedgerEntryKind

_GIVEN_UP = select(Demand).where(
    Demand.account_id == param("account"),
    select(DemandLine.id)
    .where(
        DemandLine.demand_id == Demand.id,
        DemandLine.kind == LineKind.GIVEN_UP,
        DemandLine.tax_head == param("head"),
    )
    .exists(),
)
_RECOVERIES = select(Demand).where(
    Demand.account_id == param("account"),
    Demand.kind == DemandKind.RECOVERY,
    Demand.status != DemandStatus.CANCELLED,
)


def up_to(debt: Decimal, lines: Sequence[DemandLine]) -> dict[DemandLine, Decimal]:
    """Split `debt` over the lines, oldest first. Return the amount for each."""
    due = {line: line.open_amount for line in lines}
    rest = total(due.values()) - debt
    for line in reversed(due):
        kept = min(rest, max(due[line], ZERO))
        due[line], rest = due[line] - kept, rest - kept
    return {line: amount for line, amount in due.items() if amount}


def clear(
    book: Book, lines: Mapping[DemandLine, Decimal], kind: LedgerEntryKind, description: str
) -> Decimal:
    """Take open amounts out of the balance with an opposite line on each demand. Returns the sum."""
    codes, written_off = book.tx.config.ledger, kind is LedgerEntryKind.WRITE_OFF
    head, code = (WRITE_OFF, codes.write_off) if written_off else (COLLECTIONS, codes.collections)
    by_demand: dict[tuple[int, int | None, date | None], Decimal] = defaultdict(Decimal)
    for line, amount in lines.items():
        due_date = line.due_date if line.late_after else None
        by_demand[line.demand_id, line.bill_id, due_date] += amount
    opposites = {}
    for (demand_id, bill_id, due_date), amount in by_demand.items():
        if amount:
            opposite = book.add(new_line(book.demands[demand_id], head, -amount, LineKind.GIVEN_UP))
            opposite.bill_id, opposite.due_date = bill_id, due_date
            opposites[opposite] = -amount
    cleared = total(by_demand.values())
    on = max(book.tx.today, *(line.booked_on or book.tx.today for line in lines))
    posting.post(book, kind, description, {code: -cleared}, on=on, lines=opposites)
    for line, amount in {**lines, **opposites}.items():
        allocation.allocate(book, None, line, amount)
    if written_off:
        book.account.written_off += cleared
    return cleared


def write_back(book: Book, demand: Demand, amount: Decimal, description: str) -> DemandLine:
    """Make a demand's write-off smaller, with an open line that counts from the same day."""
    line = book.add(new_line(demand, WRITE_OFF, amount, LineKind.GIVEN_UP))
    line.effective_on = write_off_lines(book, demand)[0].effective_on
    credits, on = {book.tx.config.ledger.write_off: amount}, book.booking_day
    posting.post(book, LedgerEntryKind.WRITE_OFF, description, credits, on=on, lines=[line])
    book.account.written_off -= amount
    return line


async def given_up(books: Books, book: Book, head: str, after: date | None = None) -> list[Demand]:
    """The demands that were cleared on this head, at any time or after a day. Oldest first."""
    return [
        demand
        for demand in await books.load_rows(_GIVEN_UP, account=book.account.id, head=head)
        if after is None
        or any(
            x.tax_head == head and (x.effective_on or after) > after for x in book.lines_of(demand)
        )
    ]


async def recoveries(books: Books, book: Book) -> list[Demand]:
    return await books.load_rows(_RECOVERIES, account=book.account.id)


async def unrecovered(books: Books, book: Book, demands: Sequence[Demand]) -> dict[Demand, Decimal]:
    """What stays written off of each demand. It puts the account's recoveries in the book."""
    await recoveries(books, book)
    return {
        demand: -total(line.amount for line in write_off_lines(book, demand))
        - total(recovered_by_head(book, demand).values())
        for demand in demands
    }


def recovered_by_head(book: Book, origin: Demand) -> dict[str, Decimal]:
    """What the recoveries in the book have made good of a demand."""
    amounts: dict[str, Decimal] = defaultdict(Decimal)
    for demand in book.demands.values():
        if demand.kind is DemandKind.RECOVERY and demand.billed and demand.origin_id == origin.id:
            for line in book.lines_of(demand):
                amounts[line.tax_head] += line.amount
    return amounts


def write_off_lines(book: Book, demand: Demand) -> list[DemandLine]:
    lines = book.lines_of(demand)
    return [x for x in lines if x.kind is LineKind.GIVEN_UP and x.tax_head == WRITE_OFF]
