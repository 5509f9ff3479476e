"""What staff do to bill items, one or many at a time."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import date
from typing import Annotated

from pydantic import Field
from sqlmodel import select

from billing.accounts.obligations import ObligationId
from billing.accounts.terms import Quantities, by_code, check_quantities
from billing.bills import guards
from billing.bills.items import freezing, pricing, rebilling
from billing.bookkeeping import open_book_of, open_books
from billing.books.book import Books
from billing.core.transaction import Transaction, not_found
from billing.errors import Refusals
from billing.inputs import Day, IdOf, Input, Key
from billing.ledger import accounting_periods
from billing.rules.lifecycle import BillItemAction as Action
from models.accounts import Obligation
from models.bills import Bill, BillItem, BillItemStatus
from models.db.statements import is_in, param
from models.demands import Demand

MAX_ITEMS = 500
_EVENTS = {
    Action.REGENERATE: "bill_item.regenerated",
    Action.OVERRIDE_QUANTITIES: "bill_item.quantities_overridden",
    Action.FREEZE: "bill_item.frozen",
    Action.DELETE: "bill_item.deleted",
    Action.START_CANCEL: "bill_item.cancel_started",
    Action.UNDO: "bill_item.undone",
    Action.CANCEL: "bill_item.cancelled",
    Action.REBILL: "bill_item.rebilled",
}

_HAS_IDS = is_in(BillItem.id, param("ids"))


class BillItemsInput(Input):
    """Bill items to act on. If one does not allow the action, none is changed."""

    ids: Annotated[list[Annotated[int, IdOf(BillItem)]], Field(min_length=1, max_length=MAX_ITEMS)]
    """Up to 500 items."""


class BillItemPostingInput(BillItemsInput):
    """Bill items to act on, and the day to book them on."""

    accounting_date: Day | None = None
    """A day in an open accounting period. The default is the items' own, or today."""


class BillItemQuantitiesInput(BillItemsInput):
    """Quantities to price items with, in place of the obligation's."""

    quantities: Quantities
    """Each holds for the whole period. Those left out stay as they are."""


class Correction(Input):
    reason: Key
    """A cancel reason from the tenant's configuration."""
    accounting_date: Day | None = None
    """A day in an open accounting period. The default is today."""
    use_old_quantities: bool | None = None
    """For a rebill: true prices with the original item's quantities, and false with the
    obligation's. Left out, it takes the obligation's, except for those that staff overrode."""


class BillItemCorrectionInput(BillItemsInput, Correction):
    """Frozen items to cancel, or to cancel and bill again."""

    freeze: bool = True
    """With false the change waits in PENDING_CANCEL, to be frozen or undone."""


class ObligationRebillInput(Correction):
    """The part of an obligation's history to cancel and bill again."""

    id: ObligationId
    """The obligation."""
    period_from: Day | None = None
    """Only items whose period ends on or after this day."""
    period_to: Day | None = None
    """Only items whose period starts on or before this day."""


@asynccontextmanager
async def _open_items_for(
    tx: Transaction, ids: Sequence[int], action: Action
) -> AsyncIterator[tuple[Books, list[BillItem]]]:
    owners = await tx.locate(BillItem, _HAS_IDS, "ids", ids=ids)
    async with open_books(tx, owners.values()) as books:
        found = {item.id: item for item in await books.load_by_ids(BillItem, owners)}
        await _bring_sides(books, list(found.values()))
        refusals = Refusals()
        for n, item_id in enumerate(ids):
            with refusals.at("ids", n):
                if item_id not in found:
                    raise not_found(BillItem)
                item = found[item_id]
                guards.check_item(tx, item, books.of(item).bills[item.bill_id], action)
        refusals.raise_any()
        chosen = [found[item_id] for item_id in dict.fromkeys(ids)]
        for item in chosen:
            tx.audit(_EVENTS[action], item, was=item.status, amount=item.amount)
        yield books, chosen


async def _bring_sides(books: Books, chosen: Sequence[BillItem]) -> None:
    await books.load_by_ids(Bill, (item.bill_id for item in chosen))
    await books.load_by_ids(Demand, (item.demand_id for item in chosen))


async def regenerate(tx: Transaction, input: BillItemPostingInput) -> list[BillItem]:
    accounting_periods.check_open(tx, input.accounting_date)
    async with _open_items_for(tx, input.ids, Action.REGENERATE) as (books, chosen):
        for item in chosen:
            item.accounting_date = input.accounting_date or tx.today
        await pricing.price(books, chosen, drop_overrides=True)
        warn_of_errors(tx, chosen)
    return chosen


