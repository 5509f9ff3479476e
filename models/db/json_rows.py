"""Rows that PostgreSQL writes out as JSON, so that Python need not touch each of their fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from models.base import Row

# JSON escapes both characters inside strings, so in a shape's text they can only be these marks.
# The shape could not write this row, which must be read plainly.
GIVE_UP = "\x01"
# Stands before each row of a plain list, so that those rows can be counted.
LISTED = "\t"


@dataclass(frozen=True)
class JsonSql:
    """An SQL expression that gives the JSON text for the row called `r0`."""

    sql: str


class JsonRow:
    """A row's JSON, with the few columns that paging and batching need."""

    __slots__ = ("_record", "json", "table")

    def __init__(self, model: type[Row], record: Mapping[str, Any]) -> None:
        self._record = record
        self.json: str = record["json"]
        self.table = model.table

    def __getattr__(self, column: str) -> Any:
        try:
            return self._record[column]
        except KeyError:
            raise AttributeError(column) from None
