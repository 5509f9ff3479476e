"""`@requires`: the permission that a root field needs, shown in the schema and enforced."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

import strawberry
from graphql import GraphQLSchema
from strawberry.extensions import FieldExtension
from strawberry.schema_directive import Location
from strawberry.types.field import StrawberryField

from auth.errors import RequestError, Unauthenticated
from auth.permissions import Permission
from auth.strawberry_adapter import definition_of

# For a field whose errors follow another system's codes.
Reword = Callable[[Unauthenticated], RequestError]


@strawberry.schema_directive(
    locations=[Location.FIELD_DEFINITION],
    name="requires",
    description="The permission that a caller needs to use a root field.",
)
class RequiresDirective:
    permission: Annotated[Permission, strawberry.field(description="The permission.")]


class Requires(FieldExtension):
    def __init__(self, permission: Permission, on_bad_token: Reword | None = None) -> None:
        self.permission = permission
        self.on_bad_token = on_bad_token

    def apply(self, field: StrawberryField) -> None:
        field.directives = [RequiresDirective(permission=self.permission)]

    async def resolve_async(
        self, next_: Callable[..., Awaitable[Any]], source: Any, info: Any, **kwargs: Any
    ) -> Any:
        try:
            info.context.caller.require(self.permission)
        except Unauthenticated as error:
            if self.on_bad_token is None or error.code == "UNAUTHENTICATED":
                raise
            raise self.on_bad_token(error) from None
        return await next_(source, info, **kwargs)


def check_guarded(schema: GraphQLSchema) -> None:
    """Refuse a schema in which a root field would answer anyone."""
    for root in filter(None, (schema.query_type, schema.mutation_type, schema.subscription_type)):
        for name, field in root.fields.items():
            definition = definition_of(field)
            if not any(isinstance(extension, Requires) for extension in definition.extensions):
                raise TypeError(f"{root.name}.{name} has no @requires.")
