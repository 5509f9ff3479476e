"""What the search for revisions can filter and order by."""

from typing import Annotated

from sqlmodel import col

from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Conditions, Ordering, Where
from billing.core.session import CallerContext
from billing.inputs import IdOf, Moment, Money
from models.bills import AdjustmentType, Bill, Revision, RevisionAmountType

# A reopened bill counts its earlier revisions among its adjustments, and no longer lists them.
LISTED_ON_ITS_BILL = ~col(Revision.absorbed)


class RevisionFilter(OfAccount, OfConsumer):
    """Which revisions to find. Every field given must match."""

    model = Revision
    ranges = (("amount_from", "amount_to"), ("created_from", "created_to"))

    bill: Annotated[
        Annotated[int, IdOf(Bill)] | None, Where(lambda value: col(Revision.bill_id) == value)
    ] = None
    """The bill that was revised."""
    adjustment_type: Annotated[
        AdjustmentType | None, Where(lambda value: col(Revision.adjustment_type) == value)
    ] = None
    """The direction of the change."""
    amount_type: Annotated[
        RevisionAmountType | None, Where(lambda value: col(Revision.amount_type) == value)
    ] = None
    """The part of the total that changed."""
    amount_from: Annotated[Money | None, Where(lambda value: col(Revision.amount) >= value)] = None
    """The change is at least this much, in either direction."""
    amount_to: Annotated[Money | None, Where(lambda value: col(Revision.amount) <= value)] = None
    """The change is at most this much, in either direction."""
    created_from: Annotated[
        Moment | None, Where(lambda value: col(Revision.created_at) >= value)
    ] = None
    """It was made at or after this time."""
    created_to: Annotated[Moment | None, Where(lambda value: col(Revision.created_at) <= value)] = (
        None
    )
    """It was made at or before this time."""

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        return [*conditions, LISTED_ON_ITS_BILL], params


class RevisionOrder(Ordering):
    """The order of revisions."""

    NEWEST_FIRST = "-id", "The last made comes first."
    OLDEST_FIRST = "id", "The first made comes first."
    LARGEST_FIRST = "-amount", "The largest change comes first, whatever its direction."
