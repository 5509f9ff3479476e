"""Shows the descriptions that a `Choice` carries on the GraphQL enum made from it."""

from graphql import GraphQLEnumType, GraphQLSchema

from auth.strawberry_adapter import definition_of
from models.base import Choice


def describe_enums(schema: GraphQLSchema) -> None:
    for kind in schema.type_map.values():
        definition = definition_of(kind)
        choice = getattr(definition, "wrapped_cls", None)
        if isinstance(kind, GraphQLEnumType) and choice and issubclass(choice, Choice):
            kind.description = choice.__doc__
            for name, value in kind.values.items():
                value.description = choice[name].description
