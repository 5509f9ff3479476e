"""XLSX workbooks."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import IO, Any

import openpyxl
from openpyxl.styles.numbers import is_builtin

from billing.errors import Refusal
from billing.imports.dates import SERIAL
from billing.imports.entries import quoted
from billing.imports.kinds import Kind, Type
from billing.imports.staging import MAX_ROWS, Record, tidy, too_many_rows
from gateways.imports.readers import sheets
from gateways.imports.readers.decoding import MAX_ROW_LENGTH, too_long
from gateways.imports.readers.header import HEADER_ROWS, Headings, missing, no_header, unreadable

_MEBIBYTE = 1024 * 1024
MAX_UNPACKED_BYTES = 512 * _MEBIBYTE
# Sheets are streamed. The shared text and every other part are held in memory.
MAX_SHARED_TEXT_BYTES = 64 * _MEBIBYTE
MAX_PART_BYTES = 8 * _MEBIBYTE
MAX_PARTS = 2000
# Real sheets pack at about 10 to 1.
MAX_PACKING_RATIO = 100

_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_CODE_FORMAT = re.compile(r'(?:0|[-/ ]|\\.|"[^"]*")+')
_DIGITS_KEPT = 15

# It warns of styles and extensions that it would drop on saving, and nothing is saved here.
warnings.filterwarnings("ignore", module="openpyxl")


def records(file: IO[bytes], headings: Headings, sheet: str | None) -> Iterator[Record]:
    try:
        yield from _records(file, headings, sheet)
    except Refusal:
        raise
    except Exception as error:  # A damaged workbook fails in many ways, in several libraries.
        raise unreadable(
            "The file is damaged, or is not an XLSX workbook. Save it again as XLSX or CSV."
        ) from error


def _records(file: IO[bytes], headings: Headings, name: str | None) -> Iterator[Record]:
    with zipfile.ZipFile(file) as archive:  # It never unpacks more than a part declares.
        _check_sizes(archive.infolist())
        # A program that cannot calculate stores 0 for each formula, and sets this.
        calculated = not _NOT_CALCULATED.search(archive.read("xl/workbook.xml"))
    book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
    sheet, top, header = _choose_sheet(book, headings.kind, name)
    columns = {place: column for place, column in enumerate(headings.of(top, header)) if column}

    for count, (number, cells) in enumerate(sheets.rows(sheet), 1):
        if max(count, number) > MAX_ROWS:
            raise too_many_rows()
        record = Record(number)
        for place, cell in cells.items() if number > top else ():
            if (column := columns.get(place)) is None:
                continue
            if cell.is_formula and not (calculated and cell.has_result):
                record.damage[column] = (
                    "Its formula has no stored result. Open the workbook and save it again."
                )
            elif cell.value is not None:
                _take(record, column, headings.kind.type_of(column), cell, book.epoch)
        if sum(map(len, record.cells.values())) > MAX_ROW_LENGTH:
            raise too_long(number)
        if record.cells or record.damage:
            yield record


def _check_sizes(parts: Sequence[zipfile.ZipInfo]) -> None:
    def too_large(what: str, limit: int) -> Refusal:
        size = f"{limit // _MEBIBYTE} MiB"
        return unreadable(f"{what} unpacks to more than {size}. Split it, or save it as CSV.")

    if len(parts) > MAX_PARTS:
        raise unreadable(f"The workbook has more than {MAX_PARTS} parts. Save the sheet as CSV.")
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise too_large("The workbook", MAX_UNPACKED_BYTES)
    for part in parts:
        limit = MAX_PART_BYTES
        if part.file_size <= MAX_PACKING_RATIO * part.compress_size:
            is_sheet = part.filename.startswith("xl/worksheets/")
            if is_sheet or not part.filename.endswith((".xml", ".rels")):
                limit = MAX_UNPACKED_BYTES
            elif part.filename.endswith(("sharedStrings.xml", "calcChain.xml")):
                limit = MAX_SHARED_TEXT_BYTES
        if part.file_size > limit:
            raise too_large(f"The workbook's part {quoted(part.filename)}", limit)


def _choose_sheet(book: Any, kind: Kind, name: str | None) -> tuple[Any, int, list[str]]:
    """The one sheet that has the header, with the header's row number and cells."""
    wanted = [s for s in book.worksheets if s.sheet_state == "visible"]
    if name is not None:
        wanted = [s for s in book.worksheets if s.title.casefold() == name.casefold()]
        if not wanted:
            known = ", ".join(map(quoted, book.sheetnames[:20]))
            raise unreadable(f"There is no sheet {quoted(name)}. Use one of: {known}.")
    found, tried = [], []
    for sheet in wanted:
        for number, row in islice(sheets.rows(sheet), HEADER_ROWS):
            texts = {place: str(cell.value or "") for place, cell in row.items()}
            cells = [texts.get(place, "") for place in range(max(texts, default=0) + 1)]
            if not missing(kind, cells):
                found.append((sheet, number, cells))
                break
            if any(cells):
                tried.append((number, cells))
    if not found:
        raise no_header(kind, tried)
    if len(found) > 1:
        titles = ", ".join(quoted(sheet.title) for sheet, _, _ in found[:20])
        raise unreadable(f"Several sheets have these columns: {titles}. Choose one with --sheet.")
    return found[0]


def _take(record: Record, column: str, kind: Type, cell: sheets.Cell, epoch: datetime) -> None:
    value = cell.value
    if isinstance(value, date):
        text = f"{value:%Y-%m-%d}"
        if kind not in (Type.DATE, Type.TEXT):
            record.damage[column] = f"The cell holds the date {text}. Check the cell's format."
    elif isinstance(value, int | float) and not isinstance(value, bool):
        # Binary arithmetic leaves noise such as 0.30000000000000004, which no cell shows.
        text = f"{Decimal(f'{round(value, 8):.{_DIGITS_KEPT}g}'):f}"
        if abs(value) >= 10**_DIGITS_KEPT:
            record.damage[column] = "A number this long has lost digits. Store the column as text."
        elif kind in (Type.MONEY, Type.NUMBER):
            text = _currency_shown(cell.number_format) * (kind is Type.MONEY) + text
            record.exact.append(column)
        elif kind is Type.DATE and (serial := SERIAL.fullmatch(text)):
            text = f"{epoch + timedelta(days=int(serial[1])):%Y-%m-%d}"
        elif text.isdecimal():
            text = _as_shown(text, cell.number_format)
    else:
        text = tidy(str(value))
    if text:
        record.cells[column] = text


@lru_cache(maxsize=256)
def _currency_shown(number_format: str) -> str:
    """The sign that a cell's format adds. A built-in format shows the reader's own currency."""
    if is_builtin(number_format):
        return ""
    if tagged := re.search(r"\[\$([^\]-]+)", number_format):
        return tagged[1]
    literal = re.sub(r"\[[^\]]*\]|_.", "", number_format)
    return next((sign for sign in literal if unicodedata.category(sign) == "Sc"), "")


def _as_shown(digits: str, number_format: str) -> str:
    """A code that is stored as a number, under a format such as 000000 or "WS-"0000."""
    if not _CODE_FORMAT.fullmatch(number_format):
        return digits
    tokens = re.findall(r'"[^"]*"|\\.|.', number_format)
    places = tokens.count("0")
    if not places:
        return digits
    padded = digits.zfill(places)
    extra = len(padded) - places
    fill = iter([padded[: extra + 1], *padded[extra + 1 :]])
    return "".join(
        next(fill) if t == "0" else t.strip('"').removeprefix("\\") for t in tokens
    ).strip()
