"""The values that operations accept.

Each operation declares its input once, as an `Input`. GraphQL derives its input types from
these classes, docstrings included, and every other way in gets the same validation.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import orjson
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    StringConstraints,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import CoreSchema, core_schema

from billing.errors import Code, Refusal, UserError
from billing.ids import NO_ROW, decode_id
from billing.rules.money import WHOLE_DIGITS
from billing.rules.numerals import FROM_TEXT
from models.base import Row

MAX_KEY_LENGTH = 128
MAX_METADATA_BYTES = 16_384
MAX_METADATA_DEPTH = 16
YEARS = range(1900, 3000)


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the fields that the caller sent, even as null."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


T = TypeVar("T", bound=Input)


def parse(model: type[T], values: Mapping[str, Any], unit: Decimal) -> T:
    """Validate `values`, with money in multiples of the currency's `unit`."""
    try:
        return model.model_validate(values, context={"unit": unit})
    except ValidationError as error:
        raise Refusal.of(
            UserError(Code.INVALID_INPUT, sentence(detail), detail["loc"])
            for detail in error.errors()[:100]
        ) from None


def sentence(detail: Mapping[str, Any]) -> str:
    """One of pydantic's findings, in words for the caller."""
    known = {"missing": "This is required", "extra_forbidden": "There is no such key"}
    message: str = known.get(detail["type"], detail["msg"]).removeprefix("Value error, ")
    return message.rstrip(".") + "."


@dataclass(frozen=True)
class IdOf:
    """Marks an int as the id of a row, which callers send in its opaque form."""

    # None takes any type: ids are unique across tables, so another type's finds nothing.
    model: type[Row] | None

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self._decode, handler(source))

    def _decode(self, value: object) -> object:
        if not isinstance(value, str):
            return value
        name, row_id = decode_id(value)
        return row_id if self.model is None or name == self.model.__name__ else NO_ROW


def _refusing(pattern: str, message: str) -> AfterValidator:
    search = re.compile(pattern).search

    def check(text: str) -> str:
        if search(text):
            raise ValueError(message)
        return text

    return AfterValidator(check)


def _matching(pattern: str, message: str) -> AfterValidator:
    return _refusing(rf"\A(?!(?:{pattern})\Z)", message)


def _text(limit: int) -> StringConstraints:
    return StringConstraints(strip_whitespace=True, min_length=1, max_length=limit)


_ONE_LINE = _refusing(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", "Use one line, without control codes")
_LINES = _refusing(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]", "Remove the control codes")

Key = Annotated[str, _text(MAX_KEY_LENGTH), _ONE_LINE]
Name = Annotated[str, _text(256), _ONE_LINE]
Text = Annotated[str, _text(2000), _LINES]
Email = Annotated[
    Name, _matching(r'[^\s@<>,;:"()]+@[^\s@<>,;:"()]+\.[^\s@<>,;:"()]+', "Give one email address")
]
Phone = Annotated[Key, _matching(r"\+?[0-9(][0-9 ()./-]{3,24}", "Give a telephone number")]


def is_key(text: str) -> bool:
    """Whether `text` could be a number, a code or a key, and so is safe to look up."""
    return 0 < len(text) <= MAX_KEY_LENGTH and not re.search(r"[\x00-\x1f\ud800-\udfff]", text)


def in_units(amount: Decimal, unit: Decimal) -> Decimal:
    """`amount` with exactly the currency's decimals. Nothing is rounded away."""
    if amount and amount.adjusted() >= WHOLE_DIGITS:
        raise ValueError(f"An amount has at most {WHOLE_DIGITS} whole digits")
    exact = amount.quantize(unit)
    if exact != amount:
        raise ValueError(f"The currency's smallest unit is {unit}; round the amount first")
    return exact + 0  # Turns -0 into 0.


def _money(amount: Decimal, info: ValidationInfo) -> Decimal:
    assert info.context is not None, "Inputs with money are built by parse()."
    return in_units(amount, info.context["unit"])


def _no_timestamp(value: object) -> object:
    """Pydantic would read a number as seconds since 1970."""
    if isinstance(value, int | Decimal):
        raise ValueError("Give a date, such as 2026-03-31")
    return value


def _plausible(day: date) -> date:
    if day.year not in YEARS:
        raise ValueError(f"The year must be from {YEARS[0]} to {YEARS[-1]}")
    return day


def checked_json(value: Any, depth: int = 0) -> Any:
    if depth > MAX_METADATA_DEPTH:
        raise ValueError(f"Metadata nests at most {MAX_METADATA_DEPTH} levels")
    if isinstance(value, dict):
        return {checked_json(key): checked_json(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [checked_json(item, depth + 1) for item in value]
    if isinstance(value, str) and re.search(r"[\x00\ud800-\udfff]", value):
        raise ValueError("Metadata cannot hold NUL or a lone surrogate")
    if isinstance(value, Decimal | int | float) and not isinstance(value, bool):
        if not -(2**63) < value < 2**63 or (
            isinstance(value, Decimal) and Decimal(repr(float(value))) != value
        ):
            raise ValueError("A number in the metadata would lose digits; send it as a string")
        return float(value) if isinstance(value, Decimal) else value
    return value


def _metadata(value: dict[str, Any]) -> Any:
    storable = checked_json(value)
    if len(orjson.dumps(storable)) > MAX_METADATA_BYTES:
        raise ValueError(f"Metadata holds at most {MAX_METADATA_BYTES} bytes of JSON")
    return storable


Money = Annotated[Decimal, AfterValidator(_money)]
PositiveMoney = Annotated[Decimal, Field(gt=0), AfterValidator(_money)]
# A quantity, a price or a percentage: a decimal that is not an amount of money.
NOT_MONEY = object()
Number = Annotated[Decimal, NOT_MONEY, Field(max_digits=21, decimal_places=6), FROM_TEXT]
Day = Annotated[date, BeforeValidator(_no_timestamp), AfterValidator(_plausible)]
Moment = Annotated[AwareDatetime, AfterValidator(_plausible)]
Metadata = Annotated[dict[str, Any], AfterValidator(_metadata)]


class CancelInput(Input):
    """What to cancel, and why."""

    id: Annotated[int, IdOf(None)]
    """The id of the demand, bill, revision or payment."""
    reason: Text
    """Why, for the audit trail."""
