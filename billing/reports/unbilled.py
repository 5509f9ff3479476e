"""Demands that were raised and that no bill has put in the balance."""

from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from functools import lru_cache

from sqlalchemy import Select
from sqlmodel import and_, col, func, or_, select

from billing.core.session import CallerContext
from billing.reports.selection import AS_OF, DEMAND, LINE, Selection, counted_then
from billing.rules.periods import DAY
from models.db.statements import Condition, param
from models.demands import DemandKind, DemandLine, DemandStatus, LineKind, ReversedAmount

_earlier_line = select(DemandLine.id).where(
    DemandLine.demand_id == DEMAND.id, col(DemandLine.booked_on) < LINE.booked_on
)
_reversed = select(ReversedAmount.id).where(
    ReversedAmount.demand_id == DEMAND.id, ReversedAmount.amount != 0, counted_then(ReversedAmount)
)
# An unbilled demand keeps no history, so it counts with the lines that it was first billed with,
# or else with those that it has now.
_UNBILLED_THEN = and_(
    col(DEMAND.kind).in_([DemandKind.CHARGE, DemandKind.RATED]),
    DEMAND.created_at < param("day_ends"),
    or_(DEMAND.status != DemandStatus.CANCELLED, DEMAND.updated_at >= param("day_ends")),
    or_(
        col(LINE.booked_on).is_(None),
        and_(col(LINE.booked_on) > AS_OF, LINE.kind != LineKind.GIVEN_UP, ~_earlier_line.exists()),
    ),
    ~_reversed.exists(),
)
_UNBILLED_NOW = col(DEMAND.status) == DemandStatus.UNBILLED


@lru_cache(maxsize=256)
def _by_head(*conditions: Condition) -> Select[str, str, Decimal]:
    head, amount = (LINE.service, LINE.tax_head), func.sum(LINE.amount)
    return (
        select(*head, amount)
        .join_from(LINE, DEMAND, col(DEMAND.id) == LINE.demand_id)
        .where(*conditions)
        .group_by(*head)
        .having(amount != 0)
        .order_by(*head)
    )


@dataclass(frozen=True)
class UnbilledHead:
    service: str
    tax_head: str
    amount: Decimal


async def unbilled_by_head(session: CallerContext, selection: Selection) -> list[UnbilledHead]:
    unbilled, day_ends = _UNBILLED_NOW, None
    if selection.as_of is not None:
        unbilled = _UNBILLED_THEN
        day_ends = datetime.combine(selection.as_of + DAY, time.min, session.config.zone)
    records = await session.db.records(
        _by_head(selection.condition, unbilled), **selection.params, day_ends=day_ends
    )
    return [UnbilledHead(*record) for record in records]
