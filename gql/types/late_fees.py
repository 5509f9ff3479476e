"""Late fees and recalculations, as a bill shows them."""

from datetime import datetime
from decimal import Decimal

import models
from gql.fields import Node, belongs_to, field, node, object_type
from gql.types.lazy import LazyBill, LazyItem
from models.late_fees import LateFeeStatus, RecalculationReason


@node(models.LateFee)
class LateFee(Node):
    """The unpaid fees, over all its months so far, of one overdue bill."""

    bill: LazyBill = belongs_to(models.Bill, "bill_id", "The bill that asks for the fees.")
    overdue_bill: LazyBill = belongs_to(models.Bill, "overdue_bill_id", "The bill that is late.")
    interest_amount: Decimal = field("The interest.")
    penalty_amount: Decimal = field("The penalty.")
    flat_fee_amount: Decimal = field("The flat fees.")
    late_fee_amount: Decimal = field("The three together.")
    status: LateFeeStatus = field("Whether it is still the tenant's to collect.")
    created_at: datetime = field("When it was put on the bill.", name="createdDate")


@object_type
class Recalculation:
    """A change to a bill's total because a charge moved elsewhere."""

    reason: RecalculationReason = field(
        "The reason why the total changed.", name="recalculationReason"
    )
    amount: Decimal = field("What it added to the total: negative if it took away.")
    bill_item: LazyItem | None = belongs_to(
        models.BillItem, "bill_item_id", "The item, if it is kept."
    )
    created_at: datetime = field("The time at which the total changed.", name="createdDate")
