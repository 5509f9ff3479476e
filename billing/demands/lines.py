"""The lines of a demand, as callers give them and as operations add them."""

from collections.abc import Sequence
from decimal import Decimal

from billing.config.services import ROUND_OFF, Service
from billing.config.tenant import Config
from billing.demands.characteristics import Characteristics, checked_characteristics
from billing.errors import Code, Refusal, Refusals
from billing.inputs import Input, Key, Money, Name
from billing.rules.money import round_off, total
from models.base import ZERO
from models.db.light_rows import light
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
    distribution_code: Key | None = None
    """On a demand: the general ledger code to credit, in place of the head's."""
    show_on_bill: bool | None = None
    """On a demand: false keeps the line off the printed bill. It is still owed."""
    in_summary: bool | None = None
    """On a demand: true prints it as a detail of a summary line."""
    memo_only: bool | None = None
    """On a demand: true prints its amount, which is neither owed nor posted."""
    characteristics: Characteristics | None = None
    """On a demand: values of the tenant's own types."""

    @property
    def is_plain(self) -> bool:
        return not self.model_dump(exclude={"tax_head", "amount", "description"}, exclude_none=True)


def check_lines(
    config: Config, code: str, lines: Sequence[LineInput], *, plain: bool = False
) -> None:
    """`plain` lines name each head once, and carry only an amount and a description."""
    service, refusals, seen = config.services[code], Refusals(), set()
    for n, line in enumerate(lines):
        with refusals.at("lines", n):
            if line.tax_head not in service.tax_heads:
                known = ", ".join(list(service.tax_heads)[:20])
                message = f"{service.name} has no tax head '{line.tax_head}'. Use one of: {known}."
                raise Refusal(Code.UNKNOWN_TAX_HEAD, message, "tax_head")
            if plain and line.tax_head in seen:
                raise Refusal(Code.INVALID_INPUT, f"Give '{line.tax_head}' once.", "tax_head")
            if plain and not line.is_plain:
                raise Refusal(Code.INVALID_INPUT, "Give only taxHead, amount and description.")
            if line.distribution_code not in (None, *config.revenue_codes):
                message = f"Use one of: {', '.join(sorted(config.revenue_codes))}."
                raise Refusal(Code.INVALID_INPUT, message, "distribution_code")
            checked_characteristics(config, "LINE", line.characteristics)
            seen.add(line.tax_head)
    refusals.raise_any()


def new_line(
    demand: Demand, tax_head: str, amount: Decimal, kind: LineKind, description: str | None = None
) -> DemandLine:
    return light(DemandLine)(
        account_id=demand.account_id,
        demand_id=demand.id,
        service=demand.service,
        tax_head=tax_head,
        kind=kind,
        amount=amount,
        description=description,
    )


def line_from(demand: Demand, input: LineInput, kind: LineKind) -> DemandLine:
    line = new_line(demand, input.tax_head, input.amount, kind, input.description)
    line.distribution_code = input.distribution_code
    line.show_on_bill, line.in_summary = input.show_on_bill is not False, bool(input.in_summary)
    line.characteristics = {c.type: c.value for c in input.characteristics or ()} or None
    if input.memo_only:
        line.amount, line.memo_amount = ZERO, input.amount
    return line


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
