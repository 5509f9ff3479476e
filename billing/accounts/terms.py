"""An obligation's rate, quantities and exemptions, each from a day on."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated

from pydantic import Field
from sqlmodel import col, func, select

from billing.config.tenant import Config
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Day, IdOf, Input, Key, Number
from models.accounts import Obligation, Term, TermKind
from models.bills import BillItem, BillItemStatus
from models.db.light_rows import light


class QuantityInput(Input):
    """A quantity that a rate prices."""

    code: Key
    """Its code in the rate."""
    value: Annotated[Number, Field(ge=0)]
    """The value of the quantity."""


class ExemptionInput(Input):
    """An exemption that a rate allows."""

    code: Key
    """Its code in the rate."""
    percent: Annotated[Number, Field(ge=0, le=100)]
    """How much of the charge it takes off. Zero ends it."""


Quantities = Annotated[list[QuantityInput], Field(max_length=50)]


class TermsInput(Input):
    rate: Key | None = None
    """One of the service's rates, in place of its default."""
    quantities: Quantities | None = None
    """Quantities. Those left out stay as they are."""
    exemptions: Annotated[list[ExemptionInput], Field(max_length=50)] | None = None
    """Exemptions. Those left out stay as they are."""


class ObligationSetTermsInput(TermsInput):
    """What changes on an obligation, and from when. Items already made do not change."""

    id: Annotated[int, IdOf(Obligation)]
    """The obligation."""
    effective_from: Day
    """The first day. A value set before for the same day is replaced."""


class TermInput(Input):
    """A term to act on."""

    id: Annotated[int, IdOf(Term)]
    """The term."""


def by_code(quantities: Sequence[QuantityInput] | None) -> dict[str, Decimal]:
    return {quantity.code: quantity.value for quantity in quantities or ()}


def as_text(quantities: Sequence[QuantityInput]) -> dict[str, str]:
    """As a demand keeps them."""
    return {quantity.code: f"{quantity.value:f}" for quantity in quantities}


def check_quantities(
    config: Config,
    service: str,
    given: Sequence[QuantityInput | ExemptionInput] | None,
    kind: str = "quantity",
) -> None:
    """A misspelt code would otherwise be stored and never priced."""
    known = config.rate_inputs(service, kind)
    seen = set()
    for n, value in enumerate(given or ()):
        if value.code not in known or value.code in seen:
            message = f"Give each of these at most once, and no other: {', '.join(sorted(known)) or 'none'}."
            field = "quantities" if kind == "quantity" else "exemptions"
            raise Refusal(Code.INVALID_INPUT, message, field, n, "code")
        seen.add(value.code)


def rows_for(config: Config, obligation: Obligation, input: TermsInput, since: date) -> list[Term]:
    rate = config.rates.get(input.rate or "")
    if input.rate is not None and (rate is None or rate.service != obligation.service):
        message = f"{obligation.service} has no rate '{input.rate}'."
        raise Refusal(Code.INVALID_INPUT, message, "rate")
    check_quantities(config, obligation.service, input.quantities)
    check_quantities(config, obligation.service, input.exemptions, "exemption")
    values: list[tuple[TermKind, str, Decimal | None]] = [
        *((TermKind.RATE, code, None) for code in [input.rate] if code),
        *((TermKind.QUANTITY, q.code, q.value) for q in input.quantities or ()),
        *((TermKind.EXEMPTION, e.code, e.percent) for e in input.exemptions or ()),
    ]
    return [
        light(Term)(
            account_id=obligation.account_id,
            obligation_id=obligation.id,
            service=obligation.service,
            kind=kind,
            code=code,
            value=value,
            effective_from=since,
        )
        for kind, code, value in values
    ]


def slot(term: Term) -> tuple[TermKind, str | None, date]:
    """Two terms in one slot cannot both hold."""
    return term.kind, None if term.kind is TermKind.RATE else term.code, term.effective_from


async def set_terms(tx: Transaction, input: ObligationSetTermsInput) -> Obligation:
    _, obligation = await tx.lock_row(Obligation, input.id)
    new = rows_for(tx.config, obligation, input, input.effective_from)
    for old in await tx.load(select(Term).where(Term.obligation_id == obligation.id)):
        if slot(old) in map(slot, new):
            tx.delete(old)
    for term in new:
        tx.add(term)
    if new:
        await _warn_if_billed(tx, obligation.id, input.effective_from, "effectiveFrom")
    tx.audit(
        "obligation.terms_set", obligation, **input.model_dump(exclude={"id"}, exclude_none=True)
    )
    return obligation


async def remove_term(tx: Transaction, input: TermInput) -> int:
    _, term = await tx.lock_row(Term, input.id)
    tx.audit("term.removed", term, code=term.code, value=term.value, since=term.effective_from)
    tx.delete(term)
    await _warn_if_billed(tx, term.obligation_id, term.effective_from, "id")
    return term.obligation_id


async def _warn_if_billed(tx: Transaction, obligation_id: int, since: date, field: str) -> None:
    priced = (BillItemStatus.FREEZABLE, BillItemStatus.FROZEN, BillItemStatus.PENDING_CANCEL)
    through = await tx.db.value(
        select(func.max(BillItem.period_to)).where(
            BillItem.obligation_id == obligation_id,
            BillItem.period_to >= since,
            col(BillItem.quantities).is_not(None),
            col(BillItem.status).in_(priced),
        )
    )
    if through is not None:
        message = (
            f"It is priced through {through}. Rebill or regenerate the items from {since} on,"
            " and they will follow the change."
        )
        tx.warn("PERIOD_ALREADY_BILLED", message, field)
