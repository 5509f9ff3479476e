"""Parses and validates each document once, holds it to `gql.limits`, and keeps its shapes.

All tenants share what is kept here, so it holds no row and nothing of a caller but its reach.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from graphql import (
    DocumentNode,
    GraphQLError,
    GraphQLSchema,
    GraphQLSyntaxError,
    NamedTypeNode,
    OperationDefinitionNode,
    SelectionSetNode,
    Undefined,
    VariableDefinitionNode,
    VariableNode,
    Visitor,
    get_operation_ast,
    parse,
    validate,
    visit,
)
from strawberry.extensions import SchemaExtension

from auth.strawberry_adapter import core_schema, given_operation_name
from billing.rules.numerals import read_decimal
from gql.limits import check_repeats, check_size, too_complex, too_deep
from models.db.json_rows import JsonSql

MAX_TOKENS = 10_000
_CACHED_LENGTH = 20_000
_LOCATED_LINES = 500
_RUNS_KEPT = 16


@dataclass(frozen=True)
class _Checked:
    document: DocumentNode
    errors: list[GraphQLError]
    # How often each variable is used again after its first use.
    repeats: Mapping[str, int]
    # The shapes of each way of running it that was within the limits.
    runs: dict[Hashable, dict[Hashable, JsonSql | None]] = field(default_factory=dict)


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
        raise too_deep() from None
    except GraphQLSyntaxError as error:
        if f"{MAX_TOKENS} tokens" in error.message:
            message = f"The document has more than {MAX_TOKENS} tokens. Send data as variables."
            raise too_complex(message) from None
        if "nested too deeply" in error.message:
            raise too_deep() from None
        raise


_check_cached = lru_cache(maxsize=256)(_check)


class Documents(SchemaExtension):
    """One hook does it all, because Strawberry inspects each hook anew for every request."""

    def on_operation(self) -> Iterator[None]:
        if query := self.execution_context.query:  # Strawberry reports a missing one.
            self._prepare(query)
        yield

    def _prepare(self, query: str) -> None:
        request = self.execution_context
        schema, name = core_schema(request.schema), given_operation_name(request)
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
) -> dict[Hashable, JsonSql | None]:
    """Refuse a run that is too large. Return the SQL compiled for runs like it."""
    check_repeats(checked.repeats, variables)
    run, runs = (id(operation), *_cache_key_variables(operation, variables)), checked.runs
    if run not in runs:
        check_size(schema, checked.document, operation, variables)
        if len(runs) >= _RUNS_KEPT:
            runs.clear()
        runs[run] = {}
    return runs[run]


def _cache_key_variables(
    operation: OperationDefinitionNode, variables: Mapping[str, Any]
) -> Iterator[Any]:
    """Find the variables that change a request's size or its SQL: page sizes and `@skip`."""
    for definition in operation.variable_definitions or ():
        kind = getattr(definition.type, "type", definition.type)
        if isinstance(kind, NamedTypeNode) and kind.name.value in ("Int", "Boolean"):
            value = variables.get(definition.variable.name.value, Undefined)
            yield type(value), value if isinstance(value, int) else None
