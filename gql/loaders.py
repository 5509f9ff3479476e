"""The batches behind related fields. Each applies the caller's scope."""

from collections import defaultdict
from collections.abc import Awaitable
from typing import Any

from billing import paging
from billing.paging import Listing, Page, PageRequest
from billing.session import Session
from gql.context import Context
from models.base import Row


def load_row(context: Context, model: type[Row], row_id: int) -> Awaitable[Any]:
    return load_match(context, model, "id", row_id)


def load_match(context: Context, model: type[Row], column: str, value: int) -> Awaitable[Any]:
    """The one row, if any, whose `column` has this value."""

    async def batch(session: Session, values: list[int]) -> list[Row | None]:
        rows = await session.visible(model, f"t.{column} = any(:values)", values=values)
        return list(map({getattr(row, column): row for row in rows}.get, values))

    return context.load((model, column), batch, value)


def load_children(
    context: Context, model: type[Row], column: str, parent_id: int, where: str = "true"
) -> Awaitable[Any]:
    async def batch(session: Session, ids: list[int]) -> list[list[Row]]:
        children = defaultdict(list)
        condition = f"t.{column} = any(:ids) and {where} order by t.id"
        for row in await session.visible(model, condition, ids=ids):
            children[getattr(row, column)].append(row)
        return [children[wanted] for wanted in ids]

    return context.load((model, column, where), batch, parent_id)


def load_page(
    context: Context, listing: Listing, column: str, parent_id: int, request: PageRequest
) -> Awaitable[Any]:
    async def batch(session: Session, ids: list[int]) -> list[Page]:
        return await paging.fetch_pages(session, listing, column, ids, request)

    return context.load((_key(listing), column, request), batch, parent_id)


def load_count(context: Context, page: Page) -> Awaitable[Any]:
    listing = page.listing
    column, parent_id = page.parent or (None, 0)

    async def batch(session: Session, ids: list[int]) -> list[int]:
        if column is None:
            return [await paging.count(session, listing)]
        return await paging.count_each(session, listing, column, ids)

    return context.load((_key(listing), column), batch, parent_id)


def _key(listing: Listing) -> tuple[Any, ...]:
    return listing.model, listing.order, tuple(listing.conditions), repr(listing.params)
