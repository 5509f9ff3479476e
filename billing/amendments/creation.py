"""Raising an amendment, and changing one that was sent back."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import Field
from sqlmodel import select

from auth.errors import Forbidden
from billing.accounts import obligations
from billing.amendments import actions, applying, documents, eligibility
from billing.amendments.actions import AmendmentActionInput
from billing.amendments.documents import MAX_DOCUMENTS, DocumentInput
from billing.bookkeeping import open_book_of, open_books
from billing.core import numbering
from billing.core.transaction import Transaction
from billing.demands.lines import MAX_LINES, LineInput, check_lines, listed
from billing.errors import Code, Refusal, Refusals
from billing.inputs import Day, Input, Key, Name, Text
from billing.rules import workflow
from billing.rules.money import total
from models.amendments import Amendment, AmendmentDue, AmendmentLine, AmendmentReason

Lines = Annotated[list[LineInput], Field(min_length=1, max_length=MAX_LINES)]
Documents = Annotated[list[DocumentInput], Field(max_length=MAX_DOCUMENTS)]


class AmendmentCreateInput(Input):
    """A request to change what an obligation owes."""

    service: Key
    """The service's code."""
    consumer_code: Key
    """The obligation's consumer code."""
    reason: AmendmentReason
    """The grounds. They decide which documents are needed."""
    documents: Documents
    """The evidence."""
    lines: Lines
    """The changes: all negative for a reduction, or all positive for an addition."""
    reason_document_number: Name | None = None
    """The number of the order or notification behind it."""
    effective_from: Day | None = None
    """When that order takes effect. It is recorded, and does not delay the amendment."""
    effective_till: Day | None = None
    """When that order lapses. It needs an earlier `effectiveFrom`."""
    comment: Text | None = None
    """Kept with the first step."""
    held_on: Day | None = None
    """If the consumer code was transferred: a day of the holder to amend. The default is today."""


class AmendmentResubmitInput(AmendmentActionInput):
    """An amendment to put forward again. What is left out stays as it is."""

    documents: Documents | None = None
    """Replaces all its documents."""
    lines: Lines | None = None
    """Replaces all its lines. Its approvals then start over."""


async def create(tx: Transaction, input: AmendmentCreateInput) -> Amendment:
    tx.config.service(input.service)
    if not eligibility.may_raise(tx.session, input.service):
        raise Forbidden(f"The caller's roles may not raise an amendment in {input.service}.")
    try:
        obligation = await obligations.named(
            tx.session, input.service, input.consumer_code, input.held_on
        )
    except Refusal as unknown:
        raise Refusal(Code.NO_DEMAND, str(unknown), "consumer_code") from None

    async with open_books(tx, [obligation.account_id]) as books:
        standing = await eligibility.standing(tx.session, obligation)
        if standing.obstacles:
            raise Refusal.of(standing.obstacles)
        _check_dates(input)
        amendment = tx.add(
            Amendment(
                account_id=obligation.account_id,
                obligation_id=obligation.id,
                service=obligation.service,
                number=await numbering.next_number(tx, "amendment", [obligation.service]),
                reason=input.reason,
                reason_document_number=input.reason_document_number,
                effective_from=input.effective_from,
                effective_till=input.effective_till,
                amount=total(line.amount for line in input.lines),
                raised_by=tx.caller.id,
                created_at=tx.now,
                updated_at=tx.now,
            )
        )
        for tax_head, amount in standing.dues.items():
            tx.add(
                AmendmentDue(
                    account_id=obligation.account_id,
                    amendment_id=amendment.id,
                    service=input.service,
                    tax_head=tax_head,
                    amount=amount,
                )
            )
        _set_lines(tx, amendment, input.lines)
        await documents.attach(tx, amendment, input.documents)
        await actions.warn_of_surplus(tx, amendment)

        if tx.config.amendments.workflow.enabled:
            amendment.workflow_state = workflow.START
            amendment.workflow_state = actions.choose_step(tx, amendment, workflow.OPEN).to
        applying.record_step(tx, amendment, workflow.OPEN, None, input.comment)
        tx.audit("amendment.raised", amendment, lines=listed(input.lines), reason=input.reason)
        if not tx.config.amendments.workflow.enabled:
            await applying.apply(books, amendment, "consumer_code")
    return amendment


async def resubmit(tx: Transaction, input: AmendmentResubmitInput) -> Amendment:
    async with open_book_of(tx, Amendment, input.id) as (books, _, amendment):
        actions.choose_step(tx, amendment, workflow.RESUBMIT)
        old_amount = amendment.amount
        if input.lines is not None:
            old_lines = select(AmendmentLine).where(AmendmentLine.amendment_id == amendment.id)
            for line in await tx.load(old_lines):
                tx.delete(line)
            _set_lines(tx, amendment, input.lines)
            tx.audit("amendment.edited", amendment, lines=listed(input.lines))
            await actions.warn_of_surplus(tx, amendment)
        if input.documents is not None:
            await documents.attach(tx, amendment, input.documents)
        if input.lines is not None or input.documents is not None:
            amendment.edited_by = sorted({*amendment.edited_by, tx.caller.id})
        # Chosen again: the step may have limits that a new amount is outside.
        step = actions.choose_step(tx, amendment, workflow.RESUBMIT)
        if input.lines is not None:
            step = step.model_copy(update={"to": _first_state(tx, amendment, old_amount)})
        await actions.take_step(books, amendment, step, input.comment)
    return amendment


def _first_state(tx: Transaction, amendment: Amendment, old_amount: Decimal) -> str:
    """New lines start over, or a small amendment could be made large once past a check."""
    openings = [s for s in tx.config.amendments.workflow.steps if s.action == workflow.OPEN]
    old, new = (
        [step for step in openings if workflow.applies(step, amount)]
        for amount in (old_amount, amendment.amount)
    )
    if new != old and not any(step.is_open_to(tx.caller, amendment.service) for step in new):
        raise Forbidden("The caller's roles may not raise an amendment of this size.")
    return new[0].to


def _check_dates(input: AmendmentCreateInput) -> None:
    first, last = input.effective_from, input.effective_till
    if last is not None and (first is None or first >= last):
        message = "effectiveTill needs an earlier effectiveFrom."
        raise Refusal(Code.INVALID_INPUT, message, "effective_till")


def _set_lines(tx: Transaction, amendment: Amendment, lines: Sequence[LineInput]) -> None:
    service = tx.config.services[amendment.service]
    check_lines(tx.config, amendment.service, lines, plain=True)
    refusals = Refusals()
    for n, line in enumerate(lines):
        if not service.tax_heads[line.tax_head].amendable:
            message = f"'{line.tax_head}' cannot be amended."
            refusals.add(Code.INVALID_INPUT, message, "lines", n, "tax_head")
        elif not line.amount or (line.amount < 0) != (lines[0].amount < 0):
            message = "Make every line a reduction or every line an addition, and none zero."
            refusals.add(Code.INVALID_INPUT, message, "lines", n, "amount")
        tx.add(
            AmendmentLine(
                account_id=amendment.account_id,
                amendment_id=amendment.id,
                service=amendment.service,
                tax_head=line.tax_head,
                description=line.description,
                amount=line.amount,
            )
        )
    refusals.raise_any()
    amendment.amount = total(line.amount for line in lines)
