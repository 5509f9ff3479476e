"""Compiles a selection to the SQL that writes its JSON.

Only names from the schema, the models and the query's aliases enter the SQL, and GraphQL's
grammar holds an alias to letters, digits and underscores. Every table is read through
`auth.scope`, as it is by the loaders.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from graphql import (
    FieldNode,
    GraphQLField,
    GraphQLObjectType,
    GraphQLResolveInfo,
    get_argument_values,
    get_named_type,
    get_nullable_type,
    is_enum_type,
    is_non_null_type,
)
from graphql.execution.collect_fields import FieldDetails, FragmentDetails, collect_subfields
from graphql.execution.values import VariableValues

from auth.caller import Caller
from auth.scope import scope
from auth.strawberry_adapter import definition_of
from billing.core.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE
from gql.sql_json.sources import SOURCE, Beside, Many, One, Paged, PublicId
from models.base import Row
from models.db.json_rows import GIVE_UP, LISTED
from models.db.statements import as_text

# A larger statement would cost PostgreSQL more to plan than it saves.
MAX_FIELDS = 300
# Query cost only guesses the length of a plain list. A longer one is left to the loaders,
# which count rows as they go.
MAX_LISTED = 50

_GIVE_UP, _LISTED = f"chr({ord(GIVE_UP)})", f"chr({ord(LISTED)})"
# Each must write what the scalar of that name in `gql.scalars` does.
_SCALARS = {
    "String": "to_json({}::text)::text",
    "Int": "{}::text",
    "Boolean": "{}::text",
    "Date": "to_json({})::text",
    "Money": """'"' || round({}, :money_places) || '"'""",
    "Decimal": """'"' || trim_scale({}) || '"'""",
    "DateTime": (
        """'"' || replace(to_char({} at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US'),"""
        """ '.000000', '') || '+00:00"'"""
    ),
}

Nodes = Sequence[FieldNode]


class NeedsResolvers(Exception):
    """The selection holds something that only Python can work out."""


