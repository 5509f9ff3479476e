"""Bills, with their items, dues and revisions."""

from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Optional

from sqlalchemy import Index, UniqueConstraint, text
from sqlalchemy.dialects.postgresql import ExcludeConstraint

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
from models.payments import PaymentMethod

if TYPE_CHECKING:
    from models.accounts import Account, Obligation
    from models.amendments import Amendment
    from models.demands import Demand
    from models.late_fees import LateFee, Recalculation
    from models.sending import Routing


class BillStatus(Choice):
    """Where a bill stands."""

    ACTIVE = "ACTIVE", "Still open for items. Customers never see it."
    READY_FOR_PAYMENT = "READY_FOR_PAYMENT", "The latest complete bill, with money due."
    IN_PROGRESS = "IN_PROGRESS", "A payment for it awaits settlement."
    UNPAID = "UNPAID", "Money is due, and a later bill carries it."
    PAID = "PAID", "Nothing that it asked for is open."
    SENT_TO_COLLECTIONS = "SENT_TO_COLLECTIONS", "Its debt, or all it carried, went to a collector."
    CREDIT = "CREDIT", "Its total is negative."
    ZERO_BALANCE = "ZERO_BALANCE", "Its total is zero."
    CANCELLED = "CANCELLED", "Withdrawn: its items are reversed and their demands unbilled."


class BillItemStatus(Choice):
    """Where a bill item stands."""

    INCOMPLETE = "INCOMPLETE", "It has not been priced yet."
    ERROR = "ERROR", "It could not be priced."
    FREEZABLE = "FREEZABLE", "Priced, and not in the ledger yet."
    FROZEN = "FROZEN", "Posted to the ledger."
    PENDING_CANCEL = "PENDING_CANCEL", "Still in the ledger, with a cancellation waiting."
    CANCELLED = "CANCELLED", "Reversed in the ledger."


class DuePurpose(Choice):
    """Whether a due is new on its bill."""

    CURRENT = "CURRENT", "First billed here, for the obligation's latest tax period."
    ARREAR = "ARREAR", "Carried from an earlier bill, or for an earlier tax period."


class RevisionAmountType(Choice):
    """The part of a bill's total that a revision changes."""

    CURRENT = "CURRENT", "The bill's own charges."
    PREVIOUS = "PREVIOUS", "The debt carried from earlier bills."
    LATE_FEE = "LATE_FEE", "The late fees as a whole."
    LATE_FEE_INTEREST = "LATE_FEE_INTEREST", "The interest among the late fees."
    LATE_FEE_PENALTY = "LATE_FEE_PENALTY", "The penalty among the late fees."
    LATE_FEE_FLAT_FEE = "LATE_FEE_FLAT_FEE", "The flat fee among the late fees."
    TOTAL = "TOTAL", "The bill as a whole."


class AdjustmentType(Choice):
    """The direction of a revision."""

    INCREASE = "INCREASE", "More is owed."
    DECREASE = "DECREASE", "Less is owed."
    FULL_PAYMENT = "FULL_PAYMENT", "The bill was paid some other way. Its total stays."


class AutomaticPaymentStatus(Choice):
    """Where a bill's automatic payment stands."""

    SCHEDULED = "SCHEDULED", "It will be made on its date."
    STOPPED = "STOPPED", "It was stopped."
    SENT = "SENT", "It became a pending payment, for the bank interface to settle."
    NOT_NEEDED = "NOT_NEEDED", "By its date nothing was due, or the account had left the scheme."
    REPLACED = "REPLACED", "A later bill restates the debt, and has taken the payment over."


def _at_most_one(name: str, column: str, where: str) -> ExcludeConstraint:
    # Unlike a unique index this is checked when the statement ends, so one statement can
    # retire a row and put another in its place.
    return ExcludeConstraint((column, "="), where=where, name=name, using="btree", deferrable=True)


