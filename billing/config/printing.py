"""What printed documents say about who issues them."""

from typing import Literal

from billing.config.base import Section
from billing.inputs import Name, Text


class Printing(Section):
    # The default is the tenant's name.
    issuer: Name | None = None
    address: Text | None = None
    contact: Text | None = None
    # The default for these two is the issuer and its address.
    payable_to: Name | None = None
    remit_to: Text | None = None
    how_to_pay: Text | None = None
    # The default follows the locale's country.
    paper: Literal["LETTER", "A4"] | None = None
