"""The lines of a demand, as callers give them and as operations add them."""

from collections.abc import Sequence
from decimal import Decimal

from billing.config.services import ROUND_OFF, Service
from billing.errors import Code, Refusals
from billing.inputs import Input, Key, Money, Name
from billing.rules.money import round_off, total
from models.demands import Demand, DemandLine, LineKind

MAX_LINES = 200


class LineInput(Input):
    """An amount on a tax head."""

    tax_head: Key
    """One of the service's tax heads."""
    amount: Money
    """Negative for a rebate or a reduction."""
    description: Name | None = None
    """What the bill calls the line. The default is the head's name."""


def check_heads(service: Service, lines: Sequence[LineInput], *, unique: bool = False) -> None:
    refusals, seen = Refusals(), set()
    for n, line in enumerate(lines):
        if line.tax_head not in service.tax_heads:
            known = ", ".join(list(service.tax_heads)[:20])
            message = f"{service.name} has no tax head '{line.tax_head}'. Use one of: {known}."
            refusals.add(Code.UNKNOWN_TAX_HEAD, message, "lines", n, "tax_head")
        elif unique and line.tax_head in seen:
            message = f"Give '{line.tax_head}' once."
            refusals.add(Code.INVALID_INPUT, message, "lines", n, "tax_head")
        seen.add(line.tax_head)
    refusals.raise_any()


def new_line(
    demand: Demand, tax_head: str, amount: Decimal, kind: LineKind, description: str | None = None
) -> DemandLine:
    return DemandLine(
        account_id=demand.account_id,
        demand_id=demand.id,
        service=demand.service,
        tax_head=tax_head,
        kind=kind,
        amount=amount,
        description=description,
    )


def line_from(demand: Demand, input: LineInput, kind: LineKind) -> DemandLine:
    return new_line(demand, input.tax_head, input.amount, kind, input.description)


def rounding(service: Service, demand: Demand, lines: Sequence[DemandLine]) -> list[DemandLine]:
    """The further line, if any, that rounds off a demand made of `lines`."""
    if not service.round_off:
        return []
    # Rounding starts from the exact charge each time, so earlier round-offs never pile up.
    exact = total(line.amount for line in lines if line.kind is not LineKind.ROUND_OFF)
    amount = exact + round_off(exact) - total(line.amount for line in lines)
    return [new_line(demand, ROUND_OFF, amount, LineKind.ROUND_OFF)] if amount else []


def describe(service: Service, demand: Demand) -> str:
    return demand.description or f"{service.name}, {demand.period_from} to {demand.period_to}"


def listed(lines: Sequence[LineInput | DemandLine]) -> list[tuple[str, Decimal]]:
    """Lines as the audit trail shows them."""
    return [(line.tax_head, line.amount) for line in lines]
