"""Light rows: instances of the mapped classes, without the ORM's bookkeeping.

A mapped object takes about 80 µs to construct and 2.5 µs for each assignment, against 1 and 0.1
for a plain one, and billing one account makes some thirty rows. So each table has a subclass of the
same name whose columns are plain attributes. Statements return those, and the unit of work finds
their changes by comparing. A light row has no relationships, and belongs to no `AsyncSession`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, ParamSpec, TypeVar, cast

from models.db.column_types import Array, Json

P = ParamSpec("P")
T = TypeVar("T")

# By the mapped class, and by the light one too.
_TWINS: dict[Any, Any] = {}
_CONSTRUCTORS: dict[Any, Callable[..., Any]] = {}
# By table: its JSON and array columns.
_CONTAINERS: dict[str, tuple[str, ...]] = {}


def light(model: Callable[P, T]) -> Callable[P, T]:
    """Return the constructor of a table's light rows, which takes what the table's own does."""
    return _CONSTRUCTORS[model]


def from_record(model: type[T], record: Mapping[str, Any]) -> T:
    twin = _TWINS[model]
    row = object.__new__(twin)
    values = row.__dict__
    values.update(record.items())
    for field, members in twin.choices.items():
        values[field] = members.get(values[field])
    return cast(T, row)


def make_light(row: object) -> None:
    """Turn a mapped object that no session holds into a light row."""
    if row.__dict__.pop("_sa_instance_state", None) is not None:
        object.__setattr__(row, "__class__", _TWINS[type(row)])


def snapshot(row: Any) -> dict[str, Any]:
    """Copy a row's values, deeply enough that a change inside a JSON or array value will show."""
    values: dict[str, Any] = row.__dict__.copy()
    for name in _CONTAINERS[row.table]:
        if values[name].__class__ in _CHANGEABLE:
            values[name] = _copied(values[name])
    return values


_CHANGEABLE = (dict, list, tuple)


def _copied(value: Any) -> Any:
    if value.__class__ is dict:
        return {k: _copied(v) if v.__class__ in _CHANGEABLE else v for k, v in value.items()}
    items = [_copied(item) if item.__class__ in _CHANGEABLE else item for item in value]
    return items if value.__class__ is list else tuple(items)


def check_names(model: Any, names: Iterable[str]) -> None:
    if unknown := sorted(set(names) - model.model_fields.keys()):
        raise TypeError(f"{model.__name__} has no column {', '.join(unknown)}.")


def add_twin(model: Any) -> None:
    """Make the light class of a table that has just been mapped."""
    # A plain class attribute hides the ORM's descriptor, and the row's own value hides that.
    namespace: dict[str, Any] = dict.fromkeys(model.model_fields)
    namespace |= dict.fromkeys(model.__sqlmodel_relationships__, property(_no_relationships))
    namespace |= {"__setattr__": object.__setattr__, "__module__": model.__module__}
    # Neither pydantic nor SQLAlchemy must set it up again.
    twin = type.__new__(type(model), model.__name__, (model,), namespace)
    defaults, names = model.defaults, frozenset(model.model_fields)

    def construct(**values: Any) -> Any:
        if not names.issuperset(values):
            check_names(model, values)
        row = object.__new__(twin)
        row.__dict__.update(defaults, **values)
        return row

    _TWINS[model] = _TWINS[twin] = twin
    _CONSTRUCTORS[model] = construct
    columns = model.__table__.columns
    _CONTAINERS[model.table] = tuple(c.name for c in columns if isinstance(c.type, Json | Array))


def _no_relationships(row: object) -> NoReturn:
    raise AttributeError(f"{row!r} is a light row. Select its related rows by their ids.")
