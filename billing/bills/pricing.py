"""Pricing bill items. Nothing here touches the ledger."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from billing.bills import item_lines
from billing.book import Book, Books
from billing.config.services import ROUND_OFF
from billing.config.tenant import Config
from billing.rules import rating
from billing.rules.money import round_off, total
from billing.rules.rating import CannotPrice, Terms, Timeline
from models.accounts import Term, TermKind
from models.base import ZERO
from models.bills import BillItem, BillItemStatus, BillStatus
from models.demands import Demand, DemandKind, LineKind

UNPOSTED = "t.status in ('INCOMPLETE', 'ERROR', 'FREEZABLE')"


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


async def price(books: Books, items: Sequence[BillItem], *, keep_quantities: bool = False) -> None:
    """Make each item FREEZABLE, or put it in ERROR. Their demands must be in the books."""
    rated = list({item.obligation_id for item in items if item.quantities is not None})
    terms: dict[int, list[Term]] = defaultdict(list)
    if rated:
        for term in await books.tx.db.rows(Term, "t.obligation_id = any(:ids)", ids=rated):
            terms[term.obligation_id].append(term)
    for item in items:
        book = books.of(item)
        item.error = None
        try:
            amount = _price(book, item, terms[item.obligation_id], keep_quantities)
        except CannotPrice as error:
            item.error = error.stored()
            item.lines = ()
            set_state(book, item, BillItemStatus.ERROR, ZERO)
        else:
            set_state(book, item, BillItemStatus.FREEZABLE, amount)


async def reprice_items_of(books: Books, demand: Demand) -> None:
    """An item that is not frozen yet follows its demand."""
    where = "t.demand_id = :id and t.status in ('ERROR', 'FREEZABLE')"
    await price(books, await books.bring(BillItem, where, id=demand.id), keep_quantities=True)


def _price(book: Book, item: BillItem, rows: Sequence[Term], keep_quantities: bool) -> Decimal:
    config = book.tx.config
    demand = book.demands[item.demand_id] if item.demand_id else None
    own = book.lines_of(demand) if demand else []
    if demand is not None:
        item.description = demand.description
    if item.quantities is None:
        item.lines = [item_lines.from_demand(line) for line in own]
        return total(line.amount for line in own)

    terms = terms_of(config, item.service, rows)
    if not keep_quantities:
        given = {code: Decimal(v) for code, v in ((demand and demand.quantities) or {}).items()}
        in_force = {**terms.quantities, **constant(given)}
        item.quantities = stored_quantities(in_force, item.period_from, item.period_to)
        item.quantities_overridden = False
    terms = Terms(terms.rate, _timelines(item.quantities), terms.exemptions)

    own = [line for line in own if line.kind not in (LineKind.RATED, LineKind.ROUND_OFF)]
    charges = total(line.amount for line in own if line.kind is not LineKind.AMENDMENT)
    first, last = item.period_from, item.period_to
    if demand is None or demand.kind is DemandKind.RATED:
        # The obligation may have been given an earlier end since the period was cut.
        last = min(last, book.obligations[item.obligation_id].ends_on or last)
    rated = []
    if first <= last:
        rated = rating.price(config.rates, terms, first, last, config.unit, charges)
    lines = [*map(item_lines.from_demand, own), *map(item_lines.from_rate, rated)]
    amount = total(line.amount for line in own) + total(line.amount for line in rated)
    if config.services[item.service].round_off and (rounding := round_off(amount)):
        lines.append({"tax_head": ROUND_OFF, "amount": str(rounding), "kind": LineKind.ROUND_OFF})
        amount += rounding
    item.lines = lines
    return amount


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


def constant(values: Mapping[str, Decimal]) -> dict[str, Timeline[Decimal]]:
    return {code: [(date.min, value)] for code, value in values.items()}


def stored_quantities(
    timelines: Mapping[str, Timeline[Decimal]], first: date, last: date
) -> list[dict[str, str]]:
    """The values in force at some time in a period."""
    stored = []
    for code, timeline in timelines.items():
        clipped = {max(since, first): value for since, value in timeline if since <= last}
        stored += [{"code": code, "from": str(d), "value": f"{v:f}"} for d, v in clipped.items()]
    return stored


def _timelines(stored: Sequence[Mapping[str, Any]]) -> dict[str, Timeline[Decimal]]:
    timelines: dict[str, Any] = defaultdict(list)
    for entry in stored:
        timelines[entry["code"]].append(
            (date.fromisoformat(entry["from"]), Decimal(entry["value"]))
        )
    return timelines
