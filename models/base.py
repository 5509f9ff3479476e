"""What every table has in common. Each table is a mapped SQLModel class."""

import re
from collections.abc import Mapping
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Never, Self

import sqlalchemy as sa
from sqlalchemy.orm import registry
from sqlmodel import AutoString, Field, Relationship, SQLModel
from sqlmodel.main import SQLModelMetaclass

from models.db import light_rows
from models.db.column_types import Array, ChoiceText, Json, frozen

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
    """Declare a required reference to another row."""
    return Field(foreign_key=f"{table}.id", index=index)


def optional_ref(table: str) -> Any:
    return Field(default=None, foreign_key=f"{table}.id")


def json_column(default: Any = None) -> Any:
    column_type: Any = Json()
    return Field(default=default, sa_type=column_type)


def array_column(item: type[int | str], default: Any = ()) -> Any:
    column_type: Any = Array(sa.BigInteger if item is int else sa.Text)
    return Field(default=default, sa_type=column_type)


def related(column: str, *, same_table: bool = False) -> Any:
    """Declare the row, or the rows, at the other end of a foreign key such as "Bill.account_id".

    It never loads by itself: ask for it with `selectinload`. To change it, set the column.
    """
    table, _, name = column.partition(".")
    options: dict[str, Any] = {"lazy": "raise", "viewonly": True, "foreign_keys": column}
    if name == "account_id":  # Its foreign key holds the tenant too.
        options["primaryjoin"] = f"{table}.account_id == Account.id"
    if same_table:
        options["remote_side"] = f"{table}.id"
    return Relationship(sa_relationship_kwargs=options)


def index(*columns: str, where: str | None = None, name: str | None = None) -> sa.Index:
    return sa.Index(name, *columns, postgresql_where=sa.text(where) if where else None)


def index_where_set(column: str) -> sa.Index:
    return index(column, where=f"{column} is not null")


def check(name: str, condition: str) -> sa.CheckConstraint:
    return sa.CheckConstraint(condition, name=name)


# Migrations create the views by hand, so Alembic must not see them as tables.
_views = sa.MetaData()


class _RowMeta(SQLModelMetaclass):
    """Gives a table's columns the types and checks that money needs, before it is mapped."""

    def __init__(cls: Any, name: str, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("table"):
            cls.table = cls.__tablename__ = re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
            cls.defaults = {
                n: f.default for n, f in cls.model_fields.items() if not f.is_required()
            }
            cls.__table__ = _table_of(cls)
        super().__init__(name, *args, **kwargs)
        if kwargs.get("table"):
            light_rows.add_twin(cls)


def _table_of(cls: Any) -> sa.Table:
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
    if cls.is_view:
        return sa.Table(cls.table, _views, *columns)
    if issubclass(cls, AccountRow):
        owner = ("account.tenant_id", "account.id")
        parts.append(sa.ForeignKeyConstraint(("tenant_id", "account_id"), owner))
    return sa.Table(cls.table, metadata, *columns, *parts)


def _widened(column_type: Any) -> Any:
    if isinstance(column_type, sa.Integer):
        return sa.BigInteger()
    if isinstance(column_type, sa.Enum):
        return ChoiceText(column_type.enum_class)
    if isinstance(column_type, AutoString):
        return sa.Text()
    if isinstance(column_type, sa.TypeDecorator) and isinstance(column_type.impl, sa.DateTime):
        return sa.DateTime(timezone=True)
    return column_type


if TYPE_CHECKING:  # They check a constructor's keywords only under SQLModel's own metaclass.
    _Base = SQLModel
else:

    class _Base(SQLModel, metaclass=_RowMeta, registry=registry(metadata=metadata)):
        __eq__ = object.__eq__
        __hash__ = object.__hash__

        def __init__(self, **values):
            # SQLModel would drop an unknown keyword without a word.
            light_rows.check_names(
                type(self), values.keys() - self.__sqlmodel_relationships__.keys()
            )
            super().__init__(**values)

        def __setattr__(self, name, value):
            # A session cannot see a change inside a value, so none is possible.
            super().__setattr__(name, frozen(value) if name in type(self).model_fields else value)


class Row(_Base):
    table: ClassVar[str]
    is_view: ClassVar[bool] = False
    constraints: ClassVar[tuple[Any, ...]] = ()
    defaults: ClassVar[dict[str, Any]] = {}
    choices: ClassVar[dict[str, dict[str, Choice]]] = {}

    # Given when it is added. Within one account, a later row has a greater id.
    id: int = Field(default=0, primary_key=True, sa_column_kwargs={"autoincrement": False})

    if TYPE_CHECKING:
        # SQLModel's own takes any value, so mypy would allow an assignment to a misspelt column.
        def __setattr__(self, name: str, value: Never) -> None: ...

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """Make a light row with these values."""
        return light_rows.from_record(cls, record)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}>"


class TenantRow(Row):
    # No foreign key: checking one would make every transaction lock the tenant's row.
    tenant_id: int = 0


class AccountRow(TenantRow):
    """A row that only the holder of its account's lock may write."""

    account_id: int
