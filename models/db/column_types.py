"""Column types whose values a session loads as enums, or as values that cannot be changed."""

from enum import Enum
from typing import Any, NoReturn

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError("A change inside a column's value would be lost. Assign a new value instead.")


class FrozenDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # So that a copy is an ordinary one.


class FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list):
        return FrozenList(map(frozen, value))
    return tuple(map(frozen, value)) if isinstance(value, tuple) else value


class Json(sa.TypeDecorator[Any]):
    impl = JSONB(none_as_null=True)
    cache_ok = True

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return frozen(value)

    def coerce_compared_value(self, op: Any, value: Any) -> Any:
        return self.impl_instance.coerce_compared_value(op, value)


class Array(sa.TypeDecorator[Any]):
    impl = ARRAY
    cache_ok = True

    def __init__(self, item_type: Any) -> None:
        super().__init__(item_type)
        self.item_type = sa.types.to_instance(item_type)

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return frozen(value)


class ChoiceText(sa.TypeDecorator[Any]):
    """An enum as text. A CHECK lists its values, since those are easier to add to than a type's."""

    impl = sa.Text
    cache_ok = True

    def __init__(self, members: type[Enum] | None) -> None:
        super().__init__()
        self.members = members

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return self.members[value] if self.members and value is not None else value
