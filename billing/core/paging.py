"""Pages of rows, by keyset cursor or by page number."""

import base64
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import orjson
from pydantic import Field, TypeAdapter
from sqlalchemy import BigInteger, Select, cast, func, literal_column, select, true, tuple_
from sqlalchemy.dialects.postgresql import ARRAY
from sqlmodel import col
from typing_extensions import deprecated

from auth.errors import RequestError
from billing.core.session import CallerContext
from billing.errors import Notice
from billing.inputs import Day, Moment, Name
from billing.rules.numerals import FROM_TEXT
from models.base import Row
from models.db.json_rows import JsonSql
from models.db.statements import (
    Condition,
    alias_of,
    as_text,
    compiled,
    constant,
    is_in,
    param,
    variant,
)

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

    def keys(self, row: Any) -> list[Any]:
        """The columns to sort by, of a table or an alias."""
        return [row.id] if self.column == "id" else [getattr(row, self.column), row.id]

    def clauses(self, row: Any, *, backwards: bool = False) -> list[Any]:
        return [key.desc() if self.descending != backwards else key.asc() for key in self.keys(row)]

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
    # Constants with named parameters, so that the statements made of them can be kept.
    conditions: Sequence[Condition | str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    shape: JsonSql | None = None

    def rows(self, session: CallerContext) -> Select[Any]:
        """Those that the caller may read, in no order."""
        return session.scoped(_matching(self.model, *self.conditions))

    @deprecated("Use Listing.rows, which is a select().")
    def where(self, session: CallerContext) -> str:
        ids = self.rows(session).with_only_columns(col(self.model.id))
        row = alias_of(self.model, "t")
        return as_text(row, row.id.in_(ids))

    async def read(
        self, session: CallerContext, sql: Select[Any] | str, params: Mapping[str, Any], *keys: str
    ) -> list[Any]:
        params = {**self.params, **params}
        return await session.read(self.model, sql, params, self.shape, (self.order.column, *keys))


@lru_cache(maxsize=1024)
def _matching(model: type[Row], *conditions: Condition | str) -> Select[Any]:
    return select(model).where(*(as_condition(model, condition) for condition in conditions))


def as_condition(model: type[Row], condition: Condition | str) -> Condition:
    """The condition itself, or one for SQL text, which calls the table `t` and is deprecated."""
    if not isinstance(condition, str):
        return condition
    return col(model.id).in_(select(alias_of(model, "t").id).where(literal_column(condition)))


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


class _Window(NamedTuple):
    """All about a page that changes its statement's text."""

    order: Order
    size: int
    backwards: bool
    after: bool
    before: bool
    numbered: bool

    @classmethod
    def of(cls, order: Order, request: PageRequest) -> "_Window":
        given = map(bool, (request.after, request.before, request.page_number))
        return cls(order, request.size, request.backwards, *given)

    def cut(self, rows: Select[Any], model: type[Row]) -> Select[Any]:
        """The page, and one row more to show whether another follows."""
        keys = self.order.keys(model)
        for name, given in (("after", self.after), ("before", self.before)):
            if given:
                own, cursor = (
                    tuple_(*keys),
                    tuple_(*[param(f"{name}_key"), param(name)][-len(keys) :]),
                )
                rows = rows.where(
                    own < cursor if self.order.descending == (name == "after") else own > cursor
                )
        rows = rows.order_by(*self.order.clauses(model, backwards=self.backwards))
        # With the limit as a parameter, PostgreSQL would plan the statement again every time.
        rows = rows.limit(constant(self.size + 1))
        return rows.offset(param("offset")) if self.numbered else rows


def _positions(listing: Listing, request: PageRequest) -> dict[str, Any]:
    """The parameters of a page's window."""
    params = {"offset": ((request.page_number or 1) - 1) * request.size}
    for name, cursor in (("after", request.after), ("before", request.before)):
        if cursor:
            params[f"{name}_key"], params[name] = listing.order.position(
                listing.model, cursor, name
            )
    return params


@deprecated("Use fetch_page, which builds a select().")
def window(listing: Listing, request: PageRequest) -> tuple[str, dict[str, Any]]:
    """The SQL that follows the listing's conditions to pick one page, and its parameters."""
    row = alias_of(listing.model, "t")
    page = _Window.of(listing.order, request).cut(select(row.id).where(literal_column("true")), row)
    return compiled(page).sql.partition("WHERE true")[2], _positions(listing, request)


async def fetch_page(session: CallerContext, listing: Listing, request: PageRequest) -> Page:
    """A page number that is out of range gives the first page, with a warning."""
    number = request.page_number
    if number is None or number >= 1:
        matching, wanted = listing.rows(session), _Window.of(listing.order, request)
        statement = variant(matching, wanted, lambda: wanted.cut(matching, listing.model))
        rows = await listing.read(session, statement, _positions(listing, request))
        if rows or number in (None, 1):
            return Page.of(listing, request, rows)
    page = await fetch_page(session, listing, replace(request, page_number=1))
    message = "There is no such page, so this is page 1."
    page.warnings.append(Notice("PAGE_OUT_OF_RANGE", message, "pageNumber", str(number)))
    return page


async def count(session: CallerContext, listing: Listing) -> int:
    rows = listing.rows(session)
    counting = variant(
        rows, "count", lambda: rows.with_only_columns(func.count(), maintain_column_froms=True)
    )
    found: int = await session.db.value(counting, **session.caller.params, **listing.params)
    return found


async def fetch_pages(
    session: CallerContext,
    listing: Listing,
    column: str,
    parents: Sequence[int],
    request: PageRequest,
) -> list[Page]:
    """One page for each parent that `column` points to, in one statement."""
    matching, wanted = listing.rows(session), _Window.of(listing.order, request)

    def for_each_parent() -> Select[Any]:
        ids = func.unnest(cast(param("parents"), ARRAY(BigInteger)))
        parent = ids.table_valued("id").render_derived("parent")
        own = matching.where(getattr(listing.model, column) == parent.c.id).correlate(parent)
        page = wanted.cut(own, listing.model).lateral("page")
        return select(page).select_from(parent).join(page, true())

    statement = variant(matching, (wanted, column), for_each_parent)
    params = _positions(listing, request) | {"parents": parents}
    rows = defaultdict(list)
    for row in await listing.read(session, statement, params, column):
        rows[getattr(row, column)].append(row)
    return [Page.of(listing, request, rows[parent], (column, parent)) for parent in parents]


async def count_each(
    session: CallerContext, listing: Listing, column: str, parents: Sequence[int]
) -> list[int]:
    rows, parent = listing.rows(session), getattr(listing.model, column)

    def counting() -> Select[Any, int]:
        own = rows.where(is_in(parent, param("parents")))
        return own.with_only_columns(parent, func.count()).group_by(parent)

    statement = variant(rows, ("count", column), counting)
    params = {**session.caller.params, **listing.params, "parents": parents}
    records = await session.db.records(statement, **params)
    found = dict(records)
    return [found.get(parent, 0) for parent in parents]
