"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

Cell = str | int | Decimal | date | None

MEDIA_TYPE = "text/csv; charset=utf-8"
# Without it, Excel reads UTF-8 in the machine's code page.
BYTE_ORDER_MARK = "\ufeff".encode()
_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_row(cells: Iterable[Cell]) -> bytes:
    """One line. Pass numbers as numbers: only text that could run gets a leading apostrophe."""
    line = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would find cells inside it.
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(map(_inert, cells))
    return line.getvalue().encode(errors="backslashreplace")


def csv_file(rows: Iterable[Iterable[Cell]]) -> bytes:
    return BYTE_ORDER_MARK + b"".join(map(csv_row, rows))


class _Plain(Decimal):
    """A number that is written without an exponent."""

    def __str__(self) -> str:
        return f"{Decimal(self):f}"


def _inert(cell: Cell) -> Cell:
    if isinstance(cell, Decimal):
        return _Plain(cell)
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, str):
        start = unicodedata.normalize("NFKC", cell.lstrip()[:1])
        if start.startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n")):
            return f"'{cell}"
    return cell
