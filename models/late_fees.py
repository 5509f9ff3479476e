"""What a bill shows of late fees, and of recalculations."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from models.base import AccountRow, Choice, index, json_column, ref, related

if TYPE_CHECKING:
    from models.accounts import Account
    from models.bills import Bill
    from models.demands import Demand


class LateFeeStatus(Choice):
    """Whether a late fee is still the tenant's to collect."""

    ACTIVE = "ACTIVE", "It is still the tenant's to collect."
    INACTIVE = "INACTIVE", "It went to a collector with its bill. Customers do not see it."


class LateFee(AccountRow, table=True):
    """The fees that one bill asks for on account of one overdue bill."""

    bill_id: int = ref("bill", index=True)
    overdue_bill_id: int = ref("bill", index=True)
    demand_id: int = ref("demand")
    interest_amount: Decimal
    penalty_amount: Decimal
    flat_fee_amount: Decimal
    late_fee_amount: Decimal
    status: LateFeeStatus = LateFeeStatus.ACTIVE
    created_at: datetime

    account: "Account" = related("LateFee.account_id")
    bill: "Bill" = related("LateFee.bill_id")
    overdue_bill: "Bill" = related("LateFee.overdue_bill_id")
    demand: "Demand" = related("LateFee.demand_id")

    constraints = (
        index("tenant_id", "id"),
        index("tenant_id", "late_fee_amount", "id"),
        index("tenant_id", "status", "id"),
        index("account_id", "id"),
    )


class RecalculationReason(Choice):
    """Why a bill's total was worked out again."""

    ORIGINAL_SITE_BILL = "ORIGINAL_SITE_BILL", "A manifest moved from this account to another."
    NEW_SITE_BILL = "NEW_SITE_BILL", "A manifest moved here from another account."
    SOFT_DELETE = "SOFT_DELETE", "A manifest was withdrawn."
    SENT_TO_COLLECTIONS = "SENT_TO_COLLECTIONS", "A debt that it carried went to a collector."


class Recalculation(AccountRow, table=True):
    bill_id: int = ref("bill", index=True)
    # Not a foreign key: an item that was never frozen is deleted.
    bill_item_id: int | None = None
    reason: RecalculationReason
    amount: Decimal
    created_at: datetime
    # For a debt that went to a collector: `amount` by part of the bill, so that it can be put back.
    parts: Any | None = json_column()

    bill: "Bill" = related("Recalculation.bill_id")
