"""Reads the text of staged rows as values, and notes what is wrong with each cell."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from billing.config.tenant import Config
from billing.errors import Refusal
from billing.imports import dates, numbers
from billing.imports.kinds import Entry, Kind, Type, Unit
from billing.imports.options import Options
from billing.inputs import Input, checked_json, parse
from billing.rules.numerals import read_decimal
from models.imports import Import, ImportRow

T = TypeVar("T", bound=Input)

_FLAGS = dict.fromkeys(("y", "yes", "true", "t", "1"), True) | dict.fromkeys(
    ("n", "no", "false", "f", "0"), False
)
_SHEET_ERROR = re.compile(r"#(N/A|NAME\?|(VALUE|REF|DIV/0|NUM|NULL|SPILL|CALC)!|##+)")
_ROUNDED_CODE = re.compile(r"\d([.,]\d+)?E\+\d\d")
_QUOTED_LENGTH = 60


class Reader:
    """Reads the rows of one import."""

    def __init__(self, kind: Kind, of: Import, config: Config) -> None:
        self.kind = kind
        self.stated = Options.model_validate(of.options)
        self.proven = Options.model_validate(of.proven)
        self.currency, self.unit = config.currency, config.unit
        self.signs = numbers.currency_signs(config.currency, config.locale)

    def entry(self, row: ImportRow) -> Entry:
        entry, damage = Entry(row), row.damage or {}
        for column, message in damage.items():
            entry.fail(column or None, message)
        for column, text in row.cells.items():
            try:
                if column not in damage:
                    entry.values[column] = self._value(column, text, column in row.exact)
            except ValueError as error:
                entry.fail(column, f"{quoted(text)} {error}.")
        if entry.values.pop("currency", self.currency) != self.currency:
            entry.fail("currency", f"The tenant's currency is {self.currency}.")
        return entry

    def _value(self, column: str, text: str, exact: bool) -> Any:
        kind = self.kind.type_of(column)
        if why := spreadsheet_damage(text, kind):
            raise ValueError(why)
        match kind:
            case Type.DATE:
                return dates.read(text, self.stated.date_format, self.proven.date_format)
            case Type.MONEY | Type.NUMBER:
                return numbers.read(
                    text,
                    exact=exact,
                    stated=self.stated.decimal_mark,
                    proven=self.proven.decimal_mark,
                    signs=self.signs if kind is Type.MONEY else frozenset(),
                    unit=self.unit if kind is Type.MONEY else numbers.QUANTITY_UNIT,
                )
            case Type.CHOICE:
                return re.sub(r"[\s-]+", "_", text).upper()
            case Type.FLAG:
                if text.casefold() not in _FLAGS:
                    raise ValueError("is neither yes nor no")
                return _FLAGS[text.casefold()]
            case Type.JSON:
                return _json(text)
        return text


def spreadsheet_damage(text: str, kind: Type) -> str | None:
    """What a spreadsheet did to a cell, if that lost its value."""
    if text[0] == "#" and _SHEET_ERROR.fullmatch(text):
        return "is a spreadsheet's error, not a value"
    if kind is Type.CODE and _ROUNDED_CODE.fullmatch(text):
        return "is a code that a spreadsheet rounded. Store the column as text"
    return None


def _json(text: str) -> Any:
    """Checked here, since a row is hashed before the operation's own input is validated."""
    try:
        value = json.loads(text, parse_float=read_decimal)
    except (ValueError, RecursionError):
        raise ValueError("is not JSON") from None
    try:
        checked_json(value)
    except ValueError as error:
        raise ValueError(f"cannot be stored. {error}") from None
    return value


def quoted(text: str) -> str:
    """A user's text for a message: short, and with no control code to reach a terminal."""
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")


def agreed(unit: Unit, columns: Sequence[str]) -> dict[str, Any]:
    """The cells that describe the whole unit. Any row may give one, and none may differ."""
    values: dict[str, Any] = {}
    for entry in unit.entries:
        for column, value in entry.pick(*columns).items():
            first, _ = unit.sources.setdefault((column,), (entry, column))
            if values.setdefault(column, value) != value:
                other = quoted(first.row.cells[column])
                entry.fail(column, f"Row {first.row.number} belongs with it, and has {other}.")
    return values


def parsed(
    unit: Unit, model: type[T], values: Mapping[str, Any], config: Config, *at: Any
) -> T | None:
    """The operation's input, or None with the reasons on the unit's rows."""
    try:
        return parse(model, values, config.unit)
    except Refusal as refusal:
        for error in refusal.errors:
            unit.refuse(replace(error, path=(*at, *error.path)))
        return None
