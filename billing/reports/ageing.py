"""What is owed, by how long it has been overdue."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from billing.core.session import CallerContext
from billing.reports.credit import credit_of
from billing.reports.selection import ReportInput, Selection
from billing.reports.unbilled import UnbilledHead, unbilled_by_head
from billing.rules.money import total

USUAL_BANDS = (30, 60, 90)


def _rising(ends: list[int]) -> list[int]:
    if any(earlier >= later for earlier, later in pairwise(ends)):
        raise ValueError("Each number of days must be greater than the one before")
    return ends


BandEnds = Annotated[
    list[Annotated[int, Field(ge=1, le=36_500)]],
    Field(min_length=1, max_length=12),
    AfterValidator(_rising),
]


class AgeingInput(ReportInput):
    """What to age, and in which bands."""

    bands: BandEnds | None = None
    """The days overdue at which the bands end: 30, 60 and 90 unless given, and at most 12."""


@dataclass(frozen=True)
class Band:
    from_days: int | None
    to_days: int | None

    @property
    def name(self) -> str:
        if self.from_days is None:
            return "Not overdue"
        if self.to_days is None:
            return f"Over {self.from_days - 1} days"
        return f"{self.from_days} to {self.to_days} days"


@dataclass(frozen=True)
class Aged:
    # One for each band.
    amounts: Sequence[Decimal]

    @property
    def total(self) -> Decimal:
        return total(self.amounts)


@dataclass(frozen=True)
class AgedHead(Aged):
    service: str
    tax_head: str


@dataclass(frozen=True)
class AgedAccount(Aged):
    account_id: int
    number: str
    name: str


@dataclass(frozen=True, eq=False)
class Ageing:
    """The question. Each way of grouping the answer is one statement, run when it is wanted."""

    session: CallerContext
    selection: Selection
    bands: Sequence[Band]

    @property
    def as_of(self) -> date:
        return self.selection.as_of or self.session.today

    async def by_head(self) -> list[AgedHead]:
        sql = f"{self._grouped('t.service, t.tax_head')} order by service, tax_head"
        return [AgedHead(amounts, *head) for *head, amounts, _ in await self._records(sql)]

    async def by_account(self, limit: int) -> list[AgedAccount]:
        """Those that owe most come first."""
        records = await self._records(
            f"select g.amounts, a.id, a.number, a.name from ({self._grouped('t.account_id')}) g"
            " join account a on a.id = g.account_id order by g.total desc, a.number limit :limit",
            limit=limit,
        )
        return [AgedAccount(*record) for record in records]

    async def credit(self) -> Decimal | None:
        return await credit_of(self.session, self.selection)

    async def unbilled(self) -> list[UnbilledHead]:
        return await unbilled_by_head(self.session, self.selection)

    def sum_of(self, rows: Sequence[Aged]) -> Aged:
        return Aged([total(row.amounts[n] for row in rows) for n in range(len(self.bands))])

    def _grouped(self, columns: str) -> str:
        sums = (f"coalesce(sum(open) filter (where band = {n}), 0)" for n in range(len(self.bands)))
        amounts = f"array[{', '.join(sums)}]"
        # A line that the customer has not been told of has no due date, and so is not overdue.
        return f"""
            select {columns}, {amounts} as amounts, sum(open) as total
            from ({self.selection.billed(settled_too=False)}) t, lateral (select
                t.amount - t.collected,
                width_bucket(coalesce(:today - t.due_date, 0), :starts::int[])) aged (open, band)
            where open <> 0 group by {columns} having 0 <> any({amounts})
        """

    async def _records(self, sql: str, **params: Any) -> list[Any]:
        starts = [band.from_days for band in self.bands[1:]]
        return await self.session.db.records(
            sql, **self.selection.params, today=self.as_of, starts=starts, **params
        )


async def ageing(session: CallerContext, input: AgeingInput) -> Ageing:
    ends = [0, *(input.bands or USUAL_BANDS)]
    between = [Band(before + 1, last) for before, last in pairwise(ends)]
    bands = [Band(None, 0), *between, Band(ends[-1] + 1, None)]
    return Ageing(session, await Selection.of(session, input), bands)
