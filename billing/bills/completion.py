"""Completing bills: the moment at which a bill's snapshots are taken."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from sqlmodel import col, select

from billing.bills.items import freezing as items
from billing.bills.items import pricing, rebilling
from billing.bills.sending import messages, routings
from billing.books import allocation, late_fee_dates
from billing.books.book import Book, Books
from billing.core import numbering
from billing.late_fees import bill_amounts
from billing.late_fees.reassessment import reassess
from billing.payments import automatic as automatic_payments
from billing.payments import owed_refunds
from billing.rules.money import total
from billing.rules.statement import place_entries
from models.accounts import Person
from models.base import ZERO
from models.bills import Bill, BillDue, BillItem, BillItemStatus, BillStatus, DuePurpose
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.db.unit_of_work import Statements
from models.demands import Demand, DemandLine
from models.ledger import BillSection, LedgerEntry, LedgerEntryKind
from models.sending import Routing, StandingMessage

_ITEM_IN_ERROR = {
    "code": "ITEM_IN_ERROR",
    "cause": "An item could not be priced.",
    "remedy": "Put its cause right and regenerate it, or delete it; then complete the bill.",
}

_OWNERS, _BILLS = param("owners"), param("bills")
# In the order of the fields of `_Parts`.
_PARTS: Statements = (
    select(BillItem).where(is_in(BillItem.bill_id, _BILLS)),
    select(Person).where(is_in(Person.account_id, _OWNERS)),
    select(StandingMessage).where(is_in(StandingMessage.account_id, _OWNERS)),
    select(Routing).where(is_in(Routing.bill_id, _BILLS)),
    select(LedgerEntry).where(
        is_in(LedgerEntry.account_id, _OWNERS), col(LedgerEntry.bill_id).is_(None)
    ),
)


@dataclass(frozen=True)
class Options:
    accounting_date: date | None = None
    bill_date: date | None = None
    # For a bill that only restates an old debt: it keeps that debt's due date and is not sent.
    restates: Bill | None = None
    # Ledger entries to leave for the next bill.
    deferred: Collection[int] = ()
    # For a trial: record what would stop each bill, and issue none.
    check_only: bool = False
    # Since its last load the caller has only opened bills, and added and priced items. They can
    # then be written once, complete, instead of being inserted now and updated later.
    only_generated: bool = False


@dataclass
class _Parts:
    """What one account's bill is put together from."""

    items: list[BillItem]
    people: list[Person]
    standing: list[StandingMessage]
    routings: list[Routing]
    entries: list[LedgerEntry]


async def complete(books: Books, bills: Sequence[Bill], options: Options) -> list[Bill]:
    """Freeze and issue ACTIVE bills. One that cannot be issued stays ACTIVE, with its error."""
    tx = books.tx
    parts = await _load(books, bills, flush=not options.only_generated)
    # On a complete bill nothing would ever freeze such an item, and its demand would stay unbilled.
    held = (item for own in parts.values() for item in own.items)
    await pricing.price(books, [item for item in held if item.status is BillItemStatus.INCOMPLETE])
    ready = []
    for bill in bills:
        own = parts[bill.account_id]
        if any(item.status is BillItemStatus.ERROR for item in own.items):
            bill.error = _ITEM_IN_ERROR
        else:
            bill.error = routings.missing_address(books.of(bill), own.people)
        if bill.error is None:
            ready.append(bill)
    if options.check_only:
        return []

    await _freeze(books, [i for b in ready for i in parts[b.account_id].items], options)
    await reassess(books)  # So that each bill shows the fees as they now stand.
    for entry in tx.added(LedgerEntry):
        if entry.bill_id is None and entry.account_id in parts:
            parts[entry.account_id].entries.append(entry)
    unnumbered = [bill for bill in ready if bill.number is None]
    services = [books.of(bill).account.services for bill in unnumbered]
    for bill, number in zip(
        unnumbered, await numbering.next_numbers(tx, "bill", services), strict=True
    ):
        bill.number = number

    for bill in ready:
        book, own = books.of(bill), parts[bill.account_id]
        allocation.apply_credit(book)
        restates = _date_bill_and_lines(book, bill, options)
        _sweep(book, bill, own, options)
        _ask_for_open_lines(book, bill)
        bill_amounts.record_late_fees(book, bill)
        messages.collect(book, bill, own.items, own.standing)
        if restates is None:
            routings.route(book, bill, own.people, own.routings)
        automatic_payments.schedule(book, bill, restates)
        bill.status = BillStatus.READY_FOR_PAYMENT  # Closing the books refines this.
        book.account.latest_bill_id, book.issued_bill = bill.id, bill
        tx.audit("bill.completed", bill, number=bill.number, totalAmount=bill.total_amount)
    return ready


