"""Pricing bill items. Nothing here touches the ledger."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from sqlmodel import col, func, select

from billing.bills.items import lines as item_lines
from billing.bills.items import quantities
from billing.bills.items.quantities import constant
from billing.books.book import Book, Books
from billing.config.services import ROUND_OFF
from billing.config.tenant import Config
from billing.rules import rating, short_periods
from billing.rules.money import round_off, total
from billing.rules.periods import Span
from billing.rules.rating import CannotPrice, RatedLine, Terms
from billing.rules.short_periods import Schedule
from models.accounts import Obligation, Term, TermKind
from models.base import ZERO
from models.bills import BillItem, BillItemStatus, BillStatus
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, LineKind

IS_UNPOSTED = col(BillItem.status).in_(
    [BillItemStatus.INCOMPLETE, BillItemStatus.ERROR, BillItemStatus.FREEZABLE]
)
# Deprecated: `IS_UNPOSTED` as SQL text.
UNPOSTED = "t.status in ('INCOMPLETE', 'ERROR', 'FREEZABLE')"

_TERMS = select(Term).where(is_in(Term.obligation_id, param("ids")))
_UNPOSTED_ITEMS = select(BillItem).where(BillItem.demand_id == param("id"), IS_UNPOSTED)
_last_frozen = (
    select(func.max(BillItem.id))
    .where(is_in(BillItem.demand_id, param("ids")), col(BillItem.frozen_at).is_not(None))
    .group_by(col(BillItem.demand_id))
    .correlate(None)
)
_LAST_IF_OVERRIDDEN = select(BillItem).where(
    is_in(BillItem.id, _last_frozen), BillItem.quantities_overridden
)


def set_state(
    book: Book, item: BillItem, status: BillItemStatus, amount: Decimal | None = None
) -> None:
    """Every change of an item's status or amount comes here, to keep an ACTIVE bill's total."""
    before = item.counted_amount
    item.status, item.amount = status, item.amount if amount is None else amount
    bill = book.bills.get(item.bill_id)
    if bill is not None and bill.status is BillStatus.ACTIVE:
        bill.current_amount += item.counted_amount - before
        bill.total_amount, bill.updated_at = bill.current_amount, book.tx.now


async def price(
    books: Books,
    items: Sequence[BillItem],
    *,
    keep_quantities: bool = False,
    drop_overrides: bool = False,
    overrides: Mapping[str, Decimal] | None = None,
) -> None:
    """Make each item FREEZABLE, or put it in ERROR. Their demands must be in the books.

    An item takes the quantities now in force, unless it is to keep its own. Those that staff have
    overridden stay, and a new item takes them over from the last one that billed its demand.
    """
    rated = [item for item in items if item.quantities is not None]
    rows: dict[int, list[Term]] = defaultdict(list)
    if rated:
        ids = list({item.obligation_id for item in rated})
        for term in await books.tx.db.rows(_TERMS, ids=ids):
            rows[term.obligation_id].append(term)
    earlier = {} if keep_quantities or drop_overrides else await _overridden(books, rated)
    for item in items:
        book, terms = books.of(item), None
        if item.quantities is not None:
            terms = _terms_in_force(book, item, rows[item.obligation_id])
            if not keep_quantities:
                quantities.refresh(item, terms.quantities, earlier.get(item.id))
            if overrides is not None:
                quantities.override(item, overrides, terms.quantities)
            terms = replace(terms, quantities=quantities.timelines(item, terms.quantities))
        item.error = None
        try:
            amount = _price(book, item, terms)
        except CannotPrice as error:
            item.error = error.stored()
            item.lines = ()
            set_state(book, item, BillItemStatus.ERROR, ZERO)
        else:
            set_state(book, item, BillItemStatus.FREEZABLE, amount)


async def _overridden(books: Books, items: Sequence[BillItem]) -> dict[int, BillItem]:
    """By item: the one whose overrides it keeps. That is itself, once it has been priced."""
    found = {item.id: item for item in items if item.quantities_overridden}
    new = {
        i.demand_id: i.id for i in items if i.demand_id and i.status is BillItemStatus.INCOMPLETE
    }
    if new:
        for last in await books.tx.db.rows(_LAST_IF_OVERRIDDEN, ids=list(new)):
            found[new[last.demand_id or 0]] = last
    return found


async def reprice_items_of(books: Books, demand: Demand, *, new_quantities: bool = False) -> None:
    """An item that is not frozen yet follows its demand."""
    held = await books.load_rows(_UNPOSTED_ITEMS, id=demand.id)
    for item in held if new_quantities else ():
        item.quantities = item.quantities or ()
    priced = [item for item in held if item.status is not BillItemStatus.INCOMPLETE]
    await price(books, priced, keep_quantities=not new_quantities)


def _terms_in_force(book: Book, item: BillItem, rows: Sequence[Term]) -> Terms:
    terms = terms_of(book.tx.config, item.service, rows)
    given = book.demands[item.demand_id].quantities if item.demand_id else None
    own = constant({code: Decimal(value) for code, value in (given or {}).items()})
    return replace(terms, quantities={**terms.quantities, **own})


def _price(book: Book, item: BillItem, terms: Terms | None) -> Decimal:
    config = book.tx.config
    demand = book.demands[item.demand_id] if item.demand_id else None
    own = book.lines_of(demand) if demand else []
    if demand is not None:
        item.description = demand.description
    if terms is None:
        item.lines = [item_lines.from_demand(line) for line in own]
        return total(line.amount for line in own)

    own = [line for line in own if line.kind not in (LineKind.RATED, LineKind.ROUND_OFF)]
    first, last = item.period_from, item.period_to
    if demand is None or demand.kind is DemandKind.RATED:
        obligation = book.obligations[item.obligation_id]
        # The obligation may have been given an earlier end since the period was cut.
        last = min(last, obligation.ends_on or last)
        rated = price_days(config, obligation, terms, (first, last)) if first <= last else []
    else:
        charges = _charges(config, terms, own)
        rated = rating.price(config.rates, terms, first, last, config.unit, charges)
    lines = [*map(item_lines.from_demand, own), *map(item_lines.from_rate, rated)]
    amount = total(line.amount for line in own) + total(line.amount for line in rated)
    if config.services[item.service].round_off and (rounding := round_off(amount)):
        lines.append({"tax_head": ROUND_OFF, "amount": str(rounding), "kind": LineKind.ROUND_OFF})
        amount += rounding
    item.lines = lines
    return amount


def price_days(config: Config, obligation: Obligation, terms: Terms, days: Span) -> list[RatedLine]:
    """The lines for some of an obligation's days, measured against its billing periods."""
    period = config.services[obligation.service].billing_period
    if period is None:
        return rating.price(config.rates, terms, *days, config.unit)
    resumed_on = [date.fromisoformat(day) for day in obligation.resumed_on or ()]
    schedule = Schedule(period.rule, obligation.periods_from, resumed_on)
    return short_periods.price(config.rates, terms, schedule, days, config.unit)


def _charges(config: Config, terms: Terms, own: Sequence[DemandLine]) -> Decimal:
    """What a one-off demand charges, as amended, for a rate to put its tax on."""
    amendments = [line for line in own if line.kind is LineKind.AMENDMENT]
    rates = (config.rates[code] for _, code in terms.rate if code in config.rates)
    taxes = {head for rate in rates for head in rate.tax_heads_on_charges}
    # Where the tax was amended as well, following the charge would change it twice.
    by_hand = any(line.tax_head in taxes for line in amendments)
    return total(line.amount for line in own if not (by_hand and line.kind is LineKind.AMENDMENT))


def terms_of(config: Config, service: str, rows: Iterable[Term]) -> Terms:
    default = config.services[service].rate
    rate = [(date.min, default)] if default else []
    values: dict[TermKind, dict[str, list[tuple[date, Decimal]]]] = defaultdict(dict)
    for term in sorted(rows, key=lambda row: row.effective_from):
        if term.value is None:
            rate.append((term.effective_from, term.code))
        else:
            values[term.kind].setdefault(term.code, []).append((term.effective_from, term.value))
    return Terms(rate, values[TermKind.QUANTITY], values[TermKind.EXEMPTION])
