"""Lists whose rows each hold from a day until the next row's."""

from collections.abc import Sequence
from datetime import date
from typing import Protocol, TypeVar


class _Dated(Protocol):
    @property
    def starts_on(self) -> date: ...


D = TypeVar("D", bound=_Dated)


def in_force(rows: Sequence[D], day: date) -> D | None:
    return next((row for row in reversed(rows) if row.starts_on <= day), None)


def oldest_first(rows: Sequence[_Dated]) -> Sequence[_Dated]:
    days = [row.starts_on for row in rows]
    if days != sorted(set(days)):
        raise ValueError("List them oldest first, each with its own starts_on")
    return rows
