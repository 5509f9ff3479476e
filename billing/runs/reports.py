"""What can be asked about runs. Callers hold a tenant-wide permission, so no row is scoped."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

from sqlalchemy import Integer
from sqlmodel import cast, col, func, select

from billing.core.search import Filter, Where
from billing.core.session import CallerContext
from billing.inputs import Day, Key
from models.db.statements import is_in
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


async def totals(session: CallerContext, run_ids: Sequence[int]) -> list[list[HeadTotal]]:
    records = await session.db.records(
        """
        select b.bill_run_id, i.service, line ->> 'tax_head', sum((line ->> 'amount')::numeric)
        from bill b join bill_item i on i.bill_id = b.id, jsonb_array_elements(i.lines) line
        where b.bill_run_id = any(:ids) and i.status in ('FREEZABLE', 'FROZEN')
            and line -> 'memo_only' is null
        group by 1, 2, 3 order by 2, 3
        """,
        ids=run_ids,
    )
    return [[HeadTotal(*row) for of, *row in records if of == run_id] for run_id in run_ids]


async def movers(session: CallerContext, run_ids: Sequence[int], count: int) -> list[list[Mover]]:
    """The bills whose own charges differ most from those of the account's bill before."""
    records = await session.db.records(
        """
        select run.id, moved.* from unnest(:ids::bigint[]) run (id), lateral (
            select b.id, b.current_amount, before.amount,
                b.current_amount - coalesce(before.amount, 0) as change
            from bill b left join lateral (
                select p.current_amount from bill p where p.account_id = b.account_id
                    and p.id < b.id and p.status <> 'CANCELLED' order by p.id desc limit 1
            ) before (amount) on true
            where b.bill_run_id = run.id and b.status <> 'CANCELLED'
            order by abs(b.current_amount - coalesce(before.amount, 0)) desc, b.id limit :count
        ) moved
        """,
        ids=run_ids,
        count=count,
    )
    return [[Mover(*row) for of, *row in records if of == run_id] for run_id in run_ids]