class Compiler:
    def __init__(self, info: GraphQLResolveInfo[Any], caller: Caller) -> None:
        self.info = info
        self.caller = caller
        # Strawberry hands resolvers the coerced values alone.
        self.variables = VariableValues({}, info.variable_values)  # type: ignore[arg-type]
        self.fragments = {name: FragmentDetails(node) for name, node in info.fragments.items()}
        self.fields_left = MAX_FIELDS
        self.in_list = False

    def selected(self, kind: GraphQLObjectType, nodes: Nodes) -> Mapping[str, Nodes]:
        """Collect the fields below `nodes` by response key, with fragments and `@skip` worked out."""
        info, details = self.info, [FieldDetails(node, None) for node in nodes]
        found = collect_subfields(
            info.schema, self.fragments, self.variables, info.operation, kind, details
        )
        return {key: [one.node for one in each] for key, each in found.grouped_field_set.items()}

    def row(self, model: type[Row], kind: Any, nodes: Nodes, depth: int = 0) -> str:
        """Write the SQL for the JSON of the row called `r<depth>`."""
        return self._object(kind, nodes, lambda field, own: self._value(model, field, own, depth))

    def _object(self, kind: Any, nodes: Nodes, value: Callable[[GraphQLField, Nodes], str]) -> str:
        kind = get_named_type(kind)
        parts: list[str] = []
        for key, own in self.selected(kind, nodes).items():
            self.fields_left -= 1
            if self.fields_left < 0:
                raise NeedsResolvers
            if (name := own[0].name.value) == "__typename":
                text = f"""'"{kind.name}"'"""
            else:
                field = kind.fields[name]
                # A null where none may be is an error, which the resolvers know how to report.
                absent = _GIVE_UP if is_non_null_type(field.type) else "'null'"
                text = f"coalesce({value(field, own)}, {absent})"
            parts.append(f"""'{"," if parts else "{"}"{key}":' || {text}""")
        return f"""({" || ".join(parts)} || '}}')""" if parts else "'{}'::text"

    def _value(self, model: type[Row], field: GraphQLField, nodes: Nodes, depth: int) -> str:
        definition = definition_of(field)
        here, below = f"r{depth}", f"r{depth + 1}"
        match definition.metadata.get(SOURCE):
            case None if definition.base_resolver is None:
                return _column(model, here, definition.python_name, field)
            case PublicId():
                text = f"convert_to('{model.__name__}:' || {here}.id, 'UTF8')"
                return f"""'"' || rtrim(encode({text}, 'base64'), '=') || '"'"""
            case One(other, column):
                rows = self._rows(other, f"t.id = {here}.{column}")
                json = self.row(other, field.type, nodes, depth + 1)
                return f"(select {json} from ({rows}) {below})"
            case Beside(other, column, read):
                rows = self._rows(other, f"t.{column} = {here}.{column}")
                return f"(select {_column(other, below, read, field)} from ({rows}) {below})"
            case Many() as many if not self.in_list:
                return self._list(many, field, nodes, depth)
            case Paged() as paged:
                return self._page(paged, field, nodes, depth)
        raise NeedsResolvers

    def _rows(self, model: type[Row], where: str) -> str:
        return f"select t.* from {model.table} t where {where} and {scope(self.caller, model)}"

    def _list(self, many: Many, field: GraphQLField, nodes: Nodes, depth: int) -> str:
        rows = self._rows(many.model, f"t.{many.column} = r{depth}.id and {_text_of(many)}")
        self.in_list = True
        json = self.row(many.model, field.type, nodes, depth + 1)
        self.in_list = False
        return (
            f"(select case when count(*) <= {MAX_LISTED} then {_array(f'{_LISTED} || {json}')}"
            f" else {_GIVE_UP} end from ({rows} order by t.id limit {MAX_LISTED + 1}) r{depth + 1})"
        )

    def _page(self, paged: Paged, field: GraphQLField, nodes: Nodes, depth: int) -> str:
        """Write the SQL for a connection: the first page alone, and without cursors."""
        if any(argument.name.value != "first" for argument in nodes[0].arguments or ()):
            raise NeedsResolvers
        size = get_argument_values(field, nodes[0], self.variables).get("first")
        size = DEFAULT_PAGE_SIZE if size is None else size
        if not 0 <= size <= MAX_PAGE_SIZE:
            raise NeedsResolvers
        rows = self._rows(paged.model, f"t.{paged.column} = r{depth}.id")

        def of_page_info(_: GraphQLField, own: Nodes) -> str:
            if own[0].name.value != "hasNextPage":
                raise NeedsResolvers
            return f"exists ({rows} offset {size})::text"

        def of_page(part: GraphQLField, own: Nodes) -> str:
            match own[0].name.value:
                case "nodes":
                    json = self.row(paged.model, part.type, own, depth + 1)
                    page = f"{rows} order by {paged.order.sql()} limit {size}"
                    return f"(select {_array(json)} from ({page}) r{depth + 1})"
                case "totalCount":
                    return f"(select count(*) from ({rows}) counted)::text"
                case "pageInfo":
                    return self._object(part.type, own, of_page_info)
            raise NeedsResolvers

        return self._object(field.type, nodes, of_page)


def _column(model: type[Row], row: str, column: str, field: GraphQLField) -> str:
    kind = get_nullable_type(field.type)
    if is_enum_type(kind) and column in model.choices:
        return f"""'"' || {row}.{column} || '"'"""
    template = _SCALARS.get(getattr(kind, "name", ""))
    if template is None or column not in model.model_fields:
        raise NeedsResolvers
    return template.format(f"{row}.{column}")


def _text_of(many: Many) -> str:
    """Write a list's own condition, for the table called `t`."""
    if many.where is None or isinstance(many.where, str):
        return many.where or "true"
    return as_text(many.model, many.where).replace(f"{many.model.table}.", "t.")


def _array(json: str) -> str:
    return f"'[' || coalesce(string_agg({json}, ','), '') || ']'"
