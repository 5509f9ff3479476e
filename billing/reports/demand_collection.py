"""Demand, collection and balance, by service and tax head."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from billing.errors import Code, Refusal
from billing.inputs import Day
from billing.reports.selection import ReportInput, Selection
from billing.rules.money import total
from billing.session import Session

# A write-off and a refund are lines only so that the books add up. Settled, they are neither
# demand nor collection; if a reversed payment opens one again, it is owed like any other.
_LINES = """
    select sum(t.amount), coalesce(sum(paid.amount), 0), sum(t.amount - t.collected_amount),
        t.service, t.tax_head
    from demand_line t join demand d on d.id = t.demand_id
    left join lateral (
        select sum(a.amount) as amount from allocation a
        where a.line_id = t.id and a.payment_id is not null
    ) paid on true
    where {where} and d.status in ('OPEN', 'PAID') and d.period_from between :first and :last
        and not ((t.kind = 'GIVEN_UP' or d.kind = 'REFUND') and t.amount = t.collected_amount)
    group by 4, 5 having bool_or(t.amount <> 0) order by 4, 5
"""


class DemandCollectionBalanceInput(ReportInput):
    """Which billed demands to add up."""

    period_from: Day | None = None
    """Only demands whose period starts on or after this day."""
    period_to: Day | None = None
    """Only demands whose period starts on or before this day."""


@dataclass(frozen=True)
class Figures:
    demand: Decimal
    collection: Decimal
    balance: Decimal

    @property
    def cleared(self) -> Decimal:
        return self.demand - self.collection - self.balance


@dataclass(frozen=True)
class HeadFigures(Figures):
    service: str
    tax_head: str


@dataclass(frozen=True)
class DemandCollectionBalance:
    lines: Sequence[HeadFigures]

    @property
    def totals(self) -> Figures:
        return Figures(
            total(line.demand for line in self.lines),
            total(line.collection for line in self.lines),
            total(line.balance for line in self.lines),
        )


async def demand_collection_balance(
    session: Session, input: DemandCollectionBalanceInput
) -> DemandCollectionBalance:
    first, last = input.period_from or date.min, input.period_to or date.max
    if first > last:
        raise Refusal(Code.INVALID_INPUT, "It is before periodFrom.", "period_to")
    selection = await Selection.of(session, input)
    records = await session.db.records(
        _LINES.format(where=selection.where), **selection.params, first=first, last=last
    )
    return DemandCollectionBalance([HeadFigures(*record) for record in records])
