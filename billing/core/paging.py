"""Pages of rows, by keyset cursor or by page number."""

import base64
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any

import orjson
from pydantic import Field, TypeAdapter

from auth.errors import RequestError
from billing.core.session import CallerContext
from billing.errors import Notice
from billing.inputs import Day, Moment, Name
from billing.rules.numerals import FROM_TEXT
from models.base import Row
from models.db.json_rows import JsonSql

DEFAULT_PAGE_SIZE = 50
MAX_PAGE_SIZE = 500


def bad_argument(message: str) -> RequestError:
    return RequestError("INVALID_INPUT", message)


@dataclass(frozen=True)
class Order:
    """Rows by one column that is never null, with ties broken by id."""

    column: str = "id"
    descending: bool = False

    @property
    def columns(self) -> list[str]:
        return ["t.id"] if self.column == "id" else [f"t.{self.column}", "t.id"]

    def sql(self, *, backwards: bool = False) -> str:
        direction = "desc" if self.descending != backwards else "asc"
        return ", ".join(f"{column} {direction}" for column in self.columns)

    def cursor(self, row: Row) -> str:
        key = [row.table, self.column, str(getattr(row, self.column)), row.id]
        return base64.urlsafe_b64encode(orjson.dumps(key)).decode()

    def position(self, model: type[Row], cursor: str, argument: str) -> tuple[Any, int]:
        value = _CURSOR_VALUES[model.model_fields[self.column].annotation]
        try:
            table, column, text, row_id = orjson.loads(base64.urlsafe_b64decode(cursor))
            if (table, column) == (model.table, self.column):
                return value.validate_python(text), _CURSOR_VALUES[int].validate_python(row_id)
        except (ValueError, TypeError):
            pass
        raise bad_argument(f"{argument}: this is not a cursor of this list in this order.")


_CURSOR_VALUES: dict[Any, TypeAdapter[Any]] = {
    int: TypeAdapter(Annotated[int, Field(ge=0, lt=2**63)]),
    str: TypeAdapter(Name),
    Decimal: TypeAdapter(Annotated[Decimal, Field(max_digits=28), FROM_TEXT]),
    date: TypeAdapter(Day),
    datetime: TypeAdapter(Moment),
}
OLDEST_FIRST, NEWEST_FIRST = Order(), Order(descending=True)


