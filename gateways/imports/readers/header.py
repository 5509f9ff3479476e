"""Finds a table's header, and matches its headings to a kind's columns."""

import difflib
from collections.abc import Iterable, Sequence

from billing.errors import Code, Refusal
from billing.imports.entries import quoted
from billing.imports.kinds import Kind, squash
from billing.imports.staging import tidy

# How far down the header may stand, below titles and empty rows.
HEADER_ROWS = 50
MAX_COLUMNS = 200
_MISSPELT = 0.85


def unreadable(message: str) -> Refusal:
    return Refusal(Code.INVALID_INPUT, message)


class Headings:
    """Names columns, and remembers the headings that name none."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.ignored: list[str] = []
        self._columns: dict[str, str | None] = {}

    def column(self, heading: str) -> str | None:
        if heading not in self._columns:
            if len(self._columns) >= MAX_COLUMNS:
                raise unreadable(f"A file has at most {MAX_COLUMNS} columns.")
            name = tidy(heading)[:256]
            self._columns[heading] = self.kind.column(name)
            if name and not self._columns[heading]:
                self._check_spelling(name)
                self.ignored.append(name)
        return self._columns[heading]

    def _check_spelling(self, heading: str) -> None:
        """Ignoring a misspelt `memo_only` would charge what was meant to be a note."""
        known = {squash(name): name for name in self.kind.columns}
        close = [known[n] for n in difflib.get_close_matches(squash(heading), known, 1, _MISSPELT)]
        close += [f"{name}:CODE" for name in self.kind.families if squash(heading).startswith(name)]
        if close:
            raise unreadable(
                f"The column {quoted(heading)} is not known. Call it '{close[0]}' if that is"
                " meant, or else remove it."
            )

    def of(self, number: int, header: Sequence[str]) -> list[str | None]:
        columns = [self.column(heading) for heading in header]
        for column in filter(None, columns):
            if columns.count(column) > 1:
                raise unreadable(f"Row {number} has the column '{column}' twice. Remove one.")
        return columns


def missing(kind: Kind, cells: Sequence[str]) -> list[str]:
    """The required columns that a row lacks, if it is taken as the header."""
    named = {kind.column(tidy(cell)) for cell in cells[:MAX_COLUMNS] if cell}
    return [column for column in kind.required if column not in named]


def no_header(kind: Kind, rows: Iterable[tuple[int, Sequence[str]]]) -> Refusal:
    """Names what the likeliest row lacks."""
    filled = [(number, cells) for number, cells in rows if any(map(tidy, cells))]
    if not filled:
        return unreadable("The file is empty.")
    number, cells = min(filled, key=lambda row: len(missing(kind, row[1])))
    lacks = missing(kind, cells)
    if len(lacks) == len(kind.required):
        return unreadable(
            f"None of the first {HEADER_ROWS} rows is a header. It needs: {', '.join(lacks)}."
        )
    has = ", ".join(quoted(cell) for cell in cells[:20] if cell)
    return unreadable(f"The header in row {number} lacks: {', '.join(lacks)}. It has {has}.")
