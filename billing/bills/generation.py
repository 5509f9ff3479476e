"""Putting what is billable on an ACTIVE bill, as items."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice

from billing import numbering
from billing.bills.pricing import UNPOSTED
from billing.book import Book, Books
from billing.rules.periods import due_periods
from billing.transaction import Transaction
from models.accounts import AccountStatus, Obligation
from models.bills import Bill, BillItem, BillItemStatus
from models.demands import Demand, DemandKind

# Of one obligation at one time. The rest wait for the next generation.
MAX_PERIODS = 240


@dataclass
class Billable:
    demands: list[Demand] = field(default_factory=list)
    periods: list[tuple[Obligation, date, date]] = field(default_factory=list)
    # The first day on which a demand that must still wait can be billed.
    waiting_until: date | None = None

    def __bool__(self) -> bool:
        return bool(self.demands or self.periods)


async def find_billable(
    books: Books, cutoff: date, only: Collection[int] | None = None
) -> dict[int, Billable]:
    """By account: the demands and rated periods that no item holds yet."""
    found: dict[int, Billable] = defaultdict(Billable)
    unbilled = await books.bring(
        Demand,
        "t.account_id = any(:accounts) and t.status = 'UNBILLED' and not exists (select from"
        f" (select t.demand_id from bill_item t where {UNPOSTED}) held where held.demand_id = t.id)",
    )
    for demand in sorted(unbilled, key=lambda d: d.period_from):
        billable = found[demand.account_id]
        if only is not None and demand.obligation_id not in only:
            continue
        if (day := _billable_from(books.of(demand), demand)) <= cutoff:
            billable.demands.append(demand)
        else:
            billable.waiting_until = min(day, billable.waiting_until or day)

    for book in books:
        for obligation in book.obligations.values():
            period = books.tx.config.services[obligation.service].billing_period
            chosen = only is None or obligation.id in only
            if period and chosen and book.account.status is AccountStatus.ACTIVE:
                due = due_periods(
                    period.rule,
                    obligation.starts_on,
                    obligation.ends_on,
                    obligation.rated_through,
                    cutoff,
                )
                found[book.account.id].periods += [
                    (obligation, *p) for p in islice(due, MAX_PERIODS)
                ]
    return found


def _billable_from(book: Book, demand: Demand) -> date:
    """A rated period that came off a bill waits for the same day as one that was never on any."""
    period = book.tx.config.services[demand.service].billing_period
    if demand.kind is DemandKind.RATED and period and not period.in_advance:
        return min(demand.period_to, book.obligations[demand.obligation_id].ends_on or date.max)
    return demand.period_from


async def open_bills(tx: Transaction, books: Sequence[Book]) -> list[Bill]:
    serials = await numbering.draw(tx, numbering.BILL_SERIAL, len(books))
    return [
        book.add(
            Bill(
                account_id=book.account.id,
                serial=n,
                month=tx.today.replace(day=1),
                created_at=tx.now,
                updated_at=tx.now,
            )
        )
        for book, n in zip(books, serials, strict=True)
    ]


def add_items(book: Book, bill: Bill, billable: Billable, on: date | None = None) -> list[BillItem]:
    """The new items, still INCOMPLETE. `on` is the accounting date to book them on."""
    items = [item_for(book, bill, demand) for demand in billable.demands]
    for obligation, first, last in billable.periods:
        items.append(_item(book, bill, obligation, first, last))
        items[-1].quantities, obligation.rated_through = (), last
    for item in items:
        item.accounting_date = on
    return items


def item_for(book: Book, bill: Bill, demand: Demand) -> BillItem:
    obligation = book.obligations[demand.obligation_id]
    item = _item(book, bill, obligation, demand.period_from, demand.period_to)
    item.demand_id = demand.id
    if demand.kind is DemandKind.RATED or demand.quantities is not None:
        item.quantities = ()
    return item


def _item(book: Book, bill: Bill, obligation: Obligation, first: date, last: date) -> BillItem:
    return book.add(
        BillItem(
            account_id=bill.account_id,
            bill_id=bill.id,
            obligation_id=obligation.id,
            service=obligation.service,
            status=BillItemStatus.INCOMPLETE,
            period_from=first,
            period_to=last,
            created_at=book.tx.now,
        )
    )
