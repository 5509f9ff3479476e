"""Characteristics: values of the tenant's own types, on bills and on lines."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from billing.config.tenant import Config
from billing.errors import Code, Refusal
from billing.inputs import Input, Key, Name


class CharacteristicInput(Input):
    """A value of one of the tenant's characteristic types."""

    type: Key
    """The type's code."""
    value: Name
    """The value."""


Characteristics = Annotated[list[CharacteristicInput], Field(max_length=50)]


def checked_characteristics(
    config: Config, on: str, given: Sequence[CharacteristicInput] | None
) -> dict[str, str] | None:
    values: dict[str, str] = {}
    for n, characteristic in enumerate(given or ()):
        kind = config.characteristics.get(characteristic.type)
        if kind is None or on not in kind.on or characteristic.type in values:
            known = ", ".join(code for code, c in config.characteristics.items() if on in c.on)
            message = f"Give each of these types at most once, and no other: {known or 'none'}."
            raise Refusal(Code.INVALID_INPUT, message, "characteristics", n, "type")
        if kind.values is not None and characteristic.value not in kind.values:
            message = f"Use one of: {', '.join(kind.values)}."
            raise Refusal(Code.INVALID_INPUT, message, "characteristics", n, "value")
        values[characteristic.type] = characteristic.value
    return values or None
