"""Demand, collection and balance, by service and tax head."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from sqlalchemy import Select, Subquery, select
from sqlmodel import and_, case, col, func, not_, or_

from billing.core.session import CallerContext
from billing.errors import Code, Refusal
from billing.inputs import Day
from billing.reports.selection import DEMAND, ReportInput, Selection
from billing.reports.unbilled import UnbilledHead, unbilled_by_head
from billing.rules.money import total
from models.db.statements import param
from models.demands import DemandKind, LineKind

_IN_PERIOD = col(DEMAND.period_from).between(param("first"), param("last"))


@lru_cache(maxsize=256)
def _by_head(billed: Subquery) -> Select[*tuple[Any, ...]]:
    """Demand, collection and balance, with the service and the tax head.

    A write-off and a refund are lines only so that the books add up. Settled, they are neither
    demand nor collection; if a reversed payment opens one again, it is owed like any other.
    What a recovery collects was demanded once already, so it only lowers what was cleared.
    """
    line = billed.c
    kinds = line.service, line.tax_head, line.demand_kind, line.kind
    sums = (func.sum(each).label(each.name) for each in (line.amount, line.collected, line.paid))
    part = (
        select(*kinds, *sums)
        .group_by(line.demand_id, *kinds)
        .having(func.bool_or(or_(line.amount != 0, line.collected != 0)))
        .subquery("part")
        .c
    )
    head, balance = (part.service, part.tax_head), part.amount - part.collected
    demand = case((part.demand_kind == DemandKind.RECOVERY, balance), else_=part.amount)
    only_for_the_books = or_(part.kind == LineKind.GIVEN_UP, part.demand_kind == DemandKind.REFUND)
    return (
        select(func.sum(demand), func.sum(part.paid), func.sum(balance), *head)
        .where(not_(and_(only_for_the_books, part.amount == part.collected)))
        .group_by(*head)
        .order_by(*head)
    )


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
    selection = selection.narrowed(_IN_PERIOD, first=first, last=last)
    statement = _by_head(selection.billed(settled_too=True))
    records = await session.db.records(statement, **selection.params)
    lines = [HeadFigures(*record) for record in records]
    as_of = input.as_of or session.today
    return DemandCollectionBalance(lines, as_of, await unbilled_by_head(session, selection))
