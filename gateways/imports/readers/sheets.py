"""Streams a sheet's rows with openpyxl's own cell parser.

Its public reader gives a cell's formula or its stored result, never both, and keeps the height of
every row, which for a million rows saved by LibreOffice is more memory than all the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from defusedxml.ElementTree import iterparse
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import DATA_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser

from gateways.imports.readers.decoding import too_long
from gateways.imports.readers.header import MAX_COLUMNS

# Excel has 16,384 columns, and a cell is a few elements.
_MAX_ROW_ELEMENTS = 100_000


@dataclass(slots=True)
class Cell:
    value: Any
    number_format: str
    is_formula: bool
    # A formula's result may be empty text, which is not the same as having none.
    has_result: bool


def rows(sheet: Any) -> Iterator[tuple[int, dict[int, Cell]]]:
    """Each stored row's number, and its cells by place, from 0."""
    book = sheet.parent
    with sheet._get_source() as source:
        parser: Any = WorkSheetParser(
            source,
            sheet._shared_strings,
            True,
            book.epoch,
            book._date_formats,
            book._timedelta_formats,
        )
        data, elements = None, 0
        for event, element in iterparse(source, ("start", "end")):
            if event == "start":
                data, elements = element if element.tag == DATA_TAG else data, elements + 1
                if elements > _MAX_ROW_ELEMENTS:
                    raise too_long(parser.row_counter + 1)
            elif element.tag == DATA_TAG:
                return
            elif element.tag == ROW_TAG and data is not None:
                number, parsed = parser.parse_row(element)
                yield (
                    number,
                    {
                        cell["column"] - 1: _cell(sheet, cell, stored)
                        for cell, stored in zip(parsed, element, strict=True)
                        if cell["column"] <= MAX_COLUMNS
                    },
                )
                parser.row_dimensions.clear()
                data.clear()
                elements = 0


def _cell(sheet: Any, parsed: dict[str, Any], stored: Any) -> Cell:
    value = parsed["value"]
    return Cell(
        value,
        ReadOnlyCell(sheet, **parsed).number_format if parsed["style_id"] else "General",
        is_formula=stored.find(FORMULA_TAG) is not None,
        has_result=value is not None or parsed["data_type"] == "str",
    )
