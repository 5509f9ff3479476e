"""How an account, or a person on it, wants its bills."""

from datetime import date
from typing import Annotated, Any

from pydantic import Field

from billing.config.base import MonthDay
from billing.inputs import Input, Key, Phone, Text
from models.sending import BillFormat, RouteMethod

Copies = Annotated[int, Field(ge=1, le=20)]


class SeasonalAddressInput(Input):
    """An address for the same part of every year."""

    starts: MonthDay
    """The first day, as MM-DD."""
    ends: MonthDay
    """The last day, as MM-DD. It may be in the next year."""
    address: Text
    """The address, as lines of text."""

    def covers(self, day: date) -> bool:
        today = f"{day:%m-%d}"
        if self.starts <= self.ends:
            return self.starts <= today <= self.ends
        return today >= self.starts or today <= self.ends


class DeliveryInput(Input):
    """How a recipient gets its bills."""

    method: RouteMethod
    """How they are sent."""
    format: BillFormat = BillFormat.DETAILED
    """How much they show."""
    copies: Copies = 1
    """How many copies."""
    fax_number: Phone | None = None
    """Needed for FAX."""
    purchase_order: Key | None = None
    """To print on each bill."""
    seasonal_addresses: Annotated[list[SeasonalAddressInput], Field(max_length=12)] | None = None
    """In season, these replace the mailing address."""


def stored(delivery: DeliveryInput | None) -> dict[str, Any] | None:
    return delivery.model_dump(mode="json") if delivery else None


def read(value: Any) -> DeliveryInput | None:
    return DeliveryInput.model_validate(value) if value else None
