"""Demand, collection and balance, by service and tax head."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from billing.core.session import CallerContext
from billing.errors import Code, Refusal
from billing.inputs import Day
from billing.reports.selection import ReportInput, Selection
from billing.reports.unbilled import UnbilledHead, unbilled_by_head
from billing.rules.money import total

# A write-off and a refund are lines only so that the books add up. Settled, they are neither
# demand nor collection; if a reversed payment opens one again, it is owed like any other.
# What a recovery collects was demanded once already, so it only lowers what was cleared.
_LINES = """
    select sum(case when demand_kind = 'RECOVERY' then amount - collected else amount end),
        sum(paid), sum(amount - collected), service, tax_head
    from (
        select service, tax_head, demand_kind, kind,
            sum(amount) as amount, sum(collected) as collected, sum(paid) as paid
        from ({billed}) t group by demand_id, 1, 2, 3, 4
        having bool_or(amount <> 0 or collected <> 0)
    ) t
    where not ((kind = 'GIVEN_UP' or demand_kind = 'REFUND') and amount = collected)
    group by 4, 5 order by 4, 5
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
    as_of: date | None = None
    unbilled_lines: Sequence[UnbilledHead] = ()

    @property
    def unbilled(self) -> Decimal:
        return total(line.amount for line in self.unbilled_lines)

    @property
    def totals(self) -> Figures:
        return Figures(
            total(line.demand for line in self.lines),
            total(line.collection for line in self.lines),
            total(line.balance for line in self.lines),
        )


async def demand_collection_balance(
    session: CallerContext, input: DemandCollectionBalanceInput
) -> DemandCollectionBalance:
    first, last = input.period_from or date.min, input.period_to or date.max
    if first > last:
        raise Refusal(Code.INVALID_INPUT, "It is before periodFrom.", "period_to")
    selection = await Selection.of(session, input)
    selection = replace(
        selection,
        where=f"{selection.where} and d.period_from between :first and :last",
        params=selection.params | {"first": first, "last": last},
    )
    sql = _LINES.format(billed=selection.billed(settled_too=True))
    lines = [HeadFigures(*record) for record in await session.db.records(sql, **selection.params)]
    as_of = input.as_of or session.today
    return DemandCollectionBalance(lines, as_of, await unbilled_by_head(session, selection))
