"""The batches behind related fields. Each applies the caller's scope.

Given a shape, a loader may return a row's finished JSON in place of the row.
"""

from collections import defaultdict
from collections.abc import Awaitable
from functools import cache
from typing import Any

from sqlalchemy import Select, select
from sqlmodel import col

from billing.core import paging
from billing.core.paging import Listing, Page, PageRequest, as_condition
from billing.core.session import CallerContext
from gql.context import Context
from models.base import Row
from models.db.json_rows import JsonSql
from models.db.statements import Condition, is_in, param


def load_row(
    context: Context, model: type[Row], row_id: int, shape: JsonSql | None = None
) -> Awaitable[Any]:
    return load_match(context, model, "id", row_id, shape)


def load_match(
    context: Context, model: type[Row], column: str, value: int, shape: JsonSql | None = None
) -> Awaitable[Any]:
    """Load the one row, if any, whose `column` has this value."""

    async def batch(session: CallerContext, values: list[int]) -> list[Any]:
        rows = await _having(session, model, column, values, shape)
        return list(map({getattr(row, column): row for row in rows}.get, values))

    return context.load((model, column, shape), batch, value)


def load_children(
    context: Context,
    model: type[Row],
    column: str,
    parent_id: int,
    where: Condition | str | None,
    shape: JsonSql | None,
) -> Awaitable[Any]:
    async def batch(session: CallerContext, ids: list[int]) -> list[list[Any]]:
        children = defaultdict(list)
        for row in await _having(session, model, column, ids, shape, where, ordered=True):
            children[getattr(row, column)].append(row)
        return [children[wanted] for wanted in ids]

    return context.load((model, column, where, shape), batch, parent_id)


async def _having(
    session: CallerContext,
    model: type[Row],
    column: str,
    values: list[int],
    shape: JsonSql | None,
    where: Condition | str | None = None,
    *,
    ordered: bool = False,
) -> list[Any]:
    # PostgreSQL keeps the plan for one value, but plans a short array again every time.
    one = len(values) == 1
    statement = session.scoped(_with_value(model, column, where, one=one, ordered=ordered))
    return await session.read(
        model, statement, {"value": values[0] if one else values}, shape, [column]
    )


@cache
def _with_value(
    model: type[Row], name: str, where: Condition | str | None, *, one: bool, ordered: bool
) -> Select[Any]:
    column, value = getattr(model, name), param("value")
    rows = select(model).where(column == value if one else is_in(column, value))
    rows = rows if where is None else rows.where(as_condition(model, where))
    return rows.order_by(col(model.id)) if ordered else rows


def load_page(
    context: Context, listing: Listing, column: str, parent_id: int, request: PageRequest
) -> Awaitable[Any]:
    async def batch(session: CallerContext, ids: list[int]) -> list[Page]:
        return await paging.fetch_pages(session, listing, column, ids, request)

    return context.load((_key(listing), listing.shape, column, request), batch, parent_id)


def load_count(context: Context, page: Page) -> Awaitable[Any]:
    listing = page.listing
    column, parent_id = page.parent or (None, 0)

    async def batch(session: CallerContext, ids: list[int]) -> list[int]:
        if column is None:
            return [await paging.count(session, listing)]
        return await paging.count_each(session, listing, column, ids)

    return context.load((_key(listing), column), batch, parent_id)


def _key(listing: Listing) -> tuple[Any, ...]:
    return listing.model, listing.order, tuple(listing.conditions), repr(listing.params)
