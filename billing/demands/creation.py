"""Raising demands."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Annotated

from pydantic import Field
from sqlmodel import col, select

from billing.accounts import actions as accounts
from billing.accounts import obligations
from billing.accounts.obligations import Consumer
from billing.accounts.terms import Quantities, as_text, check_quantities
from billing.amendments.applying import consume_waiting
from billing.core.transaction import Transaction
from billing.demands.lines import MAX_LINES, LineInput, check_lines, line_from, listed, rounding
from billing.errors import Code, Refusal, Refusals, under
from billing.inputs import Day, Input, Key, Metadata, Name
from billing.rules.money import total
from models.accounts import Obligation
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandStatus, LineKind

MAX_DEMANDS = 500

_OBLIGATIONS = select(Obligation).where(is_in(Obligation.id, param("ids")))
_PERIODS_TAKEN = select(Demand.obligation_id, col(Demand.period_from), col(Demand.period_to)).where(
    is_in(Demand.obligation_id, param("ids")),
    is_in(Demand.period_from, param("starts")),
    Demand.kind == DemandKind.CHARGE,
    Demand.status != DemandStatus.CANCELLED,
)


class DemandCreateInput(Input):
    """A new demand."""

    service: Key
    """The service's code."""
    consumer_code: Key
    """The obligation's consumer code. If the tenant allows it, a new one opens an account."""
    period_from: Day
    """The first day charged for. Whoever holds the code then owes it; it is not billed earlier."""
    period_to: Day
    """The last day charged for, in the same tax period."""
    lines: Annotated[list[LineInput], Field(max_length=MAX_LINES)] | None = None
    """What is charged. Needed unless there is a template, or quantities for a rate."""
    template: Key | None = None
    """A template from the configuration. It supplies the lines and description left out."""
    quantities: Quantities | None = None
    """If given, even empty, the obligation's rate adds its lines when the demand is billed."""
    description: Name | None = None
    """What the bill calls it. The default is the service and the period."""
    metadata: Metadata | None = None
    """A JSON object of the caller's own."""

    @property
    def consumer(self) -> Consumer:
        return self.service, self.consumer_code


class DemandCreateManyInput(Input):
    """Demands to raise together."""

    demands: Annotated[list[DemandCreateInput], Field(min_length=1, max_length=MAX_DEMANDS)]
    """Up to 500 demands. If one is refused, none is raised."""


async def create(tx: Transaction, input: DemandCreateInput) -> Demand:
    with under(drop=1):
        return (await create_each(tx, [input]))[0]


async def create_many(tx: Transaction, input: DemandCreateManyInput) -> list[Demand]:
    with under("demands"):
        return await create_each(tx, input.demands)


async def create_each(tx: Transaction, inputs: Sequence[DemandCreateInput]) -> list[Demand]:
    """Each refusal's path starts with the index of its input."""
    refusals = Refusals()
    for n, input in enumerate(inputs):
        with refusals.at(n):
            _check(tx, input)
    refusals.raise_any()

    found = await _find_or_open(tx, inputs)
    locked = {account.id: account for account in await tx.lock(o.account_id for o in found)}
    current = await tx.load(_OBLIGATIONS, ids=[o.id for o in found])
    holders: dict[Consumer, list[Obligation]] = defaultdict(list)
    for held in sorted(current, key=lambda o: o.transfers):
        holders[held.service, held.consumer_code].append(held)
    taken = await _periods_taken(tx, current, inputs)

    demands = []
    for n, input in enumerate(inputs):
        with refusals.at(n):
            if input.consumer not in holders:
                raise obligations.unknown(input.consumer)
            obligation = obligations.holder_on(holders[input.consumer], input.period_from)
            accounts.check_active(locked[obligation.account_id], "consumer_code")
            _check_period_free(tx, obligation, input, taken)
            demands.append(_add(tx, obligation, input))
    refusals.raise_any()

    amended = await consume_waiting(tx, demands)
    for demand, input in zip(demands, inputs, strict=True):
        lines = [line_from(demand, line, LineKind.CHARGE) for line in _lines(tx, input)]
        lines += amended.get(demand.id, ())
        lines += rounding(tx.config.services[demand.service], demand, lines)
        demand.amount = total(tx.add(line).amount for line in lines)
        tx.audit("demand.created", demand, lines=listed(lines))
    return demands


