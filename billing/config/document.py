"""Reads a tenant's TOML document."""

import tomllib
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from pydantic import ValidationError

from billing.config.base import Mistake
from billing.config.consistency import mistakes
from billing.config.tenant import Config, minor_unit
from billing.errors import Code, Refusal, UserError, UserErrorCode
from billing.inputs import sentence


@lru_cache(maxsize=64)
def read_config(document: str) -> Config:
    try:
        values = tomllib.loads(document.removeprefix("\ufeff"), parse_float=Decimal)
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
