"""Passing a consumer code to another account. Each holder has an obligation of its own."""

from collections.abc import Sequence
from datetime import date

from sqlmodel import col, select

from auth.permissions import Permission
from billing.accounts import actions as accounts
from billing.accounts import obligation_ends
from billing.accounts.obligations import ObligationId
from billing.bills.items import freezing, pricing, rebilling
from billing.bookkeeping import open_books
from billing.books.book import Books
from billing.core.transaction import Transaction
from billing.demands.lines import listed
from billing.errors import Code, Refusal
from billing.inputs import Day, Input, Key
from billing.rules.periods import DAY, period_holding
from models.accounts import Account, Obligation, Term
from models.bills import Bill, BillItem, BillItemStatus
from models.db.light_rows import light
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.manifests import Manifest

REASON = "TRANSFERRED"


class ObligationTransferInput(Input):
    """A consumer code that passes to another account."""

    id: ObligationId
    """The obligation of its latest holder, which ends the day before `startsOn`."""
    account_number: Key
    """The new holder's account."""
    starts_on: Day
    """The new holder's first day."""


async def transfer(tx: Transaction, input: ObligationTransferInput) -> Obligation:
    giver = await tx.locate_one(Obligation, input.id)
    taker = await tx.locate_account(input.account_number)
    async with open_books(tx, {giver, taker}) as books:
        old, account = books[giver].obligations[input.id], books[taker].account
        await _check(tx, old, account, input.starts_on)
        new = _succeed(tx, old, account, input.starts_on)
        books[taker].register(new)
        tx.audit("obligation.transferred", old, startsOn=new.starts_on)
        await _copy_terms(tx, old, new)
        await _price_to_end(books, old, new.starts_on)
        await _pass_demands(books, old, new)
        await obligation_ends.warn_of_loose_ends(tx, old, "startsOn")
    return new


async def _check(tx: Transaction, old: Obligation, account: Account, starts_on: date) -> None:
    if (passed := await obligation_ends.passed_on(tx, old)) is not None:
        message = f"Its consumer code passed on from {passed}. Transfer the latest obligation."
        raise Refusal(Code.INVALID_STATE, message, "id")
    if account.id == old.account_id:
        message = "This account holds the consumer code already. Name another, or move its end."
        raise Refusal(Code.INVALID_INPUT, message, "account_number")
    accounts.check_active(account, "account_number")
    if starts_on <= old.starts_on:
        message = f"The present holder starts on {old.starts_on}. Give a later day."
        raise Refusal(Code.INVALID_INPUT, message, "starts_on")


def _succeed(tx: Transaction, old: Obligation, account: Account, starts_on: date) -> Obligation:
    """End the old obligation, and start the one that carries on its periods."""
    new = accounts.add_obligation(tx, account, (old.service, old.consumer_code), starts_on)
    new.transfers, new.first_held_on = old.transfers + 1, old.periods_from
    new.rated_through = starts_on - DAY
    if old.ends_on is None or old.ends_on >= starts_on:
        new.ends_on, old.ends_on = old.ends_on, starts_on - DAY
    if new.ends_on is not None:
        message = f"The obligation was to end on {new.ends_on}, and so does the new holder's."
        tx.warn("END_KEPT", message, "startsOn")
    if billing := tx.config.services[old.service].billing_period:
        period = period_holding(billing.rule, old.periods_from, starts_on)
        if period is not None and period[0] <= old.ends_on:
            new.resume_on(starts_on)
    return new


async def _copy_terms(tx: Transaction, old: Obligation, new: Obligation) -> None:
    """Past terms too: a share of a period is worked out from the whole of it."""
    terms = select(Term).where(Term.obligation_id == old.id).order_by(col(Term.id))
    for term in await tx.db.rows(terms):
        tx.add(Term.of(vars(term) | {"account_id": new.account_id, "obligation_id": new.id}))


