"""The values in DIGIT's requests, which are looser than those that operations accept."""

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, model_validator
from pydantic.alias_generators import to_camel

from billing.ids import NO_ROW, decode_id
from billing.inputs import Input
from models.base import Row
from models.payments import PaymentMethod

# The years 1901 to 2998.
_EPOCHS = range(-2_177_452_800_000, 32_472_144_000_000)

# The first mode of each method is the one that stands for it.
METHODS = {
    "CASH": PaymentMethod.CASH,
    "CHEQUE": PaymentMethod.CHEQUE,
    "DD": PaymentMethod.DEMAND_DRAFT,
    "POSTAL_ORDER": PaymentMethod.DEMAND_DRAFT,
    "CARD": PaymentMethod.CARD,
    "ONLINE": PaymentMethod.CARD,
    "OFFLINE_NEFT": PaymentMethod.BANK_TRANSFER,
    "OFFLINE_RTGS": PaymentMethod.BANK_TRANSFER,
    "ONLINE_NEFT": PaymentMethod.BANK_TRANSFER,
    "ONLINE_RTGS": PaymentMethod.BANK_TRANSFER,
}


class Wire(Input):
    """A JSON object of DIGIT's. Clients send whole objects back, so unknown keys are ignored."""

    model_config = ConfigDict(extra="ignore", alias_generator=to_camel, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            raise ValueError("Give a JSON object")
        return {name: item for name, item in value.items() if item is not None and item != ""}


def _milliseconds(value: object) -> int:
    text = str(value) if isinstance(value, int | str | Decimal) else ""
    whole = re.fullmatch(r"(-?[0-9]{1,14})(\.0+)?", text)
    if not (whole and int(whole[1]) in _EPOCHS):
        raise ValueError("Give a time in milliseconds since 1970")
    return int(whole[1])


Epoch = Annotated[int, BeforeValidator(_milliseconds)]


def row_id(model: type[Row], text: str) -> int:
    name, found = decode_id(text)
    return found if name == model.__name__ else NO_ROW
