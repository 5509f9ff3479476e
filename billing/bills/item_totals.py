"""Figures about bills that are worked out from their items when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from billing.core.session import CallerContext
from models.base import ZERO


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
    records = await session.db.records(
        """
        select bill_id, case when status = 'PAID' then 'matched' when disputed then 'disputed'
            when collected_amount > 0 then 'part_matched' else 'unmatched' end, count(*), sum(amount)
        from demand where bill_id = any(:ids) group by 1, 2
        """,
        ids=bill_ids,
    )
    found: dict[int, dict[str, Tally]] = {bill_id: {} for bill_id in bill_ids}
    for bill_id, state, count, amount in records:
        found[bill_id][state] = Tally(count, amount)
    return [Matches(**found[bill_id]) for bill_id in bill_ids]


async def changes_after_completion(
    session: CallerContext, bill_ids: Sequence[int]
) -> list[Decimal | None]:
    records = await session.db.records(
        """
        select bill_id, sum(amount * (rebilled_after_completion::int - cancelled_after_completion::int))
        from bill_item where bill_id = any(:ids)
            and (rebilled_after_completion or cancelled_after_completion) group by 1
        """,
        ids=bill_ids,
    )
    return list(map(dict(records).get, bill_ids))
