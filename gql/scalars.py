"""Money, dates and JSON."""

import re
from contextvars import ContextVar
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NewType

import strawberry
from graphql import (
    FloatValueNode,
    GraphQLError,
    IntValueNode,
    ListValueNode,
    ObjectValueNode,
    Undefined,
    ValueNode,
    value_from_ast_untyped,
)

Json = NewType("Json", object)
Number = NewType("Number", Decimal)

# The smallest unit of the currency of the tenant that this request is for.
currency_unit: ContextVar[Decimal] = ContextVar("currency_unit")

_DECIMAL = re.compile(r"[+-]?[0-9]{1,40}(\.[0-9]{1,40})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def format_money(amount: Decimal) -> str:
    return f"{amount.quantize(currency_unit.get()) + 0:f}"


def _parse_decimal(value: object) -> Decimal:
    # The request's JSON is read with exact decimals, so a float never gets here.
    if isinstance(value, str) and _DECIMAL.fullmatch(value):
        return Decimal(value)
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        number = Decimal(value)
        if number.is_finite() and abs(number.adjusted()) < 40:
            return number
    raise GraphQLError('Give a decimal number, such as "120.50".')


def _literal(node: ValueNode, variables: Any = None) -> Any:
    """Return a literal's value, with numbers kept exact. A variable that was not sent is left out."""
    if isinstance(node, FloatValueNode | IntValueNode):
        # `gql.query_cache` has refused any number that is too long.
        return Decimal(node.value) if isinstance(node, FloatValueNode) else int(node.value)
    if isinstance(node, ListValueNode):
        items = (_literal(item, variables) for item in node.values)
        return [None if item is Undefined else item for item in items]
    if isinstance(node, ObjectValueNode):
        pairs = ((field.name.value, _literal(field.value, variables)) for field in node.fields)
        return {name: value for name, value in pairs if value is not Undefined}
    return value_from_ast_untyped(node, variables)


def _decimal_literal(node: ValueNode, variables: Any = None) -> Decimal:
    return _parse_decimal(_literal(node, variables))


def _parse_date(value: object) -> date:
    try:
        if isinstance(value, str) and _DATE.fullmatch(value):
            return date.fromisoformat(value)
    except ValueError:
        pass
    raise GraphQLError('Give a real date as YYYY-MM-DD, such as "2026-03-31".')


def _parse_moment(value: object) -> datetime:
    try:
        if isinstance(value, str) and (moment := datetime.fromisoformat(value)).tzinfo:
            return moment.astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise GraphQLError('Give a time with its offset, such as "2026-03-31T09:30:00Z".')


def _format_moment(moment: datetime | str) -> str:
    return (
        _parse_moment(moment).isoformat()
        if isinstance(moment, str)
        else moment.astimezone(UTC).isoformat()
    )


SCALARS: dict[object, Any] = {
    Decimal: strawberry.scalar(
        name="Money",
        description=(
            'An exact amount in the tenant\'s currency, as a string such as "120.50". Input may'
            " also be a number. It has at most 15 whole digits, and no more decimals than the"
            " currency has."
        ),
        serialize=format_money,
        parse_value=_parse_decimal,
        parse_literal=_decimal_literal,
    ),
    Number: strawberry.scalar(
        name="Decimal",
        description='An exact number that is not money, as a string such as "0.0025" or a number.',
        serialize=lambda number: f"{number.normalize():f}",
        parse_value=_parse_decimal,
        parse_literal=_decimal_literal,
    ),
    date: strawberry.scalar(
        name="Date",
        description="A day in the tenant's time zone, as YYYY-MM-DD.",
        serialize=str,
        parse_value=_parse_date,
    ),
    datetime: strawberry.scalar(
        name="DateTime",
        description="A moment in ISO 8601. Input needs an offset; output is in UTC.",
        serialize=_format_moment,
        parse_value=_parse_moment,
    ),
    Json: strawberry.scalar(
        name="JSON",
        description="Any JSON value.",
        serialize=lambda value: value,
        parse_value=lambda value: value,
        parse_literal=_literal,
    ),
}
