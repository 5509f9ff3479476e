"""What the searches for bills and items can filter and order by."""

from typing import Annotated

from sqlalchemy import false
from sqlmodel import col, func

from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Ordering, Where
from billing.inputs import Day, IdOf, Key, Moment
from models.bills import Bill, BillingException, BillItem, BillItemStatus, BillStatus
from models.db.statements import constant

_TOTAL_CHANGED = func.coalesce(col(Bill.total_amount) != Bill.original_amount, false())
_ERROR_CODE = col(BillingException.error).op("->>")(constant("code"))


class BillFilter(OfAccount, OfConsumer):
    """Which bills to find. Every field given must match."""

    model = Bill
    ranges = (("due_from", "due_to"), ("updated_from", "updated_to"))

    status: Annotated[BillStatus | None, Where(lambda value: col(Bill.status) == value)] = None
    """The status."""
    number: Annotated[Key | None, Where(lambda value: col(Bill.number) == value)] = None
    """The bill's number."""
    due_from: Annotated[Day | None, Where(lambda value: col(Bill.due_date) >= value)] = None
    """Due on or after this day."""
    due_to: Annotated[Day | None, Where(lambda value: col(Bill.due_date) <= value)] = None
    """Due on or before this day."""
    updated_from: Annotated[Moment | None, Where(lambda value: col(Bill.updated_at) >= value)] = (
        None
    )
    """Last changed at or after this time."""
    updated_to: Annotated[Moment | None, Where(lambda value: col(Bill.updated_at) <= value)] = None
    """Last changed at or before this time."""
    total_amount_changed: Annotated[bool | None, Where(lambda value: value == _TOTAL_CHANGED)] = (
        None
    )
    """Whether the total differs from the one issued."""


class BillOrder(Ordering):
    """The order of bills."""

    NEWEST_FIRST = "-id", "The last opened comes first."
    OLDEST_FIRST = "id", "The first opened comes first."
    UPDATED_EARLIEST_FIRST = "updated_at", "By the time of the last change."
    UPDATED_LATEST_FIRST = "-updated_at", "By the time of the last change, backwards."
    LARGEST_DUE_FIRST = "-amount_due", "By the amount due, backwards."


class BillItemFilter(OfAccount, OfConsumer):
    """Which bill items to find. Every field given must match."""

    model = BillItem
    ranges = (("period_from", "period_to"),)

    bill: Annotated[
        Annotated[int, IdOf(Bill)] | None, Where(lambda value: col(BillItem.bill_id) == value)
    ] = None
    """The bill."""
    status: Annotated[BillItemStatus | None, Where(lambda value: col(BillItem.status) == value)] = (
        None
    )
    """The status."""
    period_from: Annotated[Day | None, Where(lambda value: col(BillItem.period_to) >= value)] = None
    """Its period ends on or after this day."""
    period_to: Annotated[Day | None, Where(lambda value: col(BillItem.period_from) <= value)] = None
    """Its period starts on or before this day."""


class BillItemOrder(Ordering):
    """The order of bill items."""

    NEWEST_FIRST = "-id", "The last generated comes first."
    OLDEST_FIRST = "id", "The first generated comes first."
    EARLIEST_PERIOD_FIRST = "period_from", "By the start of the period."
    LATEST_PERIOD_FIRST = "-period_from", "By the start of the period, backwards."


class BillingExceptionFilter(OfAccount):
    """Which exceptions to find. Every field given must match."""

    model = BillingException

    code: Annotated[Key | None, Where(lambda value: value == _ERROR_CODE)] = None
    """The error's code, such as ADDRESS_MISSING."""
