"""Figures about bills that are worked out from their items when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from sqlalchemy import Integer
from sqlmodel import case, cast, col, func, or_, select

from billing.core.session import CallerContext
from models.base import ZERO
from models.bills import BillItem
from models.db.statements import constant, is_in, param
from models.demands import Demand, DemandStatus

_state = case(
    (col(Demand.status) == DemandStatus.PAID, constant("matched")),
    (col(Demand.disputed), constant("disputed")),
    (col(Demand.collected_amount) > 0, constant("part_matched")),
    else_=constant("unmatched"),
)
_MATCHES = (
    select(Demand.bill_id, _state, func.count(), func.sum(Demand.amount))
    .where(is_in(Demand.bill_id, param("ids")))
    .group_by(col(Demand.bill_id), _state)
)

_rebilled, _cancelled = BillItem.rebilled_after_completion, BillItem.cancelled_after_completion
_sign = cast(_rebilled, Integer) - cast(_cancelled, Integer)
_CHANGES = (
    select(BillItem.bill_id, func.sum(BillItem.amount * _sign))
    .where(is_in(BillItem.bill_id, param("ids")), or_(_rebilled, _cancelled))
    .group_by(col(BillItem.bill_id))
)


@dataclass(frozen=True)
class Tally:
    count: int = 0
    amount: Decimal = ZERO


@dataclass(frozen=True)
class Matches:
    matched: Tally = Tally()
    part_matched: Tally = Tally()
    unmatched: Tally = Tally()
    disputed: Tally = Tally()


async def matches(session: CallerContext, bill_ids: Sequence[int]) -> list[Matches]:
    """How far the payments match each bill's own charges."""
    records = await session.db.records(_MATCHES, ids=bill_ids)
    found: dict[int, dict[str, Tally]] = {bill_id: {} for bill_id in bill_ids}
    for bill_id, state, count, amount in records:
        found[bill_id][state] = Tally(count, amount)
    return [Matches(**found[bill_id]) for bill_id in bill_ids]


async def changes_after_completion(
    session: CallerContext, bill_ids: Sequence[int]
) -> list[Decimal | None]:
    records = await session.db.records(_CHANGES, ids=bill_ids)
    return list(map(dict(records).get, bill_ids))
