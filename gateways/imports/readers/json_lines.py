"""JSON Lines: an object on each line, whose keys are the columns."""

import json
import re
from collections.abc import Iterator
from typing import Any

import orjson

from billing.imports.kinds import Type, squash
from billing.imports.staging import Record, tidy
from billing.rules.numerals import read_decimal
from gateways.imports.readers.header import Headings

# The API's lists, and the key that holds each member's code.
_FAMILIES = {"quantities": ("quantity", "code"), "characteristics": ("characteristic", "type")}
_PLAIN_PAIR = re.compile(r'"([\w ]{1,40})" *: *"([^"\\]*)"')


class _Object(dict[str, Any]):
    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        if len(self) < len(pairs):
            raise ValueError("a key is given twice")


def _no_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON value")


_DECODER = json.JSONDecoder(
    object_pairs_hook=_Object, parse_float=read_decimal, parse_constant=_no_constant
)


def records(lines: Iterator[str], headings: Headings) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if not (text := tidy(line)):
            continue
        try:
            found = [_record(number, pairs, headings) for pairs in _rows(_DECODER.decode(text))]
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            why = error.msg if isinstance(error, json.JSONDecodeError) else error
            found = [_salvaged(number, text, headings)]
            found[0].damage[""] = f"The line is not one JSON object: {why}."
        yield from found


def _salvaged(number: int, text: str, headings: Headings) -> Record:
    """What a broken line still says, so that it holds back the demand that it belongs to."""
    pairs = ((headings.kind.column(key), tidy(value)) for key, value in _PLAIN_PAIR.findall(text))
    return Record(number, {column: value for column, value in pairs if column and value})


def _rows(value: Any) -> list[list[tuple[str, Any]]]:
    """An object with `lines`, as the API takes a demand, is a row for each line."""
    if not isinstance(value, dict):
        raise ValueError("it must start with {")
    key = next((key for key in value if squash(key) == "lines"), None)
    if key is None:
        return [_pairs(value)]
    lines = value.pop(key) or [{}]
    if not (isinstance(lines, list) and all(isinstance(line, dict) for line in lines)):
        raise ValueError("lines must be a list of objects")
    shared = [
        ("demand_description" if squash(name) == "description" else name, item)
        for name, item in _pairs(value)
    ]
    return [shared + _pairs(line) for line in lines]


def _pairs(value: dict[str, Any]) -> list[tuple[str, Any]]:
    pairs = []
    for key, item in value.items():
        if squash(key) not in _FAMILIES:
            pairs.append((key, item))
            continue
        family, code = _FAMILIES[squash(key)]
        for member in item or ():
            if not (isinstance(member, dict) and member.keys() == {code, "value"}):
                raise ValueError(f"{squash(key)} must be a list of objects with {code} and value")
            pairs.append((f"{family}:{member[code]}", member["value"]))
    return pairs


def _record(number: int, pairs: list[tuple[str, Any]], headings: Headings) -> Record:
    record = Record(number)
    for key, value in pairs:
        column = headings.column(key)
        if column is None or value is None:
            continue
        if column in record.cells:
            record.damage[column] = "It is given twice."
        elif headings.kind.type_of(column) is Type.JSON and not isinstance(value, str):
            record.cells[column] = orjson.dumps(
                value, default=lambda n: orjson.Fragment(str(n))
            ).decode()
        elif isinstance(value, dict | list):
            record.damage[column] = "Give one value, not a list or an object."
        elif text := tidy(str(value)):
            record.cells[column] = text
            if not isinstance(value, str):
                record.exact.append(column)
    return record
