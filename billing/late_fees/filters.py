"""What the search for late fees can filter and order by."""

from functools import lru_cache
from typing import Annotated

from sqlalchemy import exists
from sqlalchemy.orm import aliased
from sqlmodel import col

from auth.permissions import Permission
from auth.scope import in_scope
from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Conditions, Ordering, Where
from billing.core.session import CallerContext
from billing.inputs import IdOf, Moment, Money
from models.bills import Bill
from models.db.statements import Condition
from models.late_fees import LateFee, LateFeeStatus

_BillId = Annotated[int, IdOf(Bill)]
_overdue = aliased(Bill, name="overdue_bill")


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

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if not session.caller.may(Permission.BILL_READ_INTERNAL, ()):
            # A cancelled bill keeps its fees, and the bill that was late can then be reopened.
            conditions.append(_overdue_bill_is(in_scope(session.caller, _overdue)))
        return conditions, params


@lru_cache(maxsize=256)
def _overdue_bill_is(readable: Condition) -> Condition:
    found = exists().where(col(_overdue.id) == LateFee.overdue_bill_id, readable)
    return found.correlate_except(_overdue)


class LateFeeOrder(Ordering):
    """The order of late fees."""

    NEWEST_FIRST = "-id", "The last put on a bill comes first."
    OLDEST_FIRST = "id", "The first put on a bill comes first."
    LARGEST_FIRST = "-late_fee_amount", "The largest `lateFeeAmount` comes first."
