"""Reading for an answer: from one snapshot, in bulk, and only the rows that the caller may see."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace

from billing.core.session import CallerContext
from models.db.database import R


@asynccontextmanager
async def snapshot(session: CallerContext) -> AsyncIterator[CallerContext]:
    """So that the parts of an answer agree, whatever is committed meanwhile."""
    async with session.database.transaction(snapshot=True) as db:
        yield replace(session, db=db)


async def by_id(session: CallerContext, model: type[R], ids: Iterable[int | None]) -> dict[int, R]:
    rows = await session.visible(model, "t.id = any(:ids)", ids=list(set(ids)))
    return {row.id: row for row in rows}


async def grouped(
    session: CallerContext, model: type[R], column: str, ids: Iterable[int], where: str = "true"
) -> dict[int, list[R]]:
    """An id without rows has an empty list."""
    groups = defaultdict(list)
    condition = f"t.{column} = any(:ids) and {where} order by t.id"
    for row in await session.visible(model, condition, ids=list(set(ids))):
        groups[getattr(row, column)].append(row)
    return groups
