"""How a type declares its fields. The object behind a type is a row of its table."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, dataclass_transform

import strawberry

from billing.core.paging import Listing, Order, PageRequest
from billing.ids import public_id
from gql import loaders
from gql.context import Info
from gql.inputs import one_paragraph
from gql.sql_json.cache import shape_of_page, shape_of_rows
from gql.sql_json.sources import SOURCE, Beside, Many, One, Paged, PublicId, Source
from models.base import Row
from models.db.statements import Condition

T = TypeVar("T", bound=type)

# The tables behind the types that `node(id:)` can return, by type name.
NODES: dict[str, type[Row]] = {}


def argument(description: str) -> Any:
    return strawberry.argument(description=description)


First = Annotated[int | None, argument("Rows from the start: 50 unless given, at most 500.")]
After = Annotated[str | None, argument("Only rows after this cursor.")]
Last = Annotated[int | None, argument("Rows from the end, at most 500.")]
Before = Annotated[str | None, argument("Only rows before this cursor.")]
PageNumber = Annotated[int | None, argument("The page to return, from 1, in place of a cursor.")]


def field(description: str, *, name: str | None = None) -> Any:
    """Declare a field for the attribute of the same name. `name` is the field's, where the two differ."""
    return strawberry.field(description=description, name=name)


def computed(resolver: Callable[..., Any]) -> Any:
    """Declare a field that a function works out, described by its docstring."""
    return strawberry.field(resolver, description=one_paragraph(resolver.__doc__))


@dataclass_transform(kw_only_default=True)
def object_type(cls: T) -> T:
    """Declare a type, described by its docstring."""
    return strawberry.type(cls, description=one_paragraph(cls.__doc__))


def _sourced(resolve: Callable[..., Any], source: Source | None, description: str) -> Any:
    return strawberry.field(resolve, description=description, metadata={SOURCE: source})


def _id(root: Row) -> strawberry.ID:
    return strawberry.ID(public_id(root))


@strawberry.interface(description="Something with an id, by which `node` finds it again.")
class Node:
    id: strawberry.ID = _sourced(_id, PublicId(), "Opaque, and unique across all types.")

    @classmethod
    def resolve_type(cls, row: Row, *_: Any) -> str:
        return type(row).__name__

    @classmethod
    def is_type_of(cls, row: Row, _: Any) -> bool:
        return type(row).__name__ == cls.__name__


def node(model: type[Row]) -> Callable[[T], T]:
    """Declare a type whose rows `node(id:)` can find."""

    def declare(cls: T) -> T:
        NODES[cls.__name__] = model
        return object_type(cls)

    return declare


def belongs_to(model: type[Row], column: str, description: str) -> Any:
    """Declare a field for the row that `column` points to. Out of scope, it is null."""

    def resolve(root: Any, info: Info) -> Any:
        if (row_id := getattr(root, column)) is None:
            return None
        return loaders.load_row(info.context, model, row_id, shape_of_rows(info, model))

    return _sourced(resolve, One(model, column), description)


def joined_column(
    model: type[Row], column: str, read: str | Callable[[Any], Any], description: str
) -> Any:
    """Declare a field that reads from the row of `model` with the same value in `column`."""

    async def resolve(root: Any, info: Info) -> Any:
        value = getattr(root, column)
        row = value and await loaders.load_match(info.context, model, column, value)
        return row and (getattr(row, read) if isinstance(read, str) else read(row))

    source = Beside(model, column, read) if isinstance(read, str) else None
    return _sourced(resolve, source, description)


def by_ids(model: type[Row], column: str, description: str) -> Any:
    """Declare a field for the rows whose ids are listed in `column`."""

    async def resolve(root: Any, info: Info) -> Any:
        ids = getattr(root, column)
        if ids is None:
            return None
        shape = shape_of_rows(info, model)
        loading = [loaders.load_row(info.context, model, row_id, shape) for row_id in ids]
        info.context.count_rows(len(loading))
        return [row for pending in loading if (row := await pending) is not None]

    return strawberry.field(resolve, description=description)


def has_many(
    model: type[Row], column: str, description: str, *, where: Condition | str | None = None
) -> Any:
    """Declare a list of the rows whose `column` points here, oldest first."""

    async def resolve(root: Row, info: Info) -> Any:
        shape = shape_of_rows(info, model)
        rows = await loaders.load_children(info.context, model, column, root.id, where, shape)
        info.context.count_rows(len(rows))
        return rows

    return _sourced(resolve, Many(model, column, where), description)


def paged(model: type[Row], column: str, order: Order, description: str) -> Any:
    """Declare a connection of the rows whose `column` points here."""

    def resolve(
        root: Row,
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Any:
        request = PageRequest(first, after, last, before)
        listing = Listing(model, order, shape=shape_of_page(info, model))
        return loaders.load_page(info.context, listing, column, root.id, request)

    return _sourced(resolve, Paged(model, column, order), description)