class Bill(AccountRow, table=True):
    serial: int
    number: str | None = None
    status: BillStatus = BillStatus.ACTIVE
    previous_bill_id: int | None = optional_ref("bill")
    # Not a foreign key: checking one would make all of a run's workers lock the run's row.
    bill_run_id: int | None = None
    window_start: date | None = None
    # The first day of the month of activity that it covers.
    month: date
    bill_date: date | None = None
    due_date: date | None = None
    expires_at: datetime | None = None

    # The summary: set by completion, and by nothing else.
    previous_balance: Decimal = ZERO
    payments: Decimal = ZERO
    adjustments: Decimal = ZERO
    corrections: Decimal = ZERO
    current_charges: Decimal = ZERO
    original_amount: Decimal | None = None

    total_amount: Decimal = ZERO
    current_amount: Decimal = ZERO
    previous_amount: Decimal = ZERO
    previous_late_fee_amount: Decimal = ZERO
    previous_interest_amount: Decimal = ZERO
    previous_penalty_amount: Decimal = ZERO
    amount_due: Decimal = ZERO

    # Its yearly rate of late interest.
    interest_percent: Decimal | None = None
    # The configuration whose late fee policy it was issued under.
    policy_digest: str | None = None
    # The day on which some of its charges first went to a collector.
    sent_to_collections_on: date | None = None

    # The account's name and address when it was issued.
    recipient_name: str | None = None
    recipient_address: str | None = None

    paid_at: datetime | None = None
    paid_by: str | None = None
    payment_method: PaymentMethod | None = None
    automatic_payment_status: AutomaticPaymentStatus | None = None
    automatic_payment_date: date | None = None
    # Every obligation of the account had ended when it was issued.
    final: bool = False
    messages: Any = json_column(())
    characteristics: Any | None = json_column()
    # Why it could not be completed: a code, a cause and a remedy.
    error: Any | None = json_column()
    cancel_reason: str | None = None
    written_off_at: datetime | None = None
    created_at: datetime
    completed_at: datetime | None = None
    updated_at: datetime

    account: "Account" = related("Bill.account_id")
    previous_bill: Optional["Bill"] = related("Bill.previous_bill_id", same_table=True)
    items: list["BillItem"] = related("BillItem.bill_id")
    dues: list["BillDue"] = related("BillDue.bill_id")
    revisions: list["Revision"] = related("Revision.bill_id")
    late_fees: list["LateFee"] = related("LateFee.bill_id")
    recalculations: list["Recalculation"] = related("Recalculation.bill_id")
    routings: list["Routing"] = related("Routing.bill_id")

    constraints = (
        UniqueConstraint("tenant_id", "serial"),
        UniqueConstraint("tenant_id", "number"),
        index("tenant_id", "id"),
        index("tenant_id", "status", "id"),
        index("tenant_id", "updated_at", "id"),
        index("tenant_id", "amount_due", "id"),
        index("tenant_id", "due_date"),
        index("account_id", "id"),
        index(
            "account_id",
            where="status = 'ACTIVE' or amount_due > 0",
            name="bill_unsettled_idx",
        ),
        index_where_set("previous_bill_id"),
        index("bill_run_id", "id", where="bill_run_id is not null"),
        Index(
            "bill_one_in_a_window",
            "account_id",
            "window_start",
            unique=True,
            postgresql_where=text("window_start is not null and status <> 'CANCELLED'"),
        ),
        index(
            "tenant_id", "automatic_payment_date", where="automatic_payment_status = 'SCHEDULED'"
        ),
        index("tenant_id", where="error is not null", name="bill_error_idx"),
        _at_most_one("bill_one_active", "account_id", "status = 'ACTIVE'"),
        check("due_not_negative", "amount_due >= 0"),
        check(
            "parts_add_up",
            "total_amount = current_amount + previous_amount + previous_late_fee_amount",
        ),
    )

    @property
    def is_issued(self) -> bool:
        """Whether it is complete and was not withdrawn."""
        return self.status not in (BillStatus.ACTIVE, BillStatus.CANCELLED)

    @property
    def total_amount_changed(self) -> bool:
        return self.original_amount not in (None, self.total_amount)

    @property
    def previous_flat_fee_amount(self) -> Decimal:
        others = self.previous_interest_amount + self.previous_penalty_amount
        return self.previous_late_fee_amount - others

    @property
    def closed(self) -> bool:
        """Whether it was written off or went to a collector, so that it asks for nothing more."""
        return self.written_off_at is not None or self.status is BillStatus.SENT_TO_COLLECTIONS

    @property
    def given_up(self) -> bool:
        """Whether any of its debt was given up, so that it can no longer be corrected."""
        return self.closed or self.sent_to_collections_on is not None


