"""Limits on what one request may ask for, measured before anything runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from graphql import (
    DocumentNode,
    FieldNode,
    FragmentDefinitionNode,
    FragmentSpreadNode,
    GraphQLError,
    GraphQLSchema,
    InlineFragmentNode,
    OperationDefinitionNode,
    SelectionSetNode,
    get_named_type,
    get_nullable_type,
    is_list_type,
    value_from_ast_untyped,
)

from billing.core.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE

MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_COST = 100_000
MAX_REPEATED_LENGTH = 1_000_000
# A plain list has no page size, so its cost is a guess.
LIST_LENGTH = 5
SCHEMA_COST = MAX_COST // 4


def too_complex(message: str) -> GraphQLError:
    return GraphQLError(message, extensions={"code": "QUERY_TOO_COMPLEX"})


def too_deep() -> GraphQLError:
    return too_complex(f"The query is nested deeper than {MAX_DEPTH} levels.")


@dataclass(frozen=True)
class Size:
    depth: int = 0
    aliases: int = 0
    # How many objects the answer can hold.
    cost: int = 0


class _Measure:
    def __init__(
        self, schema: GraphQLSchema, document: DocumentNode, variables: Mapping[str, Any]
    ) -> None:
        self.schema = schema
        self.variables = variables
        self.fragments = {
            d.name.value: d for d in document.definitions if isinstance(d, FragmentDefinitionNode)
        }
        # Fragments can spread each other twice over, so each is measured once.
        self.measured: dict[tuple[str, int | None], Size] = {}

    def selections(self, selections: SelectionSetNode, parent: Any, page: int | None) -> Size:
        sizes = [self._selection(node, parent, page) for node in selections.selections]
        return Size(
            max(size.depth for size in sizes),
            sum(size.aliases for size in sizes),
            sum(size.cost for size in sizes),
        )

    def _selection(self, node: Any, parent: Any, page: int | None) -> Size:
        if isinstance(node, FragmentSpreadNode):
            key = (node.name.value, page)
            if key not in self.measured:
                self.measured[key] = self._selection(self.fragments[key[0]], parent, page)
            return self.measured[key]
        if isinstance(node, InlineFragmentNode | FragmentDefinitionNode):
            on = node.type_condition
            kind = self.schema.get_type(on.name.value) if on else parent
            return self.selections(node.selection_set, kind, page)
        return self._field(node, parent, page)

    def _field(self, node: FieldNode, parent: Any, page: int | None) -> Size:
        aliases = int(node.alias is not None)
        field = self.schema.get_field(parent, node.name.value)
        if node.selection_set is None or field is None:
            return Size(1, aliases, 0)
        own_page = self._page_size(node) if "first" in field.args else None
        below = self.selections(node.selection_set, get_named_type(field.type), own_page)
        count = 1
        if is_list_type(get_nullable_type(field.type)):
            is_page = page is not None and node.name.value in ("nodes", "edges")
            count = (page or 0) if is_page else LIST_LENGTH
        elif node.name.value == "__schema":  # Its lists are far longer than the guess.
            return Size(below.depth + 1, below.aliases + aliases, max(below.cost, SCHEMA_COST))
        return Size(below.depth + 1, below.aliases + aliases, count * (below.cost + 1))

    def _page_size(self, node: FieldNode) -> int:
        sizes = [
            value_from_ast_untyped(argument.value, dict(self.variables))
            for argument in node.arguments or ()
            if argument.name.value in ("first", "last")
        ]
        # A size that is out of range is refused by its field, with a better message.
        given = [min(max(size, 0), MAX_PAGE_SIZE) for size in sizes if isinstance(size, int)]
        return max(given, default=DEFAULT_PAGE_SIZE)


def check_size(
    schema: GraphQLSchema,
    document: DocumentNode,
    operation: OperationDefinitionNode,
    variables: Mapping[str, Any],
) -> None:
    defaults = {
        definition.variable.name.value: value_from_ast_untyped(definition.default_value)
        for definition in operation.variable_definitions or ()
        if definition.default_value
    }
    measure = _Measure(schema, document, {**defaults, **variables})
    try:
        root = schema.get_root_type(operation.operation)
        size = measure.selections(operation.selection_set, root, None)
    except RecursionError:
        size = Size(depth=MAX_DEPTH + 1)
    if size.depth > MAX_DEPTH:
        raise too_deep()
    if size.aliases > MAX_ALIASES:
        raise too_complex(f"The query has {size.aliases} aliases; the limit is {MAX_ALIASES}.")
    if size.cost > MAX_COST:
        raise too_complex(
            f"The query's cost is {size.cost}; the limit is {MAX_COST}."
            " Nested page sizes multiply, so lower a `first`."
        )


def check_repeats(repeats: Mapping[str, int], variables: Mapping[str, Any]) -> None:
    """Refuse variables that are too large when counted once for each use.

    Each use is converted and validated anew, so aliases would multiply a body.
    """
    try:
        length = sum(count * len(repr(variables.get(name))) for name, count in repeats.items())
    except RecursionError:
        raise too_deep() from None
    if length > MAX_REPEATED_LENGTH:
        raise too_complex(
            f"Using its variables again adds over {MAX_REPEATED_LENGTH} characters to the request."
            " Send several requests."
        )