async def _price_to_end(books: Books, old: Obligation, starts_on: date) -> None:
    """Take the new holder's days out of the items that the old holder has."""
    book = books.of(old)
    found = await books.load_rows(
        select(BillItem).where(
            BillItem.obligation_id == old.id,
            BillItem.period_to >= starts_on,
            BillItem.status != BillItemStatus.CANCELLED,
        )
    )
    await books.load_by_ids(Demand, (item.demand_id for item in found))
    await books.load_by_ids(Bill, (item.bill_id for item in found))
    periods = [
        item
        for item in sorted(found, key=lambda item: item.period_from)
        if item.demand_id is None or book.demands[item.demand_id].kind is DemandKind.RATED
    ]
    if any(item.status is BillItemStatus.PENDING_CANCEL for item in periods):
        message = "An item for these days waits to be cancelled. Finish or undo that first."
        raise Refusal(Code.INVALID_STATE, message, "starts_on")
    priced = [i for i in periods if i.status in (BillItemStatus.FREEZABLE, BillItemStatus.ERROR)]
    await pricing.price(books, priced, keep_quantities=True)
    await _rebill(books, [item for item in periods if item.status is BillItemStatus.FROZEN])


async def _rebill(books: Books, frozen: Sequence[BillItem]) -> None:
    rebilling.start_cancel(books, frozen, REASON)
    rebills = await rebilling.rebill(books, frozen, None, old_quantities=True)
    changed, same = [], []
    for item, rebill in zip(frozen, rebills, strict=True):
        book = books.of(item)
        if rebill.error is not None:
            message = f"{item.period_from} to {item.period_to} cannot be priced again."
            raise Refusal(Code.INVALID_STATE, f"{message} {rebill.error['cause']}", "starts_on")
        if rebill.amount == item.amount:
            same.append(item)
            continue
        if book.bills[item.bill_id].given_up or book.is_given_up(book.demands[item.demand_id or 0]):
            message = (
                f"The charge for {item.period_from} to {item.period_to} is written off, or with a"
                " collector. Give a day after it."
            )
            raise Refusal(Code.INVALID_STATE, message, "starts_on")
        books.tx.caller.require(Permission.BILL_WRITE, book.account.services)
        books.tx.audit("bill_item.rebilled", item, was=BillItemStatus.FROZEN, amount=item.amount)
        changed.append(rebill)
    if same:
        await rebilling.undo(books, same)
    if changed:
        await freezing.freeze(books, changed)
        message = f"Items of the old holder were rebilled up to its last day: {len(changed)}."
        books.tx.warn("REBILLED_TO_END", message, "startsOn")


async def _pass_demands(books: Books, old: Obligation, new: Obligation) -> None:
    """Cancel the demands that start in the new holder's time, and raise them there.

    A demand cannot simply change accounts: the old holder's bills and ledger may refer to it.
    """
    tx, book = books.tx, books.of(old)
    found = await books.load_rows(
        select(Demand).where(
            Demand.obligation_id == old.id,
            col(Demand.period_from).between(new.starts_on, new.ends_on or date.max),
            Demand.kind == DemandKind.CHARGE,
            Demand.status != DemandStatus.CANCELLED,
            # A manifest names the account that pays for it.
            ~select(Manifest.id).where(Manifest.demand_id == Demand.id).exists(),
        )
    )
    passing = [demand for demand in found if not book.is_given_up(demand)]
    if not passing:
        return
    tx.caller.require(Permission.DEMAND_WRITE, [old.service])
    for demand in passing:
        _raise_again(books, demand, new)
    await freezing.withdraw_demands(books, passing, REASON)
    message = f"Demands were cancelled, and raised again for the new holder: {len(passing)}."
    tx.warn("DEMANDS_TRANSFERRED", message, "startsOn")


def _raise_again(books: Books, demand: Demand, new: Obligation) -> None:
    tx, book = books.tx, books.of(new)
    copy = book.add(
        light(Demand)(
            account_id=new.account_id,
            obligation_id=new.id,
            service=new.service,
            period_from=demand.period_from,
            period_to=demand.period_to,
            description=demand.description,
            quantities=demand.quantities,
            meta=demand.meta,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
    for line in books.of(demand).lines_of(demand):
        if line.kind is not LineKind.RATED:
            book.add(
                light(DemandLine)(
                    account_id=copy.account_id,
                    demand_id=copy.id,
                    kind=LineKind.CHARGE if line.kind is LineKind.REVISION else line.kind,
                    **{name: getattr(line, name) for name in _OF_LINE},
                )
            )
    tx.audit("demand.created", copy, lines=listed(book.lines_of(copy)))


_OF_LINE = (
    *("service", "tax_head", "description", "amount", "memo_amount", "distribution_code"),
    *("show_on_bill", "in_summary", "characteristics"),
)
