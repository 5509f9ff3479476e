"""Demands that were raised and that no bill has put in the balance."""

from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal

from billing.core.session import CallerContext
from billing.reports.selection import COUNTED_THEN, Selection
from billing.rules.periods import DAY

# An unbilled demand keeps no history, so it counts with the lines that it was first billed with,
# or else with those that it has now.
_UNBILLED_THEN = f"""
    d.kind in ('CHARGE', 'RATED') and d.created_at < :day_ends
    and (d.status <> 'CANCELLED' or d.updated_at >= :day_ends)
    and (t.booked_on is null or t.booked_on > :as_of and t.kind <> 'GIVEN_UP' and not exists (
        select from demand_line l where l.demand_id = d.id and l.booked_on < t.booked_on))
    and not exists (
        select from reversed_amount r
        where r.demand_id = d.id and r.amount <> 0 and {COUNTED_THEN.format(t="r")})"""


@dataclass(frozen=True)
class UnbilledHead:
    service: str
    tax_head: str
    amount: Decimal


async def unbilled_by_head(session: CallerContext, selection: Selection) -> list[UnbilledHead]:
    unbilled, day_ends = "d.status = 'UNBILLED'", None
    if selection.as_of is not None:
        unbilled = _UNBILLED_THEN
        day_ends = datetime.combine(selection.as_of + DAY, time.min, session.config.zone)
    records = await session.db.records(
        "select t.service, t.tax_head, sum(t.amount)"
        " from demand_line t join demand d on d.id = t.demand_id"
        f" where {selection.where} and {unbilled}"
        " group by 1, 2 having sum(t.amount) <> 0 order by 1, 2",
        **selection.params,
        day_ends=day_ends,
    )
    return [UnbilledHead(*record) for record in records]
