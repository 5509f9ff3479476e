"""Putting what is billable on an ACTIVE bill, as items."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice

from sqlmodel import select

from billing.bills.items.pricing import IS_UNPOSTED, terms_of
from billing.books.book import ACCOUNTS, Book, Books
from billing.core import numbering
from billing.core.transaction import Transaction
from billing.rules.periods import DAY, Ending, PeriodRule, billable_from, due_periods
from billing.rules.rating import value_on
from models.accounts import AccountStatus, Obligation, Term, TermKind
from models.bills import Bill, BillItem, BillItemStatus
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandStatus

# Of one obligation at one time. The rest wait for the next generation.
MAX_PERIODS = 240

_holding = select(BillItem.id).where(BillItem.demand_id == Demand.id, IS_UNPOSTED)
_ON_NO_ITEM = select(Demand).where(
    is_in(Demand.account_id, ACCOUNTS), Demand.status == DemandStatus.UNBILLED, ~_holding.exists()
)
_RATES = select(Term).where(is_in(Term.obligation_id, param("ids")), Term.kind == TermKind.RATE)


@dataclass
class Billable:
    demands: list[Demand] = field(default_factory=list)
    periods: list[tuple[Obligation, date, date]] = field(default_factory=list)
    # The first day on which a demand that must still wait can be billed.
    waiting_until: date | None = None

    def __bool__(self) -> bool:
        return bool(self.demands or self.periods)


async def find_billable(
    books: Books, cutoff: date, only: Collection[int] | None = None, *, fetching: bool = False
) -> dict[int, Billable]:
    """By account: the demands and rated periods that no item holds yet.

    Anyone may fetch at any time, so with `fetching` no period is closed that would charge again.
    """
    found: dict[int, Billable] = defaultdict(Billable)
    unbilled = await books.load_rows(_ON_NO_ITEM)
    for demand in sorted(unbilled, key=lambda d: d.period_from):
        billable = found[demand.account_id]
        if only is not None and demand.obligation_id not in only:
            continue
        if (day := _billable_from(books.of(demand), demand)) <= cutoff:
            billable.demands.append(demand)
        else:
            billable.waiting_until = min(day, billable.waiting_until or day)

    rated = [
        (obligation, period.rule)
        for book in books
        if book.account.status is AccountStatus.ACTIVE
        for obligation in book.obligations.values()
        if (period := books.tx.config.services[obligation.service].billing_period)
        and (only is None or obligation.id in only)
    ]
    left_open = await _left_open(books.tx, rated, cutoff) if fetching else ()
    for obligation, rule in rated:
        if obligation.id not in left_open:
            due = due_periods(
                rule, obligation.periods_from, obligation.ends_on, obligation.rated_through, cutoff
            )
            periods = [(obligation, *period) for period in islice(due, MAX_PERIODS)]
            found[obligation.account_id].periods += periods
    return found


async def _left_open(
    tx: Transaction, rated: Sequence[tuple[Obligation, PeriodRule]], cutoff: date
) -> set[int]:
    """The obligations that would be charged once more for every time that a period is closed."""
    running = [
        obligation
        for obligation, rule in rated
        if rule.ending is Ending.CUTOFF and (obligation.ends_on or date.max) > cutoff
    ]
    if not running:
        return set()
    rows: dict[int, list[Term]] = defaultdict(list)
    for term in await tx.db.rows(_RATES, ids=[obligation.id for obligation in running]):
        rows[term.obligation_id].append(term)
    found = set()
    for obligation in running:
        rates = terms_of(tx.config, obligation.service, rows[obligation.id]).rate
        first = obligation.rated_through + DAY if obligation.rated_through else obligation.starts_on
        codes = {value_on(rates, first), *(code for since, code in rates if since > first)}
        if any(tx.config.rates[c].charges_each_period for c in codes if c in tx.config.rates):
            found.add(obligation.id)
    return found


def _billable_from(book: Book, held: Demand | BillItem) -> date:
    """A rated period that came off a bill waits for the same day as one that was never on any."""
    demand = held if isinstance(held, Demand) else book.demands.get(held.demand_id or 0)
    period = book.tx.config.services[held.service].billing_period
    if period is None or (demand is not None and demand.kind is not DemandKind.RATED):
        return held.period_from
    obligation = book.obligations[held.obligation_id]
    last = min(held.period_to, obligation.ends_on or date.max)
    return billable_from(period.rule, obligation.periods_from, held.period_from, last)


def fit_to_cutoff(books: Books, unposted: Sequence[BillItem], cutoff: date) -> list[BillItem]:
    """Make items as they would have been with this cutoff. Returns those that it would not bill."""
    for item in unposted:
        obligation = books.of(item).obligations[item.obligation_id]
        period = books.tx.config.services[item.service].billing_period
        is_last = item.demand_id is None and item.period_to == obligation.rated_through
        if is_last and period and period.ends is Ending.CUTOFF:
            before = item.period_from - DAY
            due = due_periods(
                period.rule, obligation.periods_from, obligation.ends_on, before, cutoff
            )
            for _, last in due:
                item.period_to = obligation.rated_through = last
    return [
        item
        for item in unposted
        if item.rebill_of_id is None and _billable_from(books.of(item), item) > cutoff
    ]


async def open_bills(tx: Transaction, books: Sequence[Book]) -> list[Bill]:
    serials = await numbering.draw(tx, numbering.BILL_SERIAL, len(books))
    return [
        book.add(
            light(Bill)(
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
        light(BillItem)(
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
