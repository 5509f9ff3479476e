"""Freezing, cancelling and deleting items: how a demand enters the balance, and leaves it."""

from collections.abc import Sequence
from datetime import date

from sqlmodel import select

from auth.permissions import Permission
from billing.amendments.applying import consume_waiting
from billing.bills.items import lines as item_lines
from billing.bills.items.pricing import IS_UNPOSTED, set_state
from billing.bills.revisions import concessions
from billing.bills.revisions import recording as revisions
from billing.books import allocation, late_fee_dates, posting
from billing.books.book import Book, Books
from billing.demands.lines import describe, new_line, rounding
from billing.errors import Code, Refusal
from billing.rules.money import total
from billing.rules.periods import DAY
from models.base import ZERO
from models.bills import Bill, BillItem, BillItemStatus
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.ledger import LedgerEntryKind

_ITEMS = select(BillItem).where(is_in(BillItem.demand_id, param("ids")))
_UNPOSTED_ITEMS = _ITEMS.where(IS_UNPOSTED)


async def freeze(books: Books, items: Sequence[BillItem], on: date | None = None) -> None:
    """Post FREEZABLE items, whose demands are in the books. A rebill cancels its original."""
    tx = books.tx
    await _cancel_originals(books, [item for item in items if item.rebill_of_id], on)
    new = [_rated_demand(books.of(item), item) for item in items if item.demand_id is None]
    amended = await consume_waiting(tx, new) if new else {}
    lowered = {}

    for item in items:
        book = books.of(item)
        demand = book.demands[item.demand_id or 0]
        if item.quantities is not None:
            old = book.lines_of(demand)
            _take_rated_lines(book, item, demand, amended.get(demand.id, []))
            lowered[demand] = concessions.drop_in_price(old, book.lines_of(demand))
        lines = book.lines_of(demand)
        set_state(book, item, BillItemStatus.FROZEN, total(line.amount for line in lines))
        item.frozen_at, item.accounting_date = tx.now, on or item.accounting_date or tx.today
        demand.status, demand.bill_id, demand.updated_at = DemandStatus.OPEN, item.bill_id, tx.now
        if item.rebill_of_id:
            bill = book.bills[item.bill_id]
            item.rebilled_after_completion, demand.due_date = bill.is_issued, bill.due_date
            item.accounting_date = max(item.accounting_date, book.booking_day)
            for line in lines:
                if bill.is_issued and line.bill_id == bill.id and not line.asked_by:
                    line.asked_by = [bill.id]
        late_fee_dates.recount(book, lines)
        posting.post(
            book,
            LedgerEntryKind.CHARGE,
            describe(tx.config.services[demand.service], demand),
            posting.revenue(book, lines),
            demand=demand,
            item=item,
            on=item.accounting_date,
            lines=lines,
        )
    await concessions.cut_down(books, lowered)


async def _cancel_originals(books: Books, rebills: Sequence[BillItem], on: date | None) -> None:
    """Their lines keep their dates, and the bills that asked for them ask for the rebills instead."""
    demands = [books.of(item).demands[item.demand_id or 0] for item in rebills]
    if demands:
        check_not_before_charge(books, demands, on)
        await _reverse(books, demands, None, on or rebills[0].accounting_date)


def check_not_before_charge(books: Books, demands: Sequence[Demand], on: date | None) -> None:
    days = [x.booked_on for d in demands for x in books.of(d).lines_of(d) if x.booked_on]
    if on is not None and days and on < max(days):
        message = f"What this reverses was booked on {max(days)}. Give that day or a later one."
        raise Refusal(Code.INVALID_INPUT, message, "accounting_date")


def _rated_demand(book: Book, item: BillItem) -> Demand:
    demand = book.add(
        light(Demand)(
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
    priced = (LineKind.RATED, LineKind.ROUND_OFF)
    old = [line for line in book.lines_of(demand) if line.kind in priced]
    for line in old:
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
    new = [line for line in book.lines_of(demand) if line.kind in priced]
    late_fee_dates.recount(book, old)
    late_fee_dates.date_repriced(book, old, new, book.lines_of(demand))


async def _reverse(
    books: Books, demands: Sequence[Demand], reason: str | None, on: date | None
) -> None:
    tx, ids = books.tx, [demand.id for demand in demands]
    day = tx.open_day(on or tx.today)
    await posting.reverse(books, await posting.standing_entries(books, "demand_id", ids), day)
    for demand in demands:  # The reversal of an entry that was booked later has that later date.
        books.of(demand).booked_on = day
    held = await books.load_rows(_ITEMS, ids=ids)
    await books.load_by_ids(Bill, (item.bill_id for item in held if item.posted))
    for item in held:
        if item.posted:
            book = books.of(item)
            set_state(book, item, BillItemStatus.CANCELLED)
            item.cancelled_at, item.cancel_reason = tx.now, reason or item.cancel_reason
            item.cancelled_after_completion = book.bills[item.bill_id].is_issued
    await allocation.release_demands(books, demands)
    for demand in demands:
        demand.status, demand.updated_at = DemandStatus.UNBILLED, tx.now
        demand.bill_id = demand.due_date = None
        for line in books.of(demand).lines_of(demand):
            allocation.take_out(books.of(demand), line, day)


async def unbill(
    books: Books,
    demands: Sequence[Demand],
    reason: str | None,
    on: date | None = None,
    *,
    may_revise: bool | None = True,
) -> None:
    """Reverse billed demands and cancel their items. What they collected becomes credit.

    Without the right to revise, they keep their dates, and so their late fees.
    """
    if not demands:
        return
    await _reverse(books, demands, reason, on)
    for demand in demands:
        book = books.of(demand)
        lines = book.lines_of(demand)
        for line in lines:
            line.asked_by = ()
        if can_revise(book, may_revise):
            _forget(book, demand)
        else:
            late_fee_dates.pause(book, demand)


def can_revise(book: Book, may_revise: bool | None) -> bool:
    """Whether a caller may make a debt young again. A job has only the right that it is given."""
    caller = book.tx.caller
    if may_revise is None:
        return not caller.is_system and caller.may(Permission.BILL_REVISE, book.account.services)
    return may_revise


def _forget(book: Book, demand: Demand) -> None:
    lines = book.lines_of(demand)
    for line in lines:
        if line.bill_id is not None:
            book.withdrawn[line.bill_id] += line.amount
    late_fee_dates.forget(book, lines)
    demand.pauses = None
    for line in lines:
        line.effective_on = None


async def release(
    books: Books,
    demands: Sequence[Demand],
    reason: str,
    on: date | None = None,
    *,
    may_revise: bool | None = None,
) -> None:
    """Take demands off every bill, so that they can be billed again."""
    if demands:
        check_not_before_charge(books, [d for d in demands if d.takes_an_item], on)
        delete(books, await books.load_rows(_UNPOSTED_ITEMS, ids=[demand.id for demand in demands]))
        await unbill(books, [d for d in demands if d.billed], reason, on, may_revise=may_revise)


async def withdraw_demands(
    books: Books, demands: Sequence[Demand], reason: str, on: date | None = None
) -> None:
    """Cancel demands for good, billed or not, with the manual revisions that rested on them."""
    demands = [*demands, *await revisions.resting_on(books, demands, reason)]
    await release(books, demands, reason, on, may_revise=True)
    for demand in demands:
        _forget(books.of(demand), demand)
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
