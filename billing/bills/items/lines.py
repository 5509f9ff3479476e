"""The lines that an item keeps, so that it explains its amount whatever changes later."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, ConfigDict

from billing.rules.rating import RatedLine
from models.bills import BillItem
from models.demands import DemandLine, LineKind


class ItemLine(BaseModel):
    model_config = ConfigDict(frozen=True)

    service: str
    tax_head: str
    amount: Decimal
    kind: LineKind = LineKind.CHARGE
    description: str | None = None
    distribution_code: str | None = None
    show_on_bill: bool = True
    in_summary: bool = False
    memo_only: bool = False
    characteristics: Mapping[str, str] | None = None
    # How a rate arrived at the amount.
    rate: str | None = None
    calculation: str | None = None
    period_from: date | None = None
    period_to: date | None = None
    quantity_code: str | None = None
    quantity: Decimal | None = None
    price: Decimal | None = None
    base_amount: Decimal | None = None


def lines_of(item: BillItem) -> list[ItemLine]:
    return [ItemLine(service=item.service, **stored) for stored in item.lines]


def from_demand(line: DemandLine) -> dict[str, Any]:
    memo = line.memo_amount is not None
    stored: dict[str, Any] = {
        "tax_head": line.tax_head,
        "amount": str(line.memo_amount if memo else line.amount),
    }
    for name in _KEPT:
        if (value := getattr(line, name)) != DemandLine.defaults[name]:
            stored[name] = value
    return stored | {"memo_only": True} if memo else stored


_KEPT = (
    "kind",
    "description",
    "distribution_code",
    "show_on_bill",
    "in_summary",
    "characteristics",
)


def from_rate(line: RatedLine) -> dict[str, Any]:
    values = {
        "tax_head": line.component.tax_head,
        "amount": line.amount,
        "kind": LineKind.RATED,
        "description": line.component.description,
        "rate": line.rate,
        "calculation": line.component.kind,
        "period_from": line.first,
        "period_to": line.last,
        "quantity_code": getattr(line.component, "quantity", None),
        "quantity": line.quantity,
        "price": line.price,
        "base_amount": line.base_amount,
    }
    return {name: str(value) for name, value in values.items() if value is not None}