async def _load(books: Books, bills: Sequence[Bill], *, flush: bool) -> Mapping[int, _Parts]:
    owners = [bill.account_id for bill in bills]
    ids = {bill.id for bill in bills}
    found = await books.load_tables(_PARTS, flush=flush, owners=owners, bills=list(ids))
    unwritten = (item for item in books.tx.added(BillItem) if item.bill_id in ids)
    found[BillItem] = list(dict.fromkeys((*found[BillItem], *unwritten)))
    grouped: dict[int, list[list[Any]]] = {owner: [[] for _ in _PARTS] for owner in owners}
    for n, rows in enumerate(found.values()):
        for row in rows:
            grouped[row.account_id][n].append(row)
    parts = {owner: _Parts(*lists) for owner, lists in grouped.items()}

    own_items = found[BillItem]
    await books.load_by_ids(
        Demand, (i.demand_id for i in own_items if i.demand_id not in books.of(i).demands)
    )
    return parts


async def _freeze(books: Books, own: Sequence[BillItem], options: Options) -> None:
    on = options.accounting_date
    await items.freeze(books, [i for i in own if i.status is BillItemStatus.FREEZABLE], on)
    await rebilling.cancel(books, [i for i in own if i.status is BillItemStatus.PENDING_CANCEL], on)


def _date_bill_and_lines(book: Book, bill: Bill, options: Options) -> Bill | None:
    """Returns the bill that this one only restates, if any."""
    late_fee_dates.revive(book)
    own = [d for d in book.demands.values() if d.billed and d.bill_id in (None, bill.id)]
    was_dated = bill.due_date is not None  # It was reopened by someone who cannot change dates.
    kept = [x for d in own for x in late_fee_dates.resume(book, d, same_due_date=was_dated)]
    untold = [line for line in book.lines() if _is_untold(book, bill, line)]
    untold += owed_refunds.to_ask_for(book)
    # A bill that is the first to ask for a charge does more than restate a debt.
    is_new = any(line.open_amount > 0 for line in untold)
    restates = None if is_new else options.restates
    due_date = _set_dates(book, bill, options.bill_date, restates)
    late_fee_dates.ask(book, untold, bill.id, due_date)
    # Charges from a withdrawn bill must not be late before the day that this one gives.
    if kept and is_new and not was_dated:
        late_fee_dates.forget(book, kept)
        late_fee_dates.ask(book, kept, bill.id, due_date)
    elif kept and not was_dated:
        bill.due_date = min(line.due_date or due_date for line in kept)
    return restates


def _is_untold(book: Book, bill: Bill, line: DemandLine) -> bool:
    """Whether this is the first bill to tell the customer of a charge."""
    demand = book.demands[line.demand_id]
    if line.bill_id is not None or not (demand.billed and demand.is_charge):
        return False
    return bool(line.open_amount) or demand.bill_id in (None, bill.id)


