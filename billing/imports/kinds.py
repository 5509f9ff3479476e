"""What each kind of file declares: its columns, and how its rows become operations."""

import hashlib
import re
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import orjson

from auth.permissions import Permission
from billing.core.transaction import Transaction
from billing.errors import Code, Path, UserError
from models.base import Row
from models.db.statements import Condition
from models.imports import ImportKind, ImportRow

_MAX_BATCH_KEY = 200


class Type(Enum):
    CODE = auto()
    TEXT = auto()
    CHOICE = auto()
    DATE = auto()
    MONEY = auto()
    NUMBER = auto()
    FLAG = auto()
    JSON = auto()


class Entry:
    """A staged row, with the values of the cells that could be read."""

    def __init__(self, row: ImportRow) -> None:
        self.row = row
        self.values: dict[str, Any] = {}
        self.errors: list[dict[str, Any]] = []

    def fail(self, column: str | None, message: str, code: str = Code.INVALID_INPUT) -> None:
        """One error a cell. After one about the whole row, the rest would be noise."""
        if all(error["column"] not in (column, None) for error in self.errors):
            self.errors.append({"column": column, "code": code, "message": message})

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.values:
                self.fail(column, "This is required, and the cell is empty.")

    def pick(self, *columns: str) -> dict[str, Any]:
        return {column: self.values[column] for column in columns if column in self.values}

    def family(self, name: str) -> list[str]:
        return sorted([c for c in self.values if ":" in c and c.startswith(f"{name}:")])


class Claim(NamedTuple):
    """Something that only one unit can have, and the cell that asks for it."""

    on: tuple[Any, ...]
    noun: str
    entry: Entry
    column: str


@dataclass(eq=False)
class Unit:
    """The rows that make one demand, account or payment. All are applied, or none."""

    entries: list[Entry]
    # What the kind's `apply` needs. None while a row cannot be read.
    input: Any = None
    # Digests that recognise it in a later upload: its place, its sender's id, and all it says.
    slot: str = ""
    reference: str | None = None
    content: str = ""
    claims: list[Claim] = field(default_factory=list)
    # Where a path into the input, or a path's start, came from: a row, and perhaps a column.
    sources: dict[Path, tuple[Entry, str | None]] = field(default_factory=dict)
    # A faulty row that cannot be placed, and may belong here.
    waits_for: "Entry | None" = None
    subject_id: int | None = None
    skipped: bool = False

    @property
    def culprit(self) -> "Entry | None":
        return next((entry for entry in self.entries if entry.errors), self.waits_for)

    def refuse(self, error: UserError) -> None:
        """Put an operation's refusal on the row and the column that it is about."""
        entry, column, rest = self.entries[0], None, error.path
        for length in range(len(error.path), 0, -1):
            if error.path[:length] in self.sources:
                (entry, column), rest = self.sources[error.path[:length]], error.path[length:]
                break
        entry.fail(column or (str(rest[0]) if rest else None), error.message, error.code)


@dataclass(frozen=True)
class Kind:
    name: ImportKind
    permission: Permission
    subject: type[Row]
    # A condition on the subject: it still counts, so that another like it would be a repeat.
    stands: Condition | str
    columns: Mapping[str, Type]
    required: tuple[str, ...]
    # Columns named `family:CODE`.
    families: Mapping[str, Type]
    aliases: Mapping[str, str]
    # The first of these that a row gives keeps it together with the rows that it depends on.
    batched_by: tuple[str, ...]
    # Completes "An earlier upload made ...".
    similar: str
    units: Callable[[Transaction, Sequence[Entry]], Iterator[Unit]]
    # Sets each unit's subject or errors, or raises a refusal whose paths start with an index.
    apply: Callable[[Transaction, Sequence[Unit]], Awaitable[None]]

    def column(self, heading: str) -> str | None:
        """The column that a heading names, whatever its case and spacing."""
        family, _, code = heading.partition(":")
        if code.strip() and squash(family) in self.families:
            return f"{squash(family)}:{code.strip()}"
        squashed = squash(heading)
        named = (name for name in self.columns if name.replace("_", "") == squashed)
        return next(named, self.aliases.get(squashed))

    def type_of(self, column: str) -> Type:
        return self.columns.get(column) or self.families[column.partition(":")[0]]

    def batch_key(self, cells: Mapping[str, str], damage: Mapping[str, str], number: int) -> str:
        for place, column in enumerate(self.batched_by):
            if column in cells and column not in damage:
                return f"{place}{cells[column][:_MAX_BATCH_KEY]}"
        return f"row{number}"


def squash(heading: str) -> str:
    return re.sub(r"[\s_.*:/-]", "", heading).casefold()


def loosely(code: str) -> str:
    """A code as it may be after a trip through a spreadsheet, which drops leading zeros."""
    return code.lstrip("0").casefold()


def digest(*values: Any) -> str:
    text = orjson.dumps(values, default=lambda n: f"{n.normalize():f}", option=orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(text, digest_size=16).hexdigest()
