"""Every use of Strawberry's internals. It is here because `auth` is the lowest layer with one."""

from typing import Any

import strawberry
from graphql import GraphQLField, GraphQLNamedType, GraphQLResolveInfo, GraphQLSchema
from strawberry.schema.schema import StrawberryGraphQLCoreExecutionContext as CoreExecutor
from strawberry.types import ExecutionContext

__all__ = ["CoreExecutor", "core_info", "core_schema", "definition_of", "given_operation_name"]


def core_schema(schema: strawberry.Schema) -> GraphQLSchema:
    """graphql-core's schema, which Strawberry built."""
    return schema._schema


def core_info(info: strawberry.Info[Any, Any]) -> GraphQLResolveInfo[Any]:
    """graphql-core's view of the field that is being resolved."""
    return info._raw_info


def definition_of(part: GraphQLField | GraphQLNamedType) -> Any:
    """What Strawberry built a field or type from, or None for one of graphql-core's own."""
    return part.extensions.get("strawberry-definition")


def given_operation_name(request: ExecutionContext) -> str | None:
    """The name that the caller sent. The public property falls back on the first operation's."""
    return request._provided_operation_name