class BillItem(AccountRow, table=True):
    bill_id: int = ref("bill")
    obligation_id: int = ref("obligation")
    demand_id: int | None = optional_ref("demand")
    service: str
    status: BillItemStatus = BillItemStatus.FREEZABLE
    period_from: date
    period_to: date
    description: str | None = None
    amount: Decimal = ZERO
    lines: Any = json_column(())
    # The quantities that it was priced with. Null if no rate prices it.
    quantities: Any | None = json_column()
    quantities_overridden: bool = False
    messages: Any = json_column(())
    error: Any | None = json_column()
    accounting_date: date | None = None
    rebill_of_id: int | None = optional_ref("bill_item")
    rebilled_after_completion: bool = False
    cancelled_after_completion: bool = False
    cancel_reason: str | None = None
    created_at: datetime
    frozen_at: datetime | None = None
    cancelled_at: datetime | None = None

    account: "Account" = related("BillItem.account_id")
    bill: "Bill" = related("BillItem.bill_id")
    obligation: "Obligation" = related("BillItem.obligation_id")
    demand: Optional["Demand"] = related("BillItem.demand_id")
    rebill_of: Optional["BillItem"] = related("BillItem.rebill_of_id", same_table=True)

    constraints = (
        index("tenant_id", "id"),
        index("tenant_id", "period_from", "id"),
        index("account_id", "id"),
        index("bill_id", "id"),
        index("demand_id"),
        index("obligation_id", "id"),
        index_where_set("rebill_of_id"),
        index("tenant_id", "id", where="status = 'ERROR'", name="bill_item_error_idx"),
        _at_most_one("bill_item_one_frozen", "demand_id", "status in ('FROZEN', 'PENDING_CANCEL')"),
    )

    @property
    def counted_amount(self) -> Decimal:
        """What it adds to the total of an ACTIVE bill."""
        counts = self.status in (BillItemStatus.FREEZABLE, BillItemStatus.FROZEN)
        return self.amount if counts else ZERO

    @property
    def posted(self) -> bool:
        """Whether it is in the ledger and not reversed."""
        return self.status in (BillItemStatus.FROZEN, BillItemStatus.PENDING_CANCEL)


class BillDue(AccountRow, table=True):
    bill_id: int = ref("bill", index=True)
    demand_id: int = ref("demand")
    service: str
    tax_head: str
    purpose: DuePurpose
    amount: Decimal

    bill: "Bill" = related("BillDue.bill_id")
    demand: "Demand" = related("BillDue.demand_id")


class Revision(AccountRow, table=True):
    bill_id: int = ref("bill", index=True)
    demand_id: int | None = optional_ref("demand")
    amendment_id: int | None = optional_ref("amendment")
    amount: Decimal
    amount_type: RevisionAmountType
    adjustment_type: AdjustmentType
    public_comments: str | None = None
    internal_comments: str | None = None
    # Once its bill is reopened, the next completion counts it among the adjustments.
    absorbed: bool = False
    created_at: datetime

    account: "Account" = related("Revision.account_id")
    bill: "Bill" = related("Revision.bill_id")
    demand: Optional["Demand"] = related("Revision.demand_id")
    amendment: Optional["Amendment"] = related("Revision.amendment_id")

    constraints = (
        index("tenant_id", "id"),
        index("tenant_id", "amount", "id"),
        index("account_id", "id"),
        check("amount_not_negative", "amount >= 0"),
    )


class BillingException(AccountRow, table=True):
    """A view of the bills and the items that have an error."""

    is_view = True

    bill_id: int
    bill_item_id: int | None
    error: Any = json_column()
