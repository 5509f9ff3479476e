"""Freezing and cancelling bill items: how a demand enters the balance, and leaves it."""

from collections.abc import Sequence

from billing import ledger, settlement
from billing.book import Book, Books
from billing.lines import describe
from models.bills import Bill, BillItem, BillItemStatus
from models.demands import Demand, DemandStatus
from models.ledger import LedgerEntryKind


def add(book: Book, bill: Bill, demand: Demand) -> BillItem:
    return book.add(
        BillItem(
            account_id=bill.account_id,
            bill_id=bill.id,
            obligation_id=demand.obligation_id,
            demand_id=demand.id,
            service=demand.service,
            period_from=demand.period_from,
            period_to=demand.period_to,
            amount=demand.amount,
            created_at=book.tx.now,
        )
    )


def freeze(book: Book, item: BillItem) -> None:
    tx = book.tx
    assert item.demand_id is not None
    demand = book.demands[item.demand_id]
    item.status, item.frozen_at = BillItemStatus.FROZEN, tx.now
    demand.status, demand.bill_id, demand.updated_at = DemandStatus.OPEN, item.bill_id, tx.now
    description = describe(tx.config.services[demand.service], demand)
    credits = ledger.revenue(book, book.lines_of(demand))
    ledger.post(book, LedgerEntryKind.CHARGE, description, credits, demand=demand, item=item)


async def unbill(books: Books, demands: Sequence[Demand], reason: str) -> None:
    """Reverse billed demands and cancel their items. What they collected becomes credit."""
    tx, ids = books.tx, [demand.id for demand in demands]
    await ledger.reverse(books, await ledger.standing_entries(books, "demand_id", ids))
    for item in await books.bring(BillItem, "t.demand_id = any(:ids)", ids=ids):
        if item.posted:
            item.status, item.cancelled_at = BillItemStatus.CANCELLED, tx.now
            item.cancel_reason = reason
    await settlement.release_demands(books, demands)
    for demand in demands:
        demand.status, demand.updated_at = DemandStatus.UNBILLED, tx.now
        demand.bill_id = demand.due_date = None
        for line in books.of(demand).lines_of(demand):
            line.asked_by = ()


async def withdraw_demands(books: Books, demands: Sequence[Demand], reason: str) -> None:
    """Cancel demands for good, billed or not."""
    if billed := [demand for demand in demands if demand.billed]:
        await unbill(books, billed, reason)
    for demand in demands:
        demand.status, demand.cancel_reason = DemandStatus.CANCELLED, reason
        demand.updated_at = books.tx.now
        books.tx.audit("demand.cancelled", demand, amount=demand.amount)