def _check(tx: Transaction, input: DemandCreateInput) -> None:
    service = tx.config.service(input.service)
    tx.require_services([input.service])
    if input.period_to < input.period_from:
        raise Refusal(Code.INVALID_INPUT, "The period ends before it starts.", "period_to")
    period = service.period_of(input.period_from)
    if period is None:
        message = f"{service.name} has no tax period that holds {input.period_from}."
        raise Refusal(Code.OUTSIDE_TAX_PERIOD, message, "period_from")
    if input.period_to > period[1]:
        message = f"The tax period ends on {period[1]}. Raise one demand for each period."
        raise Refusal(Code.OUTSIDE_TAX_PERIOD, message, "period_to")
    template = tx.config.templates.get(input.template or "")
    if input.template is not None and (template is None or template.service != input.service):
        message = f"{service.name} has no template '{input.template}'."
        raise Refusal(Code.INVALID_INPUT, message, "template")
    if not (input.lines or template or input.quantities):
        raise Refusal(Code.INVALID_INPUT, "Give at least one line.", "lines")
    check_lines(tx.config, input.service, input.lines or ())
    check_quantities(tx.config, input.service, input.quantities)


def _lines(tx: Transaction, input: DemandCreateInput) -> list[LineInput]:
    if input.lines or input.template is None:
        return input.lines or []
    template = tx.config.templates[input.template]
    return [LineInput.model_construct(**dict(line)) for line in template.lines]


async def _find_or_open(tx: Transaction, inputs: Sequence[DemandCreateInput]) -> list[Obligation]:
    """The obligations that the demands go to."""
    holders = await obligations.holders(tx.session, (input.consumer for input in inputs))
    found: dict[int, Obligation] = {}
    new: dict[Consumer, date] = {}
    for input in inputs:
        if input.consumer in holders:
            holder = obligations.holder_on(holders[input.consumer], input.period_from)
            found[holder.id] = holder
        else:
            new[input.consumer] = min(input.period_from, new.get(input.consumer, date.max))
    if new and tx.config.accounts.open_on_demand and tx.caller.account_ids is None:
        return [*found.values(), *(await obligations.open_accounts(tx, new)).values()]
    return list(found.values())


async def _periods_taken(
    tx: Transaction, of: Sequence[Obligation], inputs: Sequence[DemandCreateInput]
) -> set[tuple[int, date, date]]:
    ids = [o.id for o in of if tx.config.services[o.service].one_demand_per_period]
    if not ids:
        return set()
    records = await tx.db.records(
        _PERIODS_TAKEN, ids=ids, starts=list({input.period_from for input in inputs})
    )
    return {tuple(record) for record in records}


def _check_period_free(
    tx: Transaction,
    obligation: Obligation,
    input: DemandCreateInput,
    taken: set[tuple[int, date, date]],
) -> None:
    if obligation.ends_on is not None and input.period_from > obligation.ends_on:
        message = f"The obligation ended on {obligation.ends_on}."
        raise Refusal(Code.INVALID_STATE, message, "period_from")
    if obligation.transfers and input.period_from < obligation.starts_on:
        message = f"Another account held this consumer code before {obligation.starts_on}."
        raise Refusal(Code.INVALID_STATE, message, "period_from")
    if obligation.ends_on is not None and input.period_to > obligation.ends_on:
        message = (
            f"The obligation of '{obligation.consumer_code}' ends on {obligation.ends_on}, yet is"
            f" charged all of this demand, which runs to {input.period_to}."
        )
        tx.warn("DEMANDS_BEYOND_END", message, "periodTo")
    if tx.config.services[input.service].one_demand_per_period:
        period = (obligation.id, input.period_from, input.period_to)
        if period in taken:
            message = "This consumer has a demand for this period. Update or cancel that one."
            raise Refusal(Code.DUPLICATE, message, "period_from")
        taken.add(period)


def _add(tx: Transaction, obligation: Obligation, input: DemandCreateInput) -> Demand:
    template = tx.config.templates.get(input.template or "")
    return tx.add(
        light(Demand)(
            account_id=obligation.account_id,
            obligation_id=obligation.id,
            service=obligation.service,
            period_from=input.period_from,
            period_to=input.period_to,
            description=input.description or (template.description if template else None),
            quantities=None if input.quantities is None else as_text(input.quantities),
            meta=input.metadata,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
