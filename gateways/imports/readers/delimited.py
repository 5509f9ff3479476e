"""CSV, with commas, semicolons, tabs or bars."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from billing.imports.kinds import Kind, Type
from billing.imports.staging import Record, tidy
from gateways.imports.readers.decoding import MAX_ROW_LENGTH, too_long
from gateways.imports.readers.header import HEADER_ROWS, Headings, missing, no_header, unreadable

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'(?i)"?sep=([^\w"\n])"?\s*')
_WHOLE = re.compile(r"\D*\d+")
_REST_OF_NUMBER = re.compile(r"\d{3}\.\d\d\)?")


def records(lines: Iterator[str], headings: Headings) -> Iterator[Record]:
    top = list(islice(lines, HEADER_ROWS))
    number, separator, header = _find_header(headings.kind, top)
    columns = headings.of(number, header)
    named = max(place for place, heading in enumerate(header) if tidy(heading)) + 1
    numeric = [
        place
        for place, column in enumerate(columns)
        if column
        and separator == ","
        and headings.kind.type_of(column) in (Type.MONEY, Type.NUMBER)
    ]
    header = [tidy(heading) for heading in header]
    for start, raw in _rows(chain(top[number:], lines), separator, number):
        cells = [tidy(cell) for cell in raw]
        if not any(cells) or cells == header:  # Files that were joined repeat their header.
            continue
        record = Record(
            start, {c: text for c, text in zip(columns, cells, strict=False) if c and text}
        )
        if any(cells[named:]) or _split_number(cells, numeric, len(header)):
            record.damage[""] = (
                f"The row does not fit the header's {named} columns."
                f" Put quotes around a value that holds {separator!r}."
            )
        yield record


def _split_number(cells: Sequence[str], numeric: Sequence[int], width: int) -> bool:
    """Whether 1,234.50 was written without quotes, and spilled into an empty neighbour."""
    for place in numeric:
        if place + 1 < len(cells) and cells[place + 1][:1].isdecimal():
            looks_split = place + 1 not in numeric and _REST_OF_NUMBER.fullmatch(cells[place + 1])
            if (len(cells) > width or looks_split) and _WHOLE.fullmatch(cells[place]):
                return True
    return False


def _find_header(kind: Kind, top: Sequence[str]) -> tuple[int, str, list[str]]:
    """The separator is the one that makes a header of some line."""
    declared = _DECLARED.fullmatch(top[0]) if top else None
    tried = []
    for number, line in enumerate(top, 1):
        for separator in declared[1] if declared else _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if not missing(kind, cells):
                return number, separator, cells
            tried.append((number, cells))
    raise no_header(kind, tried)


def _rows(lines: Iterator[str], separator: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of the line on which it starts."""
    start, length = above + 1, 0

    def bounded() -> Iterator[str]:
        nonlocal length
        for line in lines:
            length += len(line)
            if length > MAX_ROW_LENGTH:
                raise unreadable(f"{too_long(start)} Look for a quote that is never closed.")
            yield line

    reader = csv.reader(bounded(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield start, cells
            start, length = above + reader.line_num + 1, 0
    except csv.Error:
        raise unreadable(
            f"Row {start} has a quote that is never closed, or text after a closing quote."
            ' Write a quote inside a quoted value as "".'
        ) from None