async def override_quantities(tx: Transaction, input: BillItemQuantitiesInput) -> list[BillItem]:
    async with _open_items_for(tx, input.ids, Action.OVERRIDE_QUANTITIES) as (books, chosen):
        for item in chosen:
            check_quantities(tx.config, item.service, input.quantities)
        await pricing.price(
            books, chosen, keep_quantities=True, overrides=by_code(input.quantities)
        )
        warn_of_errors(tx, chosen)
    return chosen


async def freeze(tx: Transaction, input: BillItemPostingInput) -> list[BillItem]:
    async with _open_items_for(tx, input.ids, Action.FREEZE) as (books, chosen):
        accounting_periods.check_open(
            tx, input.accounting_date, (i.accounting_date for i in chosen)
        )
        await freezing.freeze(books, chosen, input.accounting_date)
    return chosen


async def delete(tx: Transaction, input: BillItemsInput) -> list[Bill]:
    async with _open_items_for(tx, input.ids, Action.DELETE) as (books, chosen):
        freezing.delete(books, chosen)
    return list(dict.fromkeys(books.of(item).bills[item.bill_id] for item in chosen))


async def undo(tx: Transaction, input: BillItemsInput) -> list[BillItem]:
    async with _open_items_for(tx, input.ids, Action.UNDO) as (books, chosen):
        await rebilling.undo(books, chosen)
    return chosen


async def cancel(tx: Transaction, input: BillItemCorrectionInput) -> list[BillItem]:
    _check(tx, input)
    action = Action.CANCEL if input.freeze else Action.START_CANCEL
    async with _open_items_for(tx, input.ids, action) as (books, chosen):
        rebilling.start_cancel(books, chosen, input.reason)
        if input.freeze:
            await rebilling.cancel(books, chosen, input.accounting_date)
    return chosen


async def rebill(tx: Transaction, input: BillItemCorrectionInput) -> list[BillItem]:
    _check(tx, input)
    async with _open_items_for(tx, input.ids, Action.REBILL) as (books, chosen):
        return await _rebill(books, chosen, input, freeze=input.freeze)


async def rebill_obligation(tx: Transaction, input: ObligationRebillInput) -> list[BillItem]:
    _check(tx, input)
    async with open_book_of(tx, Obligation, input.id) as (books, book, obligation):
        tx.require_services(book.account.services)
        demands = select(Demand.id).where(Demand.obligation_id == obligation.id)
        frozen = await books.load_rows(
            select(BillItem).where(
                is_in(BillItem.demand_id, demands),
                BillItem.status == BillItemStatus.FROZEN,
                BillItem.period_to >= (input.period_from or date.min),
                BillItem.period_from <= (input.period_to or date.max),
            )
        )
        await _bring_sides(books, frozen)
        chosen = [item for item in frozen if not book.bills[item.bill_id].given_up]
        if len(chosen) < len(frozen):
            tx.warn("WRITTEN_OFF", f"{len(frozen) - len(chosen)} items on written-off bills stay.")
        tx.audit("obligation.rebilled", obligation, items=len(chosen), reason=input.reason)
        return await _rebill(books, chosen, input, freeze=True)


async def _rebill(
    books: Books, chosen: Sequence[BillItem], input: Correction, *, freeze: bool
) -> list[BillItem]:
    in_order = sorted(chosen, key=lambda item: (item.period_from, item.id))
    rebilling.start_cancel(books, in_order, input.reason)
    rebills = await rebilling.rebill(
        books,
        in_order,
        input.accounting_date,
        old_quantities=bool(input.use_old_quantities),
        drop_overrides=input.use_old_quantities is False,
    )
    warn_of_errors(books.tx, rebills)
    if freeze:
        priced = [item for item in rebills if item.status is BillItemStatus.FREEZABLE]
        await freezing.freeze(books, priced, input.accounting_date)
    return rebills


def _check(tx: Transaction, input: Correction) -> None:
    rebilling.check_reason(tx, input.reason)
    accounting_periods.check_open(tx, input.accounting_date)


def warn_of_errors(tx: Transaction, priced: Sequence[BillItem]) -> None:
    for cause in list(dict.fromkeys(item.error["cause"] for item in priced if item.error))[:20]:
        tx.warn("ITEM_IN_ERROR", cause)
