"""Compiles each SQLAlchemy statement once, to text that asyncpg runs.

Reading one row through an `AsyncSession` takes about 1,500 µs of processor time, and running the
compiled text about 100. A statement that is built anew for each call is recognised by its shape,
which costs about 100 µs more. So the busiest ones are constants, with a `param` for each value.

This is the one module that uses SQLAlchemy's private `_generate_cache_key`.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.base import PGCompiler, PGDialect
from sqlalchemy.orm import aliased
from sqlalchemy.types import NullType

T = TypeVar("T")

Condition = sa.ColumnElement[bool]
Statement = (
    sa.Select[*tuple[Any, ...]] | sa.CompoundSelect[*tuple[Any, ...]] | sa.Update | sa.Delete
)

_SHAPES_KEPT = 4096


def param(name: str) -> sa.BindParameter[Any]:
    """Stand for a value that is given by name when the statement runs."""
    return sa.bindparam(name)


def constant(value: int | str) -> sa.ColumnElement[Any]:
    """Write a number or a word of the code's own into the SQL, so that PostgreSQL can plan for it.

    Enum members and zero always are. A caller's value never is.
    """
    if isinstance(value, int):
        return sa.literal_column(f"{value:d}", sa.Integer)
    if not value.isidentifier():
        raise ValueError(f"{value!r} is not one word.")
    return sa.literal_column(f"'{value}'", sa.Text)


def is_in(
    column: Any, values: Iterable[Any] | sa.SQLColumnExpression[Any] | Statement
) -> Condition:
    """Build `column = any(values)`, for a collection, an array or a subquery.

    Unlike `in_`, its text is the same for any number of values. A subquery becomes an array first,
    so that PostgreSQL looks its values up in an index.
    """
    array: Any
    if isinstance(values, sa.Select | sa.CompoundSelect):
        array = sa.func.array(values.scalar_subquery())
    elif isinstance(values, Iterable) and not hasattr(values, "operate"):
        array = sa.literal(list(values), NullType())
    else:
        array = values
    condition: Condition = column == sa.any_(array)
    return condition


def whole(entity: Any) -> sa.ColumnElement[Any]:
    """Select a table's row as one value, beside others. `Model.of` reads it."""
    row: sa.ColumnElement[Any] = sa.inspect(entity).selectable.table_valued()
    return row


@dataclass
class Compiled:
    """Text with `:name` for each parameter, and the values that the statement itself holds."""

    sql: str
    values: dict[str, Any]
    # The table that it selects first, if any.
    model: Any


@dataclass
class _Known:
    compiled: Compiled | None = None
    entity: Any = None
    variants: dict[Hashable, Any] = field(default_factory=dict)


_known: WeakKeyDictionary[Any, _Known] = WeakKeyDictionary()
_shapes: dict[Hashable, tuple[Any, dict[str, None], Any]] = {}


def _about(statement: Statement) -> _Known:
    return _known.get(statement) or _known.setdefault(statement, _Known())


def compiled(statement: Statement) -> Compiled:
    known = _about(statement)
    known.compiled = known.compiled or _compile(statement)
    return known.compiled


def variant(statement: Statement, key: Hashable, build: Callable[[], T]) -> T:
    """Build a statement from this one, and keep it for as long as this one is."""
    variants = _about(statement).variants
    if key not in variants:
        variants[key] = build()
    return cast(T, variants[key])


def entity_of(statement: Statement) -> Any:
    """Return the table, or the alias of one, that a statement selects first."""
    known = _about(statement)
    if known.entity is None and isinstance(statement, sa.Select):
        known.entity = statement.column_descriptions[0].get("entity")
    return known.entity


def model_of(entity: Any) -> Any:
    return entity and sa.inspect(entity).mapper.class_


def _is_constant(bind: sa.BindParameter[Any]) -> bool:
    """Whether to write the value into the text, where a partial index needs to find it."""
    values = (bind.value or ()) if bind.expanding else [bind.value]
    return all(isinstance(value, Enum) or (type(value) is int and not value) for value in values)


class _Compiler(PGCompiler):
    def visit_bindparam(self, bind: Any, **options: Any) -> Any:  # type: ignore[override]
        if _is_constant(bind):
            options["literal_binds"] = True
        elif bind.expanding:
            raise TypeError("in_() is for enum members. Use is_in() for other values.")
        return super().visit_bindparam(bind, **options)  # type: ignore[no-untyped-call]


class _Dialect(PGDialect):
    statement_compiler = _Compiler


_DIALECT = _Dialect(paramstyle="named")  # type: ignore[no-untyped-call]


def _compile(statement: Statement) -> Compiled:
    key = statement._generate_cache_key()
    assert key is not None, "Every part of a statement must be cacheable."
    shape = key.key, *(repr(b.value) if _is_constant(b) else None for b in key.bindparams)
    if shape not in _shapes:
        if len(_shapes) >= _SHAPES_KEPT:
            _shapes.clear()
        text: Any = statement.compile(dialect=_DIALECT, cache_key=key)
        named = {name: None for name, bind in text.binds.items() if bind.required}
        _shapes[shape] = text, named, model_of(entity_of(statement))
    text, named, model = _shapes[shape]
    values = text.construct_params(named, extracted_parameters=key.bindparams)
    return Compiled(text.string, {n: v for n, v in values.items() if n not in named}, model)


@lru_cache(maxsize=256)
def alias_of(model: Any, name: str) -> Any:
    return aliased(model, name=name)


def as_text(entity: Any, condition: Condition) -> str:
    """Compile a condition on `entity`, for SQL written by hand. Its values must all be named."""
    found = compiled(sa.select(constant(1)).select_from(entity).where(condition))
    assert not found.values, "Give each value a name, with param()."
    return found.sql.partition("WHERE ")[2]


def as_select(source: Any, where: str | None) -> sa.Select[Any]:
    """Return the statement, or build one from a table and SQL text that calls it `t`."""
    return cast(sa.Select[Any], source if where is None else _of_text(source, where))


@lru_cache(maxsize=1024)
def _of_text(model: Any, where: str) -> sa.Select[Any]:
    return sa.select(alias_of(model, "t")).where(sa.literal_column(where))
