"""Demands and their lines: everything that is owed."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Optional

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
    related,
)

if TYPE_CHECKING:
    from models.accounts import Account, Obligation
    from models.amendments import Amendment
    from models.bills import Bill
    from models.payments import Allocation


class DemandStatus(Choice):
    """Where a demand stands."""

    UNBILLED = "UNBILLED", "Not in the balance yet: no bill item for it is frozen."
    OPEN = "OPEN", "In the balance, with a line that is not settled."
    PAID = "PAID", "Billed, with every line settled."
    CANCELLED = "CANCELLED", "It was withdrawn."


class DemandKind(Choice):
    """Where a demand came from."""

    CHARGE = "CHARGE", "Raised by a caller."
    RATED = "RATED", "A period of an obligation, priced by its rate."
    REVISION = "REVISION", "A manual revision of a bill."
    LATE_FEE = "LATE_FEE", "The fees of one overdue bill."
    REFUND = "REFUND", "Credit paid back. It is owed only if the payment behind it is reversed."
    RECOVERY = "RECOVERY", "Debt that was written off, and that a payment has made good."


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
    # Lists of [first day, last day or null]: when it was disputed, and when it was off every
    # bill although its lines kept their dates.
    disputes: Any | None = json_column()
    pauses: Any | None = json_column()
    amount: Decimal = ZERO
    collected_amount: Decimal = ZERO
    # The bill that first asked for it, and that bill's due date.
    bill_id: int | None = optional_ref("bill")
    due_date: date | None = None
    overdue_bill_id: int | None = optional_ref("bill")
    # The charge that a manual revision changes, or that a recovery makes good.
    origin_id: int | None = optional_ref("demand")
    cancel_reason: str | None = None
    created_at: datetime
    updated_at: datetime

    account: "Account" = related("Demand.account_id")
    obligation: "Obligation" = related("Demand.obligation_id")
    bill: Optional["Bill"] = related("Demand.bill_id")
    overdue_bill: Optional["Bill"] = related("Demand.overdue_bill_id")
    origin: Optional["Demand"] = related("Demand.origin_id", same_table=True)
    lines: list["DemandLine"] = related("DemandLine.demand_id")

    constraints = (
        index("tenant_id", "id"),
        index("tenant_id", "status", "id"),
        index("tenant_id", "period_from", "id"),
        index("account_id", "status"),
        index("obligation_id", "period_from"),
        index_where_set("bill_id"),
        index_where_set("overdue_bill_id"),
        index_where_set("origin_id"),
        check("period_in_order", "period_from <= period_to"),
    )

    @property
    def takes_an_item(self) -> bool:
        """Whether it is billed by an item. The other kinds enter the balance at once."""
        return self.kind in (DemandKind.CHARGE, DemandKind.RATED)

    @property
    def is_charge(self) -> bool:
        """Whether it is for a service, unlike a fee, a refund or a recovery."""
        return self.takes_an_item or self.kind is DemandKind.REVISION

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
    # The accounting date of the entry that put it in the balance. Null while it is unbilled.
    booked_on: date | None = None
    # The day from which it counts for lateness. For a late fee, the day that it was assessed for.
    effective_on: date | None = None
    # For a charge that the customer was told of: the bill on which it accrues. Not a foreign
    # key, since it is written as often as `asked_by`.
    bill_id: int | None = None
    # It ages from here. Null until the customer is told of it.
    due_date: date | None = None
    # Its last day without a late fee. Null if it accrues none.
    late_after: date | None = None

    demand: "Demand" = related("DemandLine.demand_id")
    amendment: Optional["Amendment"] = related("DemandLine.amendment_id")
    allocations: list["Allocation"] = related("Allocation.line_id")

    constraints = (
        check(
            "not_over_collected",
            "collected_amount between least(amount, 0) and greatest(amount, 0)",
        ),
    )

    @property
    def open_amount(self) -> Decimal:
        return self.amount - self.collected_amount


class ReversedAmount(AccountRow, table=True):
    """A line or an allocation that was undone, kept so that reports on earlier days still add up.

    It counted on the accounting dates from `booked_on` to the day before `reversed_on`.
    """

    demand_id: int = ref("demand", index=True)
    service: str
    tax_head: str
    line_kind: LineKind
    due_date: date | None = None
    # For a line, its amount. For an allocation, zero.
    amount: Decimal = ZERO
    # For an allocation, its amount, and whether a payment made it.
    collected_amount: Decimal = ZERO
    by_payment: bool = False
    booked_on: date
    reversed_on: date

    demand: "Demand" = related("ReversedAmount.demand_id")

    constraints = (
        index("account_id"),
        index("tenant_id", "reversed_on"),
        check("counted_for_a_day", "booked_on < reversed_on"),
    )
