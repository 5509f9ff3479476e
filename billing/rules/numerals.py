"""Reads a decimal from text that a caller wrote."""

import re
from decimal import Decimal, InvalidOperation

from pydantic import BeforeValidator

MAX_NUMERAL_LENGTH = 80
_LONG_EXPONENT = re.compile(r"[eE][+-]?[\d_]{4}")


def read_decimal(text: str) -> Decimal:
    """A few characters of exponent can stand for more digits than there is memory to work on."""
    if len(text) > MAX_NUMERAL_LENGTH or _LONG_EXPONENT.search(text):
        raise ValueError(
            f"A number has at most {MAX_NUMERAL_LENGTH} characters, and 3 digits of exponent"
        )
    try:
        return Decimal(text)
    except InvalidOperation:
        raise ValueError("Give a decimal number") from None


# For a decimal field, which pydantic would otherwise fill from text of any length.
FROM_TEXT = BeforeValidator(lambda value: read_decimal(value) if isinstance(value, str) else value)
