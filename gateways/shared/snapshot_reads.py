"""Reading for an answer: from one snapshot, in bulk, and only the rows that the caller may see."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, cast

from sqlalchemy import Select, true
from sqlalchemy.orm import Mapped, QueryableAttribute
from sqlmodel import col, select

from billing.core.paging import as_condition
from billing.core.session import CallerContext
from models.base import Row
from models.db.database import R
from models.db.statements import (
    Condition,
    is_in,
    param,
)

EVERY_ROW = true()


@asynccontextmanager
async def snapshot(session: CallerContext) -> AsyncIterator[CallerContext]:
    """So that the parts of an answer agree, whatever is committed meanwhile."""
    async with session.database.transaction(snapshot=True) as db:
        yield replace(session, db=db)


async def by_id(session: CallerContext, model: type[R], ids: Iterable[int | None]) -> dict[int, R]:
    rows = await session.visible(_with_ids(model), ids=list(set(ids)))
    return {row.id: row for row in rows}


async def grouped(
    session: CallerContext,
    model: type[R],
    column: Mapped[Any] | str,
    ids: Iterable[int],
    where: Condition | str = EVERY_ROW,
) -> dict[int, list[R]]:
    """An id without rows has an empty list. Give `where` as a constant, so that it compiles once."""
    name = column if isinstance(column, str) else cast(QueryableAttribute[Any], column).key
    groups = defaultdict(list)
    for row in await session.visible(_pointing_to(model, name, where), ids=list(set(ids))):
        groups[getattr(row, name)].append(row)
    return groups


@cache
def _with_ids(model: type[Row]) -> Select[Any]:
    return select(model).where(is_in(model.id, param("ids")))


@lru_cache(maxsize=256)
def _pointing_to(model: type[Row], column: str, where: Condition | str) -> Select[Any]:
    rows = select(model).where(is_in(getattr(model, column), param("ids")))
    return rows.where(as_condition(model, where)).order_by(col(model.id))
