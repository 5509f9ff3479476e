"""What the search for demands can filter and order by."""

from typing import Annotated

from sqlmodel import col

from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Ordering, Where
from billing.inputs import Day
from models.demands import Demand, DemandKind, DemandStatus


class DemandFilter(OfAccount, OfConsumer):
    """Which demands to find. Every field given must match."""

    model = Demand
    ranges = (("period_from", "period_to"),)

    status: Annotated[DemandStatus | None, Where(lambda value: col(Demand.status) == value)] = None
    """The status."""
    kind: Annotated[DemandKind | None, Where(lambda value: col(Demand.kind) == value)] = None
    """Where it came from."""
    period_from: Annotated[Day | None, Where(lambda value: col(Demand.period_to) >= value)] = None
    """Its period ends on or after this day."""
    period_to: Annotated[Day | None, Where(lambda value: col(Demand.period_from) <= value)] = None
    """Its period starts on or before this day."""


class DemandOrder(Ordering):
    """The order of demands."""

    NEWEST_FIRST = "-id", "The last raised comes first."
    OLDEST_FIRST = "id", "The first raised comes first."
    EARLIEST_PERIOD_FIRST = "period_from", "By the start of the period."
    LATEST_PERIOD_FIRST = "-period_from", "By the start of the period, backwards."
