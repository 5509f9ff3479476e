"""What can be asked about runs. Callers hold a tenant-wide permission, so no row is scoped."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Annotated, Any

from sqlalchemy import BigInteger, Integer, Numeric, Select, true
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import aliased
from sqlmodel import cast, col, func, select

from billing.core.search import Filter, Where
from billing.core.session import CallerContext
from billing.inputs import Day, Key
from models.bills import Bill, BillItem, BillItemStatus, BillStatus
from models.db.statements import constant, is_in, param
from models.runs import BillRun, BillRunAction, BillRunChunk, BillRunStatus

MAX_MOVERS = 100


class BillRunFilter(Filter):
    """Which runs to find. Every field given must match."""

    model = BillRun

    cycle: Annotated[Key | None, Where(lambda value: col(BillRun.cycle) == value)] = None
    """A cycle's code."""
    window_start: Annotated[Day | None, Where(lambda value: col(BillRun.window_start) == value)] = (
        None
    )
    """The first day of its window."""
    status: Annotated[BillRunStatus | None, Where(lambda value: col(BillRun.status) == value)] = (
        None
    )
    """The status."""
    action: Annotated[BillRunAction | None, Where(lambda value: col(BillRun.action) == value)] = (
        None
    )
    """What it does."""


@dataclass(frozen=True)
class Progress:
    account_count: int = 0
    done_count: int = 0
    billed_count: int = 0
    error_count: int = 0


@dataclass(frozen=True)
class HeadTotal:
    service: str
    tax_head: str
    amount: Decimal


@dataclass(frozen=True)
class Mover:
    bill_id: int
    amount: Decimal
    previous_amount: Decimal | None
    change: Decimal


async def progress(session: CallerContext, run_ids: Sequence[int]) -> list[Progress]:
    done = BillRunChunk.size * cast(BillRunChunk.done, Integer)
    counted = (BillRunChunk.size, done, BillRunChunk.billed_count, BillRunChunk.error_count)
    records = await session.db.records(
        select(BillRunChunk.run_id)
        .add_columns(*(cast(func.sum(each), Integer) for each in counted))
        .where(is_in(BillRunChunk.run_id, run_ids))
        .group_by(col(BillRunChunk.run_id))
    )
    found = {run_id: Progress(*counts) for run_id, *counts in records}
    return [found.get(run_id, Progress()) for run_id in run_ids]


_line = func.jsonb_array_elements(BillItem.lines, type_=JSONB).column_valued(
    "line", joins_implicitly=True
)
_head = BillItem.service, _line.op("->>")(constant("tax_head"))
_TOTALS = (
    select(Bill.bill_run_id, *_head, func.sum(cast(_line.op("->>")(constant("amount")), Numeric)))
    .join_from(Bill, BillItem)
    .where(
        is_in(Bill.bill_run_id, param("ids")),
        col(BillItem.status).in_([BillItemStatus.FREEZABLE, BillItemStatus.FROZEN]),
        _line.op("->")(constant("memo_only")).is_(None),
    )
    .group_by(col(Bill.bill_run_id), *_head)
    .order_by(*_head)
)


async def totals(session: CallerContext, run_ids: Sequence[int]) -> list[list[HeadTotal]]:
    records = await session.db.records(_TOTALS, ids=run_ids)
    return [[HeadTotal(*row) for of, *row in records if of == run_id] for run_id in run_ids]


@cache
def _movers() -> Select[*tuple[Any, ...]]:
    run = (
        func.unnest(cast(param("ids"), ARRAY(BigInteger))).table_valued("id").render_derived("run")
    )
    earlier = aliased(Bill, name="earlier")
    before = (
        select(col(earlier.current_amount))
        .where(
            earlier.account_id == Bill.account_id,
            earlier.id < Bill.id,
            earlier.status != BillStatus.CANCELLED,
        )
        .order_by(col(earlier.id).desc())
        .limit(constant(1))
        .correlate(Bill)
        .lateral("before")
    )
    change = col(Bill.current_amount) - func.coalesce(before.c.current_amount, 0)
    moved = (
        select(
            Bill.id,
            col(Bill.current_amount),
            before.c.current_amount.label("was"),
            change.label("change"),
        )
        .outerjoin_from(Bill, before, true())
        .where(Bill.bill_run_id == run.c.id, Bill.status != BillStatus.CANCELLED)
        .order_by(func.abs(change).desc(), col(Bill.id))
        .limit(param("count"))
        .correlate(run)
        .lateral("moved")
    )
    return select(run.c.id).add_columns(moved).join_from(run, moved, true())


async def movers(session: CallerContext, run_ids: Sequence[int], count: int) -> list[list[Mover]]:
    """The bills whose own charges differ most from those of the account's bill before."""
    records = await session.db.records(_movers(), ids=run_ids, count=count)
    return [[Mover(*row) for of, *row in records if of == run_id] for run_id in run_ids]