@dataclass(frozen=True)
class PageRequest:
    first: int | None = None
    after: str | None = None
    last: int | None = None
    before: str | None = None
    page_number: int | None = None

    def __post_init__(self) -> None:
        for name, size in (("first", self.first), ("last", self.last)):
            if size is not None and not 0 <= size <= MAX_PAGE_SIZE:
                raise bad_argument(f"{name}: a page holds from 0 to {MAX_PAGE_SIZE} rows.")
        if self.first is not None and self.last is not None:
            raise bad_argument("last: give first or last, not both.")
        if self.page_number is not None and (self.after or self.before or self.backwards):
            raise bad_argument("pageNumber: it cannot be combined with after, before or last.")

    @property
    def backwards(self) -> bool:
        return self.last is not None or (bool(self.before) and self.first is None)

    @property
    def size(self) -> int:
        return next(n for n in (self.first, self.last, DEFAULT_PAGE_SIZE) if n is not None)

    def pages_for(self, count: int) -> int:
        return -(-count // self.size) if self.size else 0


@dataclass(frozen=True)
class Listing:
    """The rows of a table that meet some conditions, before the caller's scope is applied."""

    model: type[Row]
    order: Order
    conditions: Sequence[str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    shape: JsonSql | None = None

    def where(self, session: CallerContext) -> str:
        return " and ".join((session.scope(self.model), *self.conditions))

    async def read(
        self, session: CallerContext, sql: str, params: Mapping[str, Any], *keys: str
    ) -> list[Any]:
        params = {**self.params, **params}
        return await session.read(self.model, sql, params, self.shape, (self.order.column, *keys))


@dataclass
class Page:
    listing: Listing
    request: PageRequest
    rows: list[Any]
    has_next_page: bool
    has_previous_page: bool
    # For a page under a parent row: the column that points to the parent, and its id.
    parent: tuple[str, int] | None = None
    warnings: list[Notice] = field(default_factory=list)
    searched_parameters: list[tuple[str, str]] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        listing: Listing,
        request: PageRequest,
        fetched: list[Any],
        parent: tuple[str, int] | None = None,
    ) -> "Page":
        """`fetched` is one row longer than the page if there are more."""
        rows, more = fetched[: request.size], len(fetched) > request.size
        if request.backwards:
            return cls(listing, request, rows[::-1], bool(request.before), more, parent)
        earlier = bool(request.after) or (request.page_number or 1) > 1
        return cls(listing, request, rows, more, earlier, parent)

    @property
    def number(self) -> int | None:
        """Unknown for a page that was reached by cursor."""
        request = self.request
        if request.after or request.before or request.backwards:
            return None
        return request.page_number or 1


def window(listing: Listing, request: PageRequest) -> tuple[str, dict[str, Any]]:
    """The SQL that follows the listing's conditions to pick one page, and its parameters."""
    order, columns = listing.order, listing.order.columns
    sql = ""
    params = {"offset": ((request.page_number or 1) - 1) * request.size}
    for name, cursor in (("after", request.after), ("before", request.before)):
        if cursor:
            params[f"{name}_key"], params[name] = order.position(listing.model, cursor, name)
            values = [f":{name}_key", f":{name}"][-len(columns) :]
            beyond = "<" if order.descending == (name == "after") else ">"
            sql += f" and ({', '.join(columns)}) {beyond} ({', '.join(values)})"
    # With the limit as a parameter, PostgreSQL would plan the statement again every time.
    sql += f" order by {order.sql(backwards=request.backwards)} limit {request.size + 1:d}"
    return sql + (" offset :offset" if request.page_number else ""), params


async def fetch_page(session: CallerContext, listing: Listing, request: PageRequest) -> Page:
    """A page number that is out of range gives the first page, with a warning."""
    number = request.page_number
    if number is None or number >= 1:
        tail, params = window(listing, request)
        sql = f"select t.* from {listing.model.table} t where {listing.where(session)}{tail}"
        rows = await listing.read(session, sql, params)
        if rows or number in (None, 1):
            return Page.of(listing, request, rows)
    page = await fetch_page(session, listing, replace(request, page_number=1))
    message = "There is no such page, so this is page 1."
    page.warnings.append(Notice("PAGE_OUT_OF_RANGE", message, "pageNumber", str(number)))
    return page


async def count(session: CallerContext, listing: Listing) -> int:
    found: int = await session.db.value(
        f"select count(*) from {listing.model.table} t where {listing.where(session)}",
        **session.caller.params,
        **listing.params,
    )
    return found


async def fetch_pages(
    session: CallerContext,
    listing: Listing,
    column: str,
    parents: Sequence[int],
    request: PageRequest,
) -> list[Page]:
    """One page for each parent that `column` points to, in one statement."""
    tail, params = window(listing, request)
    sql = (
        f"select t.* from unnest(:parents::bigint[]) parent (id), lateral ("
        f"select t.* from {listing.model.table} t"
        f" where t.{column} = parent.id and {listing.where(session)}{tail}) t"
    )
    rows = defaultdict(list)
    for row in await listing.read(session, sql, params | {"parents": parents}, column):
        rows[getattr(row, column)].append(row)
    return [Page.of(listing, request, rows[parent], (column, parent)) for parent in parents]


async def count_each(
    session: CallerContext, listing: Listing, column: str, parents: Sequence[int]
) -> list[int]:
    records = await session.db.records(
        f"select t.{column}, count(*) from {listing.model.table} t"
        f" where t.{column} = any(:parents) and {listing.where(session)} group by 1",
        **session.caller.params,
        **listing.params,
        parents=parents,
    )
    found = dict(records)
    return [found.get(parent, 0) for parent in parents]
