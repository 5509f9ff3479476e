"""Limits on what one document may ask for, checked before anything runs."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from graphql import (
    DocumentNode,
    FieldNode,
    FragmentDefinitionNode,
    FragmentSpreadNode,
    GraphQLError,
    GraphQLSchema,
    GraphQLSyntaxError,
    InlineFragmentNode,
    NamedTypeNode,
    OperationDefinitionNode,
    SelectionSetNode,
    Undefined,
    VariableDefinitionNode,
    VariableNode,
    Visitor,
    get_named_type,
    get_nullable_type,
    get_operation_ast,
    is_list_type,
    parse,
    validate,
    value_from_ast_untyped,
    visit,
)
from strawberry.extensions import SchemaExtension

from billing.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE
from billing.rules.numerals import read_decimal
from models.shapes import Shape

MAX_TOKENS = 10_000
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_COST = 100_000
MAX_REPEATED_LENGTH = 1_000_000
# A plain list has no page size, so its cost is a guess.
LIST_LENGTH = 5
SCHEMA_COST = MAX_COST // 4
_CACHED_LENGTH = 20_000
_LOCATED_LINES = 500
_RUNS_KEPT = 16


def _too_complex(message: str) -> GraphQLError:
    return GraphQLError(message, extensions={"code": "QUERY_TOO_COMPLEX"})


def _too_deep() -> GraphQLError:
    return _too_complex(f"The query is nested deeper than {MAX_DEPTH} levels.")


@dataclass(frozen=True)
class _Checked:
    document: DocumentNode
    errors: list[GraphQLError]
    # How often each variable is used again after its first use.
    repeats: Mapping[str, int]
    # The shapes of each way of running it that was within the limits.
    runs: dict[Hashable, dict[Hashable, Shape | None]] = field(default_factory=dict)


class _Survey(Visitor):
    """Counts the uses of variables, and refuses what graphql-core parses but cannot work with."""

    def __init__(self) -> None:
        super().__init__()
        self.uses: Counter[str] = Counter()

    def enter_variable(self, node: VariableNode, key: Any, parent: Any, *_: Any) -> None:
        self.uses[node.name.value] += not isinstance(parent, VariableDefinitionNode)

    def enter_selection_set(self, node: SelectionSetNode, *_: Any) -> None:
        if not node.selections:
            raise GraphQLError("Select at least one field between the braces.", node)

    def enter_int_value(self, node: Any, *_: Any) -> None:
        try:
            read_decimal(node.value)
        except ValueError as error:
            raise GraphQLError(f"{error}.", node) from None

    enter_float_value = enter_int_value


def _check(schema: GraphQLSchema, query: str) -> _Checked:
    # graphql-core reads the text again to locate each error, and every row of a page can have one.
    is_long = len(query) > _CACHED_LENGTH or len(query.splitlines()) > _LOCATED_LINES
    try:
        document = parse(query, no_location=is_long, max_tokens=MAX_TOKENS)
        visit(document, survey := _Survey())
        repeats = {name: count - 1 for name, count in survey.uses.items() if count > 1}
        return _Checked(document, validate(schema, document, max_errors=20), repeats)
    except RecursionError:
        raise _too_deep() from None
    except GraphQLSyntaxError as error:
        if f"{MAX_TOKENS} tokens" in error.message:
            message = f"The document has more than {MAX_TOKENS} tokens. Send data as variables."
            raise _too_complex(message) from None
        if "nested too deeply" in error.message:
            raise _too_deep() from None
        raise


_check_cached = lru_cache(maxsize=256)(_check)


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
        raise _too_deep()
    if size.aliases > MAX_ALIASES:
        raise _too_complex(f"The query has {size.aliases} aliases; the limit is {MAX_ALIASES}.")
    if size.cost > MAX_COST:
        raise _too_complex(
            f"The query's cost is {size.cost}; the limit is {MAX_COST}."
            " Nested page sizes multiply, so lower a `first`."
        )


class Limits(SchemaExtension):
    """One hook does it all, because Strawberry inspects each hook anew for every request."""

    def on_operation(self) -> Iterator[None]:
        if query := self.execution_context.query:  # Strawberry reports a missing one.
            self._prepare(query)
        yield

    def _prepare(self, query: str) -> None:
        request = self.execution_context
        schema, name = request.schema._schema, request._provided_operation_name
        checked = (_check_cached if len(query) <= _CACHED_LENGTH else _check)(schema, query)
        request.graphql_document = checked.document
        request.pre_execution_errors = list(checked.errors)
        if checked.errors:
            return
        if operation := get_operation_ast(checked.document, name):
            request.context.shapes = _admit(schema, checked, operation, request.variables or {})
        elif name is None:  # Strawberry would run the first one, unmeasured.
            raise GraphQLError("The document has several operations. Give an 'operationName'.")


def _admit(
    schema: GraphQLSchema,
    checked: _Checked,
    operation: OperationDefinitionNode,
    variables: Mapping[str, Any],
) -> dict[Hashable, Shape | None]:
    """Refuses a run that is too large. Returns the shapes compiled for runs like it."""
    _check_repeats(checked.repeats, variables)
    run, runs = (id(operation), *_steering(operation, variables)), checked.runs
    if run not in runs:
        check_size(schema, checked.document, operation, variables)
        if len(runs) >= _RUNS_KEPT:
            runs.clear()
        runs[run] = {}
    return runs[run]


def _check_repeats(repeats: Mapping[str, int], variables: Mapping[str, Any]) -> None:
    """Each use of a variable is converted and validated anew, so aliases would multiply a body."""
    try:
        length = sum(count * len(repr(variables.get(name))) for name, count in repeats.items())
    except RecursionError:
        raise _too_deep() from None
    if length > MAX_REPEATED_LENGTH:
        raise _too_complex(
            f"Using its variables again adds over {MAX_REPEATED_LENGTH} characters to the request."
            " Send several requests."
        )


def _steering(operation: OperationDefinitionNode, variables: Mapping[str, Any]) -> Iterator[Any]:
    """Of a request's variables, only page sizes and `@skip` conditions change its size or shape."""
    for definition in operation.variable_definitions or ():
        kind = getattr(definition.type, "type", definition.type)
        if isinstance(kind, NamedTypeNode) and kind.name.value in ("Int", "Boolean"):
            value = variables.get(definition.variable.name.value, Undefined)
            yield type(value), value if isinstance(value, int) else None
