"""Demands and their lines: everything that is owed."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from models.base import (
    ZERO,
    AccountRow,
    Choice,
    array_column,
    check,
    index,
    index_where_set,
    json_column,
    optional_ref,
    ref,
)


class DemandStatus(Choice):
    """Where a demand stands."""

    UNBILLED = "UNBILLED", "Not in the balance yet: no bill item for it is frozen."
    OPEN = "OPEN", "In the balance, with a line that is not settled."
    PAID = "PAID", "Billed, with every line settled."
    CANCELLED = "CANCELLED", "Withdrawn."


class DemandKind(Choice):
    """Where a demand came from."""

    CHARGE = "CHARGE", "Raised by a caller."
    RATED = "RATED", "A period of an obligation, priced by its rate."
    REVISION = "REVISION", "A manual revision of a bill."
    LATE_FEE = "LATE_FEE", "The fees of one overdue bill."
    REFUND = "REFUND", "Credit paid back. It is owed only if the payment behind it is reversed."


class LineKind(Choice):
    """Why a line is on its demand."""

    CHARGE = "CHARGE", "It came with the demand, or was added before billing."
    RATED = "RATED", "A rate worked it out."
    REVISION = "REVISION", "It changes the demand after billing."
    AMENDMENT = "AMENDMENT", "An approved amendment added it."
    ROUND_OFF = "ROUND_OFF", "It brings the demand to whole units of the currency."
    GIVEN_UP = "GIVEN_UP", "It clears a debt that was written off or handed to a collector."


class Demand(AccountRow, table=True):
    obligation_id: int = ref("obligation")
    service: str
    kind: DemandKind = DemandKind.CHARGE
    status: DemandStatus = DemandStatus.UNBILLED
    period_from: date
    period_to: date
    description: str | None = None
    meta: Any | None = json_column()
    # For a rate to price when the demand is billed, by code.
    quantities: Any | None = json_column()
    disputed: bool = False
    amount: Decimal = ZERO
    collected_amount: Decimal = ZERO
    # The bill that first asked for it, and that bill's due date.
    bill_id: int | None = optional_ref("bill")
    due_date: date | None = None
    overdue_bill_id: int | None = optional_ref("bill")
    cancel_reason: str | None = None
    created_at: datetime
    updated_at: datetime

    constraints = (
        index("tenant_id", "id"),
        index("tenant_id", "status", "id"),
        index("tenant_id", "period_from", "id"),
        index("account_id", "status"),
        index("obligation_id", "period_from"),
        index_where_set("bill_id"),
        index_where_set("overdue_bill_id"),
        check("period_in_order", "period_from <= period_to"),
    )

    @property
    def takes_an_item(self) -> bool:
        """The other kinds enter the balance as soon as they are made."""
        return self.kind in (DemandKind.CHARGE, DemandKind.RATED)

    @property
    def billed(self) -> bool:
        return self.status in (DemandStatus.OPEN, DemandStatus.PAID)


class DemandLine(AccountRow, table=True):
    demand_id: int = ref("demand", index=True)
    service: str
    tax_head: str
    kind: LineKind = LineKind.CHARGE
    description: str | None = None
    amount: Decimal
    collected_amount: Decimal = ZERO
    # A memo-only line shows this amount and owes nothing.
    memo_amount: Decimal | None = None
    distribution_code: str | None = None
    show_on_bill: bool = True
    in_summary: bool = False
    characteristics: Any | None = json_column()
    amendment_id: int | None = optional_ref("amendment")
    # The bills that asked for this line while it was open.
    asked_by: Sequence[int] = array_column(int)

    constraints = (
        check(
            "not_over_collected",
            "collected_amount between least(amount, 0) and greatest(amount, 0)",
        ),
    )

    @property
    def open_amount(self) -> Decimal:
        return self.amount - self.collected_amount
