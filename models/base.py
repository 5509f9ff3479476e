"""What every table has in common.

SQLModel declares the columns and Alembic reads them, but the classes are not mapped to the
ORM. A row is a plain object filled from asyncpg, because building mapped objects would cost
more than the queries that fetch them.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Self

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlmodel import AutoString, Field, SQLModel
from sqlmodel.main import SQLModelMetaclass

ZERO = Decimal(0)

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_N_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ix": "%(table_name)s_%(column_0_N_name)s_idx",
        "ck": "%(table_name)s_%(constraint_name)s",
    }
)


class Choice(StrEnum):
    """An enum whose values carry the description that the API shows."""

    description: str

    def __new__(cls, value: str, description: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_ = value
        member.description = description
        return member


def ref(table: str, *, index: bool = False) -> Any:
    """A required reference to another row."""
    return Field(foreign_key=f"{table}.id", index=index)


def optional_ref(table: str) -> Any:
    return Field(default=None, foreign_key=f"{table}.id")


def json_column(default: Any = None) -> Any:
    """Rows share the default and changes are found by comparison, so replace, never mutate."""
    return Field(default=default, sa_type=JSONB)


def array_column(item: type[int | str], default: Any = ()) -> Any:
    column_type: Any = ARRAY(sa.BigInteger if item is int else sa.Text)
    return Field(default=default, sa_type=column_type)


def index(*columns: str, where: str | None = None, name: str | None = None) -> sa.Index:
    return sa.Index(name, *columns, postgresql_where=sa.text(where) if where else None)


def index_where_set(column: str) -> sa.Index:
    return index(column, where=f"{column} is not null")


def check(name: str, condition: str) -> sa.CheckConstraint:
    return sa.CheckConstraint(condition, name=name)


class _RowMeta(SQLModelMetaclass):
    def __init__(cls: Any, name: str, *args: Any, table: bool = False, **kwargs: Any) -> None:
        if not table:
            return
        cls.table = re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
        cls.defaults = {n: f.default for n, f in cls.model_fields.items() if not f.is_required()}
        cls.choices = {}
        parts = list(cls.constraints)
        columns = [getattr(cls, field) for field in cls.model_fields]
        for field, column in zip(cls.model_fields, columns, strict=True):
            column.name = column.key = field
            if isinstance(column.type, sa.Enum):
                cls.choices[field] = dict(column.type.enum_class.__members__)  # type: ignore[union-attr]
                listed = ", ".join(f"'{value}'" for value in cls.choices[field])
                parts.append(check(f"{field}_known", f"{field} in ({listed})"))
            column.type = _widened(column.type)
        if issubclass(cls, AccountRow):
            owner = ("account.tenant_id", "account.id")
            parts.append(sa.ForeignKeyConstraint(("tenant_id", "account_id"), owner))
        sa.Table(cls.table, metadata, *columns, *parts)

    if not TYPE_CHECKING:  # Type checkers keep SQLModel's typed constructor.

        def __call__(cls, **values):
            row = object.__new__(cls)
            row.__dict__.update(cls.defaults, **values)
            return row


def _widened(column_type: Any) -> Any:
    if isinstance(column_type, sa.Integer):
        return sa.BigInteger()
    if isinstance(column_type, sa.Enum | AutoString):
        return sa.Text()
    if isinstance(column_type, sa.TypeDecorator):
        return sa.DateTime(timezone=True)
    return column_type


class Row(SQLModel, metaclass=_RowMeta):
    table: ClassVar[str]
    constraints: ClassVar[tuple[Any, ...]] = ()
    defaults: ClassVar[dict[str, Any]] = {}
    choices: ClassVar[dict[str, dict[str, Choice]]] = {}

    # Given by the unit of work. Within one account, a later row has a greater id.
    id: int = Field(default=0, primary_key=True, sa_column_kwargs={"autoincrement": False})

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        row = object.__new__(cls)
        values = row.__dict__
        values.update(record.items())
        for field, members in cls.choices.items():
            values[field] = members.get(values[field])
        return row

    if not TYPE_CHECKING:
        __setattr__ = object.__setattr__
        __eq__ = object.__eq__
        __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}>"


class TenantRow(Row):
    # No foreign key: checking one would make every transaction lock the tenant's row.
    tenant_id: int = 0


class AccountRow(TenantRow):
    """A row that only the holder of its account's lock may write."""

    account_id: int
