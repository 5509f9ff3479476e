"""The building blocks of a configuration document."""

from datetime import date
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, ValidationInfo

from billing.errors import Path
from billing.inputs import in_units
from billing.rules.numerals import FROM_TEXT

# Real master data has codes with spaces and ampersands, so only the unprintable is refused.
_CODE = r"^[^\s\x00-\x1f](?:[^\x00-\x1f]*[^\s\x00-\x1f])?$"
ConfigCode = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=_CODE)]
Days = Annotated[int, Field(ge=0, le=3660)]
Percent = Annotated[Decimal, Field(ge=0, le=100, decimal_places=6), FROM_TEXT]
Mistake = tuple[Path, str]


def _amount(amount: Decimal, info: ValidationInfo) -> Decimal:
    unit = info.context["unit"] if info.context else None
    return in_units(amount, unit) if unit else amount


Amount = Annotated[Decimal, AfterValidator(_amount)]
Charge = Annotated[Decimal, Field(ge=0), AfterValidator(_amount)]


def _month_and_day(text: str) -> str:
    try:
        date.fromisoformat(f"2001-{text}")
    except ValueError:
        raise ValueError("Give a month and day that every year has, such as '04-01'") from None
    return text


MonthDay = Annotated[str, StringConstraints(pattern=r"^\d\d-\d\d$"), AfterValidator(_month_and_day)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
