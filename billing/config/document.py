"""Reads a tenant's TOML document."""

import re
import tomllib
from collections.abc import Iterable
from functools import lru_cache

from pydantic import ValidationError

from billing.config.base import Mistake
from billing.config.consistency import mistakes
from billing.config.tenant import Config, minor_unit
from billing.errors import Code, Refusal, UserError, UserErrorCode
from billing.inputs import sentence
from billing.rules.numerals import MAX_NUMERAL_LENGTH, read_decimal

MAX_KEY_PARTS = 16
# tomllib's memory grows with the square of a dotted key's length: 16 kB of one takes 250 MB.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_TOO_LONG = {
    re.compile(rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}"): (
        f"joins more than {MAX_KEY_PARTS} names with dots"
    ),
    # Python bounds the digits of a whole number only in base 10.
    re.compile(rf"\b0[xob][0-9A-Fa-f_]{{{MAX_NUMERAL_LENGTH - 1}}}"): (
        f"has a number of more than {MAX_NUMERAL_LENGTH} characters"
    ),
}


@lru_cache(maxsize=64)
def read_config(document: str) -> Config:
    for pattern, fault in _TOO_LONG.items():
        if found_at := pattern.search(document):
            line = document.count("\n", 0, found_at.start()) + 1
            raise Refusal(Code.INVALID_CONFIGURATION, f"Line {line} {fault}.")
    try:
        values = tomllib.loads(document.removeprefix("\ufeff"), parse_float=read_decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise Refusal(Code.INVALID_CONFIGURATION, f"This is not valid TOML: {error}.") from None
    try:
        unit = minor_unit(str(values.get("currency")))
        config = Config.model_validate(values, context={"unit": unit})
    except ValidationError as error:
        found = [(detail["loc"], sentence(detail)) for detail in error.errors()[:100]]
    else:
        found = list(mistakes(config))
    refuse_keys(Code.INVALID_CONFIGURATION, found)
    return config


def refuse_keys(code: UserErrorCode, found: Iterable[Mistake]) -> None:
    errors = [
        UserError(code, f"{'.'.join(str(step) for step in path if step != '[key]')}: {message}")
        for path, message in found
    ]
    if errors:
        raise Refusal.of(errors)
