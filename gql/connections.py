"""Connections. The object behind one is a `billing.core.paging.Page`."""

from types import SimpleNamespace
from typing import Any, Generic, TypeVar

from billing.core.paging import Page
from gql.context import Info
from gql.fields import computed, field, object_type
from gql.loaders import load_count

N = TypeVar("N")


@object_type
class Warning:
    """Something that the caller should know about an answer that was still given."""

    code: str = field("Names the kind of warning.")
    message: str = field("What happened, in a sentence.")
    value: str | None = field("The value that caused it.")
    field: str | None = field("The argument or filter that caused it.")


@object_type
class SearchedParameter:
    """A filter that a search used."""

    value: str = field("Its value.")
    field: str = field("The filter's name.")


@object_type
class PageInfo:
    """Where a page lies in its list."""

    has_next_page: bool = field("Whether rows follow this page.")
    has_previous_page: bool = field("Whether rows come before this page.")

    @computed
    @staticmethod
    def start_cursor(root: Page) -> str | None:
        """The cursor of the first row."""
        return root.listing.order.cursor(root.rows[0]) if root.rows else None

    @computed
    @staticmethod
    def end_cursor(root: Page) -> str | None:
        """The cursor of the last row."""
        return root.listing.order.cursor(root.rows[-1]) if root.rows else None


@object_type
class Edge(Generic[N]):
    """A row with its place in the list."""

    cursor: str = field("Give it as `after` or `before` to go on from here.")
    node: N = field("The row.")


def _edges(root: Page) -> Any:
    """The rows of this page, with their cursors."""
    return [SimpleNamespace(cursor=root.listing.order.cursor(row), node=row) for row in root.rows]


def _page_info(root: Page) -> Any:
    """Where this page lies."""
    return root


def _searched_parameters(root: Page) -> Any:
    """The filters that were used."""
    return [SimpleNamespace(field=name, value=value) for name, value in root.searched_parameters]


@object_type
class Connection(Generic[N]):
    """One page of a list."""

    rows: list[N] = field("The rows of this page.", name="nodes")
    edges: list[Edge[N]] = computed(_edges)
    page_info: PageInfo = computed(_page_info)
    number: int | None = field(
        "This page's number. Null if it was reached by cursor.", name="currentPageNumber"
    )
    searched_parameters: list[SearchedParameter] = computed(_searched_parameters)
    warnings: list[Warning] = field("Filters that could not be used, and the like.")

    @computed
    @staticmethod
    async def total_count(root: Page, info: Info) -> int:
        """The rows on all pages. They are counted only when this is asked for."""
        count: int = await load_count(info.context, root)
        return count

    @computed
    @staticmethod
    async def total_pages(root: Page, info: Info) -> int:
        """The number of pages of this size."""
        count: int = await load_count(info.context, root)
        return root.request.pages_for(count)