def _set_dates(book: Book, bill: Bill, bill_date: date | None, restates: Bill | None) -> date:
    """Returns the due date of what it is the first to ask for."""
    tx, config, account = book.tx, book.tx.config, book.account
    issued = bill_date or tx.today
    due_date = config.due_date(account.account_type, issued)
    if tx.today < tx.session.today:  # The worker is late.
        due_date = late_fee_dates.due_if_told_now(book)
    if bill.bill_date is None:  # Or else it was reopened, and keeps its dates.
        bill.bill_date, bill.due_date = issued, restates.due_date if restates else due_date
        late_fee_dates.start(book, bill)
    else:
        due_date = max(late_fee_dates.due_if_told_now(book), bill.due_date or due_date)
    bill.completed_at = bill.updated_at = tx.now
    bill.recipient_name, bill.recipient_address = account.name, account.mailing_address
    if (days := config.billing.expires_after_days) is not None:
        day_after = tx.today + timedelta(days=days + 1)
        bill.expires_at = datetime.combine(day_after, time.min, config.zone)
    ends = [obligation.ends_on or date.max for obligation in book.obligations.values()]
    bill.final = bool(ends) and max(ends) <= issued
    return due_date


def _sweep(book: Book, bill: Bill, own: _Parts, options: Options) -> None:
    entries = sorted({e for e in own.entries if e.id not in options.deferred}, key=lambda e: e.id)
    place_entries(entries, {item.id for item in own.items})
    sums: dict[BillSection | None, Decimal] = defaultdict(Decimal)
    for entry in entries:
        entry.bill_id = bill.id
        sums[entry.section] += entry.amount

    previous = book.latest_bill
    bill.previous_bill_id = previous.id if previous else None
    bill.previous_balance = (previous and previous.original_amount) or ZERO
    bill.payments = sums[BillSection.PAYMENTS]
    bill.adjustments = sums[BillSection.ADJUSTMENTS]
    bill.corrections = sums[BillSection.CORRECTIONS]
    bill.current_charges = sums[BillSection.CURRENT_CHARGES]
    bill.total_amount = bill.original_amount = bill.previous_balance + total(sums.values())

    # After a reopening, what was changed on the bill's own demands is still its own.
    own_changes = total(
        entry.amount
        for entry in entries
        if entry.kind is LedgerEntryKind.ADJUSTMENT
        and (demand := book.demands.get(entry.demand_id or 0))
        and bill_amounts.is_own_charge(demand, bill)
        and not entry.hidden
    )
    bill.current_amount = bill.current_charges + own_changes
    bill.previous_amount = bill.total_amount - bill.current_amount


def _ask_for_open_lines(book: Book, bill: Bill) -> None:
    dues: dict[tuple[Demand, str], Decimal] = defaultdict(Decimal)
    for line in book.open_lines():
        line.asked_by = [*line.asked_by, bill.id]
        line.due_date = line.due_date or late_fee_dates.due_if_told_now(book)
        dues[book.demands[line.demand_id], line.tax_head] += line.open_amount

    newest: dict[int, date] = defaultdict(lambda: date.min)
    for demand in book.demands.values():
        if demand.billed and demand.bill_id in (None, bill.id):
            days = [line.due_date for line in book.lines_of(demand) if line.due_date]
            demand.bill_id, demand.due_date = bill.id, min(days, default=bill.due_date)
            if demand.takes_an_item:
                newest[demand.obligation_id] = max(newest[demand.obligation_id], demand.period_from)

    for demand, tax_head in sorted(dues, key=lambda due: (due[0].period_from, due[0].id)):
        period = book.tx.config.services[demand.service].period_of(demand.period_from)
        current = demand.bill_id == bill.id and (
            period is None or newest[demand.obligation_id] <= period[1]
        )
        if amount := dues[demand, tax_head]:
            book.add(
                light(BillDue)(
                    account_id=bill.account_id,
                    bill_id=bill.id,
                    demand_id=demand.id,
                    service=demand.service,
                    tax_head=tax_head,
                    purpose=DuePurpose.CURRENT if current else DuePurpose.ARREAR,
                    amount=amount,
                )
            )
