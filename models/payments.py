"""Payments, what they paid, and refunds."""

from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Optional

from sqlalchemy import UniqueConstraint

from models.base import (
    ZERO,
    AccountRow,
    Choice,
    check,
    index,
    index_where_set,
    json_column,
    optional_ref,
    ref,
    related,
)

if TYPE_CHECKING:
    from models.accounts import Account
    from models.bills import Bill
    from models.demands import Demand, DemandLine


class PaymentMethod(Choice):
    """How money moved."""

    CASH = "CASH", "Notes and coins."
    CHEQUE = "CHEQUE", "A cheque."
    DEMAND_DRAFT = "DEMAND_DRAFT", "A bank draft."
    CARD = "CARD", "A credit or debit card."
    ACH = "ACH", "A direct debit."
    BANK_TRANSFER = "BANK_TRANSFER", "A transfer that the payer sent."
    OUT_OF_BAND = "OUT_OF_BAND", "Paid elsewhere and recorded by staff."


class PaymentStatus(Choice):
    """Where a payment stands."""

    PENDING = "PENDING", "Announced, and not in the ledger yet."
    SETTLED = "SETTLED", "The money was received and apportioned."
    FAILED = "FAILED", "It was pending, and the money never came."
    CANCELLED = "CANCELLED", "Recorded in error, and reversed."
    DISHONOURED = "DISHONOURED", "Returned by the bank, and reversed."


class Payment(AccountRow, table=True):
    bill_id: int | None = optional_ref("bill")
    # Whether the payer named that bill, so that what it asked for is paid first.
    names_bill: bool = False
    receipt_number: str | None = None
    status: PaymentStatus = PaymentStatus.PENDING
    amount: Decimal
    # What is left of it after its allocations.
    credit: Decimal = ZERO
    method: PaymentMethod
    reference: str | None = None
    paid_by: str | None = None
    # The name of the key that recorded it.
    taken_by: str | None = None
    automatic: bool = False
    # It counts for lateness from this day, once it settles.
    received_on: date
    # The accounting date of its ledger entry: later than that if the period was closed.
    booked_on: date | None = None
    # The day on which it fails if it is still pending.
    lapses_on: date | None = None
    transferred_to_id: int | None = optional_ref("payment")
    # The account's name and address when it settled, and what it paid then.
    recipient_name: str | None = None
    recipient_address: str | None = None
    receipt: Any | None = json_column()
    meta: Any | None = json_column()
    cancel_reason: str | None = None
    created_at: datetime
    settled_at: datetime | None = None
    updated_at: datetime

    account: "Account" = related("Payment.account_id")
    bill: Optional["Bill"] = related("Payment.bill_id")
    transferred_to: Optional["Payment"] = related("Payment.transferred_to_id", same_table=True)
    allocations: list["Allocation"] = related("Allocation.payment_id")

    constraints = (
        UniqueConstraint("tenant_id", "receipt_number"),
        index("tenant_id", "id"),
        index("account_id", "id"),
        index("tenant_id", "status", "id"),
        index("tenant_id", "amount", "id"),
        index("account_id", where="credit > 0 or status = 'PENDING'", name="payment_live_idx"),
        index("tenant_id", "reference", where="reference is not null"),
        index("tenant_id", "received_on", "id"),
        index("tenant_id", "lapses_on", where="status = 'PENDING' and lapses_on is not null"),
        index_where_set("bill_id"),
        index_where_set("transferred_to_id"),
        check("amount_positive", "amount > 0"),
        check("credit_not_negative", "credit >= 0"),
    )

    @property
    def named_bill_id(self) -> int | None:
        return self.bill_id if self.names_bill else None


class Allocation(AccountRow, table=True):
    """Money put on a line. Without a payment, lines of opposite sign settled each other."""

    payment_id: int | None = optional_ref("payment")
    demand_id: int = ref("demand", index=True)
    line_id: int = ref("demand_line", index=True)
    service: str
    tax_head: str
    amount: Decimal
    # The accounting date from which it counts: never before its line's or its payment's.
    booked_on: date

    payment: Optional["Payment"] = related("Allocation.payment_id")
    demand: "Demand" = related("Allocation.demand_id")
    line: "DemandLine" = related("Allocation.line_id")

    constraints = (
        index_where_set("payment_id"),
        index("account_id", where="payment_id is null", name="allocation_offset_idx"),
    )


class Refund(AccountRow, table=True):
    demand_id: int = ref("demand")
    number: str
    amount: Decimal
    method: PaymentMethod
    reference: str | None = None
    reason: str
    created_at: datetime

    account: "Account" = related("Refund.account_id")
    demand: "Demand" = related("Refund.demand_id")

    constraints = (
        UniqueConstraint("tenant_id", "number"),
        index("account_id", "id"),
        check("amount_positive", "amount > 0"),
    )
