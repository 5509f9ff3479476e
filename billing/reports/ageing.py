"""What is owed, by how long it has been overdue."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement, Integer, Select, Subquery, any_, select
from sqlalchemy.dialects.postgresql import ARRAY, array
from sqlmodel import cast, col, func

from billing.core.session import CallerContext
from billing.reports.credit import credit_of
from billing.reports.selection import ReportInput, Selection
from billing.reports.unbilled import UnbilledHead, unbilled_by_head
from billing.rules.money import total
from models.accounts import Account
from models.db.statements import Statement, constant, param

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


def _grouped(billed: Subquery, bands: int, *keys: ColumnElement[Any]) -> Select[*tuple[Any, ...]]:
    """The keys, with the `amounts` that are open in each band, and their `total`."""
    # A line that the customer has not been told of has no due date, and so is not overdue.
    days = func.coalesce(param("today") - billed.c.due_date, 0)
    band = func.width_bucket(days, cast(param("starts"), ARRAY(Integer)))
    owed = billed.c.amount - billed.c.collected
    aged = select(*keys, owed.label("open"), band.label("band")).where(owed != 0).subquery("aged").c
    groups, summed = [aged[key.name] for key in keys], func.sum(aged.open)
    amounts = array(
        [func.coalesce(summed.filter(aged.band == constant(n)), 0) for n in range(bands)]
    )
    return (
        select(*groups, amounts.label("amounts"), summed.label("total"))
        .group_by(*groups)
        .having(constant(0) != any_(amounts))
    )


@lru_cache(maxsize=256)
def _by_head(billed: Subquery, bands: int) -> Select[*tuple[Any, ...]]:
    heads = _grouped(billed, bands, billed.c.service, billed.c.tax_head)
    return heads.order_by(heads.selected_columns.service, heads.selected_columns.tax_head)


@lru_cache(maxsize=256)
def _by_account(billed: Subquery, bands: int) -> Select[*tuple[Any, ...]]:
    owing = _grouped(billed, bands, billed.c.account_id).subquery("owing")
    return (
        select(owing.c.amounts, col(Account.id), col(Account.number), col(Account.name))
        .join_from(owing, Account, col(Account.id) == owing.c.account_id)
        .order_by(owing.c.total.desc(), Account.number)
        .limit(param("limit"))
    )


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
        return [AgedHead(amounts, *head) for *head, amounts, _ in await self._records(_by_head)]

    async def by_account(self, limit: int) -> list[AgedAccount]:
        """Those that owe most come first."""
        return [AgedAccount(*record) for record in await self._records(_by_account, limit=limit)]

    async def credit(self) -> Decimal | None:
        return await credit_of(self.session, self.selection)

    async def unbilled(self) -> list[UnbilledHead]:
        return await unbilled_by_head(self.session, self.selection)

    def sum_of(self, rows: Sequence[Aged]) -> Aged:
        return Aged([total(row.amounts[n] for row in rows) for n in range(len(self.bands))])

    async def _records(
        self, grouping: Callable[[Subquery, int], Statement], **params: Any
    ) -> list[Any]:
        statement = grouping(self.selection.billed(settled_too=False), len(self.bands))
        starts = [band.from_days for band in self.bands[1:]]
        return await self.session.db.records(
            statement, **self.selection.params, today=self.as_of, starts=starts, **params
        )


async def ageing(session: CallerContext, input: AgeingInput) -> Ageing:
    ends = [0, *(input.bands or USUAL_BANDS)]
    between = [Band(before + 1, last) for before, last in pairwise(ends)]
    bands = [Band(None, 0), *between, Band(ends[-1] + 1, None)]
    return Ageing(session, await Selection.of(session, input), bands)
