"""Derives GraphQL input types from the `Input` classes that operations declare."""

import inspect
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import strawberry
from pydantic import AwareDatetime
from pydantic.fields import FieldInfo
from strawberry.types import has_object_definition

from billing.inputs import NOT_MONEY, IdOf, Input
from gql.scalars import Json, Number


def one_paragraph(text: str | None) -> str | None:
    return text and " ".join(inspect.cleandoc(text).split())


@cache
def input_type(model: type[Input]) -> Any:
    # Required fields first, as a reader looks for them.
    fields = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
    namespace: dict[str, Any] = {name: _field(field) for name, field in fields}
    namespace["__annotations__"] = {
        name: _graphql_type(field.annotation, field.metadata) for name, field in fields
    }
    plain = type(model.__name__, (), namespace)
    return strawberry.input(plain, description=one_paragraph(model.__doc__))


def _field(field: FieldInfo) -> Any:
    description = one_paragraph(field.description)
    if field.is_required() and NoneType not in get_args(field.annotation):
        return strawberry.field(description=description)
    default = strawberry.UNSET if field.is_required() or field.default is None else field.default
    return strawberry.field(description=description, default=default)


def _graphql_type(annotation: Any, markers: Any = ()) -> Any:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if any(isinstance(marker, IdOf) for marker in markers):
        return strawberry.ID
    if NOT_MONEY in markers:
        return Number
    if origin is Annotated:
        return _graphql_type(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        return _graphql_type(arguments[0]) | None
    if origin is list:
        return list[_graphql_type(arguments[0])]  # type: ignore[misc]
    if origin is dict:
        return Json
    if annotation is AwareDatetime:
        return datetime
    return input_type(annotation) if issubclass(annotation, Input) else annotation


def values_of(value: Any) -> Any:
    """Return the plain values of an input object, without the fields that were left out."""
    if isinstance(value, list):
        return [values_of(item) for item in value]
    if has_object_definition(value) and not isinstance(value, str):
        return {name: values_of(v) for name, v in vars(value).items() if v is not strawberry.UNSET}
    return value
