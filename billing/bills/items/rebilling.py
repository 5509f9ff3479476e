"""Cancelling and rebilling frozen items."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from sqlmodel import select

from billing.amendments.applying import warn_of_reversal
from billing.bills import generation
from billing.bills.items import freezing, pricing
from billing.books.book import Books
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from models.bills import BillItem, BillItemStatus
from models.db.statements import is_in
from models.demands import Demand


def check_reason(tx: Transaction, reason: str) -> None:
    if reason not in tx.config.cancel_reasons:
        known = ", ".join(tx.config.cancel_reasons)
        message = f"There is no cancel reason '{reason}'. Use one of: {known}."
        raise Refusal(Code.INVALID_INPUT, message, "reason")


def start_cancel(books: Books, frozen: Sequence[BillItem], reason: str) -> None:
    for item in frozen:
        pricing.set_state(books.of(item), item, BillItemStatus.PENDING_CANCEL)
        item.cancel_reason = reason


async def cancel(books: Books, pending: Sequence[BillItem], on: date | None) -> None:
    """Reverse PENDING_CANCEL items. Each one's reason says whether its demand is billed again."""
    by_reason: dict[str, list[Demand]] = defaultdict(list)
    for item in pending:
        by_reason[item.cancel_reason or ""].append(books.of(item).demands[item.demand_id or 0])
    for reason, demands in by_reason.items():
        rule = books.tx.config.cancel_reasons.get(reason)
        if rule is None or rule.bill_again:
            await freezing.release(books, demands, reason, on)
        else:
            warn_of_reversal(books, demands)
            await freezing.withdraw_demands(books, demands, reason, on)


async def rebill(
    books: Books,
    pending: Sequence[BillItem],
    on: date | None,
    *,
    old_quantities: bool,
    drop_overrides: bool = False,
) -> list[BillItem]:
    """A newly priced item for each, on the same bill, that replaces it when frozen."""
    rebills = []
    for original in pending:
        book = books.of(original)
        item = generation.item_for(
            book, book.bills[original.bill_id], book.demands[original.demand_id or 0]
        )
        item.rebill_of_id, item.accounting_date = original.id, on
        if old_quantities and item.quantities is not None:
            item.quantities = original.quantities or ()
            item.quantities_overridden = original.quantities_overridden
        rebills.append(item)
    await pricing.price(
        books, rebills, keep_quantities=old_quantities, drop_overrides=drop_overrides
    )
    return rebills


async def undo(books: Books, pending: Sequence[BillItem]) -> None:
    rebills = select(BillItem).where(is_in(BillItem.rebill_of_id, [item.id for item in pending]))
    freezing.delete(books, await books.load_rows(rebills))
    for item in pending:
        pricing.set_state(books.of(item), item, BillItemStatus.FROZEN)
        item.cancel_reason = None
