"""What a rate is made of. A tenant's configuration holds these as they stand."""

from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from billing.inputs import Day
from billing.rules.numerals import FROM_TEXT

# In `of`, stands for the lines that a one-off demand came with.
CHARGES = "CHARGES"

Label = Annotated[str, StringConstraints(pattern=r"^[^\x00-\x1f]{1,128}$")]
Number = Annotated[Decimal, Field(max_digits=24, decimal_places=9), FROM_TEXT]
Unsigned = Annotated[Number, Field(ge=0)]
Others = Annotated[tuple[Label, ...], Field(min_length=1)]


class Proration(StrEnum):
    BY_DAYS = "BY_DAYS"
    START_VALUE = "START_VALUE"
    END_VALUE = "END_VALUE"


class ShortPeriods(StrEnum):
    PRORATE = "PRORATE"
    FULL = "FULL"


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Component(_Part):
    code: Label
    tax_head: Label
    description: Label | None = None


class Flat(_Component):
    kind: Literal["FLAT"]
    amount: Number


class PerUnit(_Component):
    kind: Literal["PER_UNIT"]
    quantity: Label
    price: Number


class PerDay(_Component):
    kind: Literal["PER_DAY"]
    price: Number
    quantity: Label | None = None


class Tier(_Part):
    up_to: Unsigned | None = None
    price: Number


class Tiered(_Component):
    kind: Literal["TIERED"]
    quantity: Label
    tiers: Annotated[tuple[Tier, ...], Field(min_length=1)]


class Percentage(_Component):
    kind: Literal["PERCENTAGE"]
    percent: Number
    of: Others


class Limit(_Component):
    kind: Literal["MINIMUM", "MAXIMUM"]
    amount: Unsigned
    of: Others


class Exemption(_Component):
    kind: Literal["EXEMPTION"]
    exemption: Label
    of: Others
    up_to: Unsigned | None = None


Component = Flat | PerUnit | PerDay | Tiered | Percentage | Limit | Exemption


def is_for_a_period(part: Component) -> bool:
    """Whether it has an amount that is set for a whole period, however many days that has."""
    if isinstance(part, Exemption):
        return part.up_to is not None
    return not isinstance(part, PerDay | Percentage)


class Version(_Part):
    starts_on: Day
    components: tuple[Annotated[Component, Field(discriminator="kind")], ...]
