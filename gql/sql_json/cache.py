"""The shape for the rows that a resolver is about to fetch, compiled once for each document."""

from collections.abc import Callable, Iterator
from typing import Any

from graphql import GraphQLError, get_named_type

from auth.strawberry_adapter import core_info
from gql.context import Info
from gql.sql_json.compiler import Compiler, NeedsResolvers, Nodes
from models.base import Row
from models.db.json_rows import JsonSql

Compile = Callable[[Compiler, Any, Nodes], str]


def shape_of_rows(info: Info, model: type[Row], type_name: str | None = None) -> JsonSql | None:
    """Find the SQL for a field that returns rows. One that returns an interface names the type."""

    def compile_rows(compiler: Compiler, kind: Any, nodes: Nodes) -> str:
        kind = compiler.info.schema.get_type(type_name) if type_name else kind
        return compiler.row(model, kind, nodes)

    return _remembered(info, model, compile_rows)


def shape_of_page(info: Info, model: type[Row]) -> JsonSql | None:
    """Find the SQL for a connection's rows. A row has one JSON, so it must be selected once."""

    def compile_page(compiler: Compiler, kind: Any, nodes: Nodes) -> str:
        selections = list(_row_selections(compiler, kind, nodes))
        if len(selections) != 1:
            raise NeedsResolvers
        return compiler.row(model, *selections[0])

    return _remembered(info, model, compile_page)


def _row_selections(compiler: Compiler, kind: Any, nodes: Nodes) -> Iterator[tuple[Any, Nodes]]:
    kind = get_named_type(kind)
    for own in compiler.selected(kind, nodes).values():
        name = own[0].name.value
        if name in ("nodes", "node"):
            yield kind.fields[name].type, own
        elif name == "edges":
            yield from _row_selections(compiler, kind.fields[name].type, own)


def _remembered(info: Info, model: type[Row], compile_with: Compile) -> JsonSql | None:
    raw, context = core_info(info), info.context
    key = (model, context.caller.scope_cache_key, *map(id, raw.field_nodes))
    if key not in context.shapes:
        try:
            sql = compile_with(Compiler(raw, context.caller), raw.return_type, raw.field_nodes)
            context.shapes[key] = JsonSql(sql)
        except (NeedsResolvers, GraphQLError):  # A resolver meets the same error, and reports it.
            context.shapes[key] = None
    return context.shapes[key]
