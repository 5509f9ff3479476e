"""Turns a filter into a page. A filter that cannot be used matches nothing, and says why."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, ClassVar

from pydantic.alias_generators import to_camel
from sqlalchemy import BindParameter, Select, false, select
from sqlmodel import col

from billing.core.paging import Listing, Order, Page, PageRequest, fetch_page
from billing.core.session import CallerContext
from billing.errors import Notice, Refusal
from billing.inputs import Input, parse
from models.accounts import Account, Obligation
from models.base import Choice, Row
from models.db.json_rows import JsonSql
from models.db.statements import Condition, constant, param


@dataclass(frozen=True)
class Where:
    """Marks a filter's field with its condition, as a function of the field's value.

    SQL text, in which `t` is the table and `?` the value, is deprecated.
    """

    sql: Callable[[BindParameter[Any]], Condition] | str


def value_of(name: str) -> BindParameter[Any]:
    """The parameter that holds the value of a filter's field."""
    return param(f"by_{name}")


# Constant conditions, and the values of their parameters.
Conditions = tuple[list[Condition | str], dict[str, Any]]


class Filter(Input):
    model: ClassVar[type[Row]]
    # Pairs of fields that bound a range.
    ranges: ClassVar[tuple[tuple[str, str], ...]] = ()

    def conditions(self, session: CallerContext) -> Conditions:
        values = {name: value for name, value in self if value is not None}
        wheres = _wheres(type(self))
        return (
            [wheres[name] for name in values if name in wheres],
            {f"by_{name}": value for name, value in values.items()},
        )

    def mistakes(self, session: CallerContext) -> Iterator[tuple[str, str]]:
        service = getattr(self, "service", None)
        if service is not None and service not in session.config.services:
            yield "service", "There is no such service."
        for low, high in self.ranges:
            first, last = getattr(self, low), getattr(self, high)
            if first is not None and last is not None and first > last:
                yield high, f"It is less than {to_camel(low)}."


@cache
def _wheres(kind: type[Filter]) -> dict[str, Condition | str]:
    return {
        name: marker.sql.replace("?", f":by_{name}")
        if isinstance(marker.sql, str)
        else marker.sql(value_of(name))
        for name, field in kind.model_fields.items()
        for marker in field.metadata
        if isinstance(marker, Where)
    }


class Ordering(Choice):
    """An enum of orders. A value is a column's name, after a minus sign if it descends."""

    @property
    def order(self) -> Order:
        return Order(self.value.removeprefix("-"), self.value.startswith("-"))


async def search(
    session: CallerContext,
    kind: type[Filter],
    values: Mapping[str, Any],
    order: Order,
    request: PageRequest,
    shape: JsonSql | None = None,
) -> Page:
    given = {name: value for name, value in values.items() if value is not None}
    try:
        wanted = parse(kind, given, session.config.unit)
        mistakes = dict(wanted.mistakes(session))
    except Refusal as refusal:
        mistakes = {str(error.path[0]): error.message for error in refusal.errors}

    if mistakes:
        # Dropping the filter instead would return rows that the caller did not ask for.
        page = Page.of(Listing(kind.model, order, [false()]), request, [])
        page.warnings += [
            _warning("INVALID_FILTER", m, name, given) for name, m in mistakes.items()
        ]
    else:
        listing = Listing(kind.model, order, *wanted.conditions(session), shape)
        page = await fetch_page(session, listing, request)
        if not page.rows:
            page.warnings += await _absent(session, wanted, given)
    page.searched_parameters += [
        (to_camel(name), _text(value)) for name, value in given.items() if name not in mistakes
    ]
    return page


_NAMES: dict[str, tuple[str, Select[Any]]] = {
    "account_number": ("account", select(Account).where(col(Account.number) == param("name"))),
    "consumer_code": (
        "obligation",
        select(Obligation).where(col(Obligation.consumer_code) == param("name")).limit(constant(1)),
    ),
}


async def _absent(session: CallerContext, wanted: Filter, given: Mapping[str, Any]) -> list[Notice]:
    """Tells an empty result from a mistyped name."""
    return [
        _warning("NOT_FOUND", f"There is no such {noun}.", name, given)
        for name, (noun, named) in _NAMES.items()
        if name in given and not await session.visible(named, name=getattr(wanted, name))
    ]


def _warning(code: str, message: str, name: str, given: Mapping[str, Any]) -> Notice:
    return Notice(code, message, to_camel(name), _text(given[name]))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, date) else str(value)
