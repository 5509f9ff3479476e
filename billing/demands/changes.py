"""Updating and cancelling demands."""

from typing import Annotated

from pydantic import Field

from billing.accounts.terms import Quantities, as_text, check_quantities
from billing.amendments.applying import warn_of_reversal
from billing.bills.items import freezing, pricing
from billing.bills.revisions import recording as revisions
from billing.bookkeeping import open_book_of
from billing.books.book import Book
from billing.core.transaction import Transaction
from billing.demands.lines import MAX_LINES, LineInput, check_lines, line_from
from billing.errors import Code, Refusal
from billing.inputs import CancelInput, IdOf, Input, Metadata, Name, Text
from billing.rules import spans
from billing.rules.money import total
from billing.rules.periods import DAY
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind


class DemandUpdateInput(Input):
    """Changes to a demand. A field left out stays as it is."""

    id: Annotated[int, IdOf(Demand)]
    """The demand."""
    lines: Annotated[list[LineInput], Field(max_length=MAX_LINES)] | None = None
    """Each line gives its head's new total. Heads left out stay as they are."""
    keep_amendments: bool | None = None
    """With true each line gives its head's total before amendments, which still apply on top."""
    quantities: Quantities | None = None
    """For the rate to price. Those left out stay. A billed demand follows when it is rebilled."""
    description: Name | None = None
    """What the bill calls it."""
    metadata: Metadata | None = None
    """Replaces the metadata."""
    public_comments: Text | None = None
    """If the demand was billed, the revision carries this for the customer."""


class DemandDisputeInput(Input):
    """A dispute over a billed demand."""

    id: Annotated[int, IdOf(Demand)]
    """The demand."""
    disputed: bool = True
    """False ends the dispute."""
    comment: Text | None = None
    """For the audit trail."""


async def update(tx: Transaction, input: DemandUpdateInput) -> Demand:
    async with open_book_of(tx, Demand, input.id) as (books, book, demand):
        _check_changeable(book, demand)
        check_lines(tx.config, demand.service, input.lines or [], plain=True)
        if input.given("description"):
            demand.description = input.description
        if input.given("metadata"):
            demand.meta = input.metadata
        demand.updated_at = tx.now

        changes, added = {}, []
        for wanted in input.lines or ():
            lines = _on_head(book, demand, wanted.tax_head)
            amended = total(line.amount for line in lines if line.kind is LineKind.AMENDMENT)
            before = total(line.amount for line in lines)
            after = wanted.amount + amended if input.keep_amendments else wanted.amount
            if before == after:
                continue
            if amended and not input.keep_amendments:
                message = (
                    f"Amendments had changed {wanted.tax_head} by {amended}, and its total is now"
                    f" {after} in spite of them. With keepAmendments they apply on top."
                )
                tx.warn("AMENDMENT_OVERRIDDEN", message, "lines")
            changes[wanted.tax_head] = {"from": before, "to": after}
            added += _change_head(
                book, demand, wanted.model_copy(update={"amount": after - before})
            )
        measured = _set_quantities(tx, demand, input.quantities)
        tx.audit("demand.updated", demand, **({"lines": changes} if changes else {}))
        if changes:
            await revisions.add_lines(books, demand, added, input.public_comments)
        if measured or (input.given("description") and not changes):
            await pricing.reprice_items_of(books, demand, new_quantities=measured)
    return demand


def _set_quantities(tx: Transaction, demand: Demand, given: Quantities | None) -> bool:
    """Whether any changed."""
    check_quantities(tx.config, demand.service, given)
    if not given or (wanted := (demand.quantities or {}) | as_text(given)) == demand.quantities:
        return False
    demand.quantities = wanted
    if demand.billed:
        message = "The demand is billed. Rebill its item, and it will follow the new quantities."
        tx.warn("PERIOD_ALREADY_BILLED", message, "quantities")
    return True


def _on_head(book: Book, demand: Demand, tax_head: str) -> list[DemandLine]:
    """What a rate adds is not the caller's to set, and a memo is not owed."""
    return [
        line
        for line in book.lines_of(demand)
        if line.tax_head == tax_head
        and line.kind is not LineKind.RATED
        and line.memo_amount is None
    ]


def _change_head(book: Book, demand: Demand, difference: LineInput) -> list[DemandLine]:
    """Change an unbilled line in place, or else return the line to add."""
    if demand.billed:
        return [line_from(demand, difference, LineKind.REVISION)]
    for line in _on_head(book, demand, difference.tax_head):
        # A line that kept its dates must not grow, or the increase would be late in retrospect.
        if line.kind is LineKind.CHARGE and (line.bill_id is None or difference.amount < 0):
            line.amount += difference.amount
            line.description = difference.description or line.description
            return []
    return [line_from(demand, difference, LineKind.CHARGE)]


async def cancel(tx: Transaction, input: CancelInput) -> Demand:
    async with open_book_of(tx, Demand, input.id) as (books, book, demand):
        _check_changeable(book, demand)
        warn_of_reversal(books, [demand])
        if demand.collected_amount > 0:
            message = f"{demand.collected_amount} was collected on it, and is now credit."
            tx.warn("COLLECTED_BECAME_CREDIT", message)
        await freezing.withdraw_demands(books, [demand], input.reason)
    return demand


def _check_changeable(book: Book, demand: Demand) -> None:
    if demand.status is DemandStatus.CANCELLED:
        raise Refusal(Code.INVALID_STATE, "The demand is cancelled.", "id")
    if demand.kind is not DemandKind.CHARGE:
        message = f"Duebook keeps this {demand.kind} demand itself. Correct its bill instead."
        raise Refusal(Code.INVALID_STATE, message, "id")
    if book.is_given_up(demand):
        raise Refusal(Code.INVALID_STATE, "It is written off, or with a collector.", "id")


async def dispute(tx: Transaction, input: DemandDisputeInput) -> Demand:
    _, demand = await tx.lock_row(Demand, input.id)
    if input.disputed and demand.status is not DemandStatus.OPEN:
        raise Refusal(Code.INVALID_STATE, "Only an OPEN demand can be disputed.", "id")
    if input.disputed:
        demand.disputes = spans.begun(demand.disputes, tx.today)
    else:
        demand.disputes = spans.ended(demand.disputes, tx.today - DAY)
    demand.disputed, demand.updated_at = input.disputed, tx.now
    tx.audit("demand.updated", demand, comment=input.comment)
    return demand
