"""Freezing, cancelling and deleting items: how a demand enters the balance, and leaves it."""

from collections.abc import Sequence
from datetime import date

from billing import ledger, settlement
from billing.amendments.effect import consume_waiting
from billing.bills import item_lines
from billing.bills.pricing import UNPOSTED, set_state
from billing.book import Book, Books
from billing.lines import describe, new_line, rounding
from billing.rules.money import total
from billing.rules.periods import DAY
from models.base import ZERO
from models.bills import Bill, BillItem, BillItemStatus
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.ledger import LedgerEntryKind


async def freeze(books: Books, items: Sequence[BillItem], on: date | None = None) -> None:
    """Post FREEZABLE items, whose demands are in the books. A rebill cancels its original."""
    tx = books.tx
    asked = await _cancel_originals(books, [item for item in items if item.rebill_of_id], on)
    new = [_rated_demand(books.of(item), item) for item in items if item.demand_id is None]
    amended = await consume_waiting(tx, new) if new else {}

    for item in items:
        book = books.of(item)
        demand = book.demands[item.demand_id or 0]
        if item.quantities is not None:
            _take_rated_lines(book, item, demand, amended.get(demand.id, []))
        lines = book.lines_of(demand)
        set_state(book, item, BillItemStatus.FROZEN, total(line.amount for line in lines))
        item.frozen_at, item.accounting_date = tx.now, on or item.accounting_date or tx.today
        demand.status, demand.bill_id, demand.updated_at = DemandStatus.OPEN, item.bill_id, tx.now
        if item.rebill_of_id:
            bill = book.bills[item.bill_id]
            item.rebilled_after_completion, demand.due_date = bill.stands, bill.due_date
            for line in lines:
                line.asked_by = sorted({*asked[demand.id], bill.id}) if bill.stands else ()
        ledger.post(
            book,
            LedgerEntryKind.CHARGE,
            describe(tx.config.services[demand.service], demand),
            ledger.revenue(book, lines),
            demand=demand,
            item=item,
            on=item.accounting_date,
        )


async def _cancel_originals(
    books: Books, rebills: Sequence[BillItem], on: date | None
) -> dict[int, set[int]]:
    """Returns, by demand, the bills that asked for it: they ask for its rebill instead."""
    demands = [books.of(item).demands[item.demand_id or 0] for item in rebills]
    asked = {
        demand.id: {bill for line in books.of(demand).lines_of(demand) for bill in line.asked_by}
        for demand in demands
    }
    if demands:
        await unbill(books, demands, None, on or rebills[0].accounting_date)
    return asked


def _rated_demand(book: Book, item: BillItem) -> Demand:
    demand = book.add(
        Demand(
            account_id=item.account_id,
            obligation_id=item.obligation_id,
            service=item.service,
            kind=DemandKind.RATED,
            period_from=item.period_from,
            period_to=item.period_to,
            created_at=book.tx.now,
            updated_at=book.tx.now,
        )
    )
    item.demand_id = demand.id
    return demand


def _take_rated_lines(
    book: Book, item: BillItem, demand: Demand, amended: list[DemandLine]
) -> None:
    for line in book.lines_of(demand):
        if line.kind in (LineKind.RATED, LineKind.ROUND_OFF):
            book.remove_line(line)
    for rated in item_lines.lines_of(item):
        if rated.kind is LineKind.RATED:
            book.add(new_line(demand, rated.tax_head, rated.amount, rated.kind, rated.description))
    service = book.tx.config.services[demand.service]
    added = [*amended, *rounding(service, demand, [*book.lines_of(demand), *amended])]
    item.lines = [
        *(line for line in item.lines if line.get("kind") != LineKind.ROUND_OFF),
        *(item_lines.from_demand(book.add(line)) for line in added),
    ]


async def unbill(
    books: Books, demands: Sequence[Demand], reason: str | None, on: date | None = None
) -> None:
    """Reverse billed demands and cancel their items. What they collected becomes credit."""
    if not demands:
        return
    tx, ids = books.tx, [demand.id for demand in demands]
    await ledger.reverse(books, await ledger.standing_entries(books, "demand_id", ids), on)
    await books.bring_ids(Bill, (demand.bill_id for demand in demands))
    for item in await books.bring(BillItem, "t.demand_id = any(:ids)", ids=ids):
        if item.posted:
            book = books.of(item)
            set_state(book, item, BillItemStatus.CANCELLED)
            item.cancelled_at, item.cancel_reason = tx.now, reason or item.cancel_reason
            item.cancelled_after_completion = book.bills[item.bill_id].stands
    await settlement.release_demands(books, demands)
    for demand in demands:
        demand.status, demand.updated_at = DemandStatus.UNBILLED, tx.now
        demand.bill_id = demand.due_date = None
        for line in books.of(demand).lines_of(demand):
            line.asked_by = ()


async def release(
    books: Books, demands: Sequence[Demand], reason: str, on: date | None = None
) -> None:
    """Take demands off every bill, so that they can be billed again."""
    if demands:
        where = f"t.demand_id = any(:ids) and {UNPOSTED}"
        delete(books, await books.bring(BillItem, where, ids=[demand.id for demand in demands]))
        await unbill(books, [demand for demand in demands if demand.billed], reason, on)


async def withdraw_demands(
    books: Books, demands: Sequence[Demand], reason: str, on: date | None = None
) -> None:
    """Cancel demands for good, billed or not."""
    await release(books, demands, reason, on)
    for demand in demands:
        demand.status, demand.cancel_reason = DemandStatus.CANCELLED, reason
        demand.updated_at = books.tx.now
        books.tx.audit("demand.cancelled", demand, amount=demand.amount)


def delete(books: Books, items: Sequence[BillItem]) -> None:
    """Delete items that were never frozen. What they held is billed next time."""
    for item in sorted(items, key=lambda item: item.period_from, reverse=True):
        book = books.of(item)
        set_state(book, item, BillItemStatus.INCOMPLETE, ZERO)
        obligation = book.obligations[item.obligation_id]
        if item.demand_id is None and obligation.rated_through == item.period_to:
            obligation.rated_through = item.period_from - DAY
        elif item.demand_id is None:
            # Later periods are taken, so a demand must remember this one, or it would be a gap.
            _rated_demand(book, item)
        books.tx.delete(item)
