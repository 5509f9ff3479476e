"""What the search for late fees can filter and order by."""

from typing import Annotated

from sqlmodel import col

from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Ordering, Where
from billing.inputs import IdOf, Moment, Money
from models.bills import Bill
from models.late_fees import LateFee, LateFeeStatus

_BillId = Annotated[int, IdOf(Bill)]


class LateFeeFilter(OfAccount, OfConsumer):
    """Which late fees to find. Every field given must match."""

    model = LateFee
    ranges = (("amount_from", "amount_to"), ("created_from", "created_to"))

    bill: Annotated[_BillId | None, Where(lambda value: col(LateFee.bill_id) == value)] = None
    """The bill that asks for the fees."""
    overdue_bill: Annotated[
        _BillId | None, Where(lambda value: col(LateFee.overdue_bill_id) == value)
    ] = None
    """The bill that is late."""
    status: Annotated[LateFeeStatus | None, Where(lambda value: col(LateFee.status) == value)] = (
        None
    )
    """Whether the fees are still the tenant's to collect."""
    amount_from: Annotated[
        Money | None, Where(lambda value: col(LateFee.late_fee_amount) >= value)
    ] = None
    """The fees together are at least this much."""
    amount_to: Annotated[
        Money | None, Where(lambda value: col(LateFee.late_fee_amount) <= value)
    ] = None
    """The fees together are at most this much."""
    created_from: Annotated[
        Moment | None, Where(lambda value: col(LateFee.created_at) >= value)
    ] = None
    """They were put on the bill at or after this time."""
    created_to: Annotated[Moment | None, Where(lambda value: col(LateFee.created_at) <= value)] = (
        None
    )
    """They were put on the bill at or before this time."""


class LateFeeOrder(Ordering):
    """The order of late fees."""

    NEWEST_FIRST = "-id", "The last put on a bill comes first."
    OLDEST_FIRST = "id", "The first put on a bill comes first."
    LARGEST_FIRST = "-late_fee_amount", "The largest `lateFeeAmount` comes first."
