"""Completing bills: the moment at which a bill's snapshots are taken."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from billing import items, numbering, settlement
from billing.book import Book, Books
from billing.rules.money import total
from billing.rules.statement import place_entries
from models.bills import Bill, BillDue, BillItem, BillItemStatus, BillStatus, DuePurpose
from models.demands import Demand
from models.ledger import BillSection, LedgerEntry


async def complete(
    books: Books, bills: Sequence[Bill], own: Sequence[BillItem], due_date: date | None = None
) -> None:
    """Freeze the items in `own`, and issue the bills."""
    tx = books.tx
    for item in own:
        if item.status is BillItemStatus.FREEZABLE:
            items.freeze(books.of(item), item)
    unswept: dict[int, list[LedgerEntry]] = defaultdict(list)
    where = "t.account_id = any(:ids) and t.bill_id is null"
    for entry in await books.bring(LedgerEntry, where, ids=[bill.account_id for bill in bills]):
        unswept[entry.account_id].append(entry)
    services = [books.of(bill).account.services for bill in bills]
    numbers = await numbering.next_numbers(tx, "bill", services)

    own_ids = {item.id for item in own}
    for bill, number in zip(bills, numbers, strict=True):
        book = books.of(bill)
        bill.number = number
        _set_dates(book, bill, due_date)
        settlement.settle(book)
        _sweep(book, bill, unswept[bill.account_id], own_ids)
        _ask_for_open_lines(book, bill)
        bill.status = BillStatus.READY_FOR_PAYMENT  # Closing the books refines this.
        book.account.latest_bill_id = bill.id
        tx.audit("bill.completed", bill)


def _set_dates(book: Book, bill: Bill, due_date: date | None) -> None:
    tx = book.tx
    account_type = tx.config.account_types[book.account.account_type]
    bill.bill_date, bill.completed_at, bill.updated_at = tx.today, tx.now, tx.now
    bill.due_date = due_date or tx.today + timedelta(days=account_type.due_days)
    if (days := tx.config.billing.expires_after_days) is not None:
        day_after = tx.today + timedelta(days=days + 1)
        bill.expires_at = datetime.combine(day_after, time.min, tx.config.zone)


def _sweep(book: Book, bill: Bill, entries: Sequence[LedgerEntry], own_items: set[int]) -> None:
    place_entries(entries, own_items)
    sums: dict[BillSection | None, Decimal] = defaultdict(Decimal)
    for entry in entries:
        entry.bill_id = bill.id
        sums[entry.section] += entry.amount

    previous = book.latest_bill
    bill.previous_bill_id = previous.id if previous else None
    bill.previous_balance = (previous and previous.original_amount) or Decimal()
    bill.payments = sums[BillSection.PAYMENTS]
    bill.adjustments = sums[BillSection.ADJUSTMENTS]
    bill.corrections = sums[BillSection.CORRECTIONS]
    bill.current_charges = sums[BillSection.CURRENT_CHARGES]
    bill.total_amount = bill.original_amount = bill.previous_balance + total(sums.values())
    bill.current_amount = bill.current_charges
    bill.previous_amount = bill.total_amount - bill.current_amount


def _ask_for_open_lines(book: Book, bill: Bill) -> None:
    dues: dict[tuple[Demand, str], Decimal] = defaultdict(Decimal)
    for line in book.open_lines():
        line.asked_by = [*line.asked_by, bill.id]
        dues[book.demands[line.demand_id], line.tax_head] += line.open_amount

    newest: dict[int, date] = defaultdict(lambda: date.min)
    for demand in book.demands.values():
        if demand.billed and demand.bill_id in (None, bill.id):
            demand.bill_id, demand.due_date = bill.id, bill.due_date
            newest[demand.obligation_id] = max(newest[demand.obligation_id], demand.period_from)

    for demand, tax_head in sorted(dues, key=lambda due: (due[0].period_from, due[0].id)):
        service = book.tx.config.services[demand.service]
        current = demand.bill_id == bill.id and (
            service.period_of(demand.period_from) == service.period_of(newest[demand.obligation_id])
        )
        if amount := dues[demand, tax_head]:
            book.add(
                BillDue(
                    account_id=bill.account_id,
                    bill_id=bill.id,
                    demand_id=demand.id,
                    service=demand.service,
                    tax_head=tax_head,
                    purpose=DuePurpose.CURRENT if current else DuePurpose.ARREAR,
                    amount=amount,
                )
            )
