"""The prices of manifests."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from billing.config.base import Charge, ConfigCode, Section
from billing.config.dated import oldest_first
from billing.inputs import Day
from models.manifests import SubmissionType


class ManifestPrices(Section):
    starts_on: Day
    # A manifest that came by mail has a price of its own, whatever its type.
    prices: dict[SubmissionType | Literal["MAIL"], Charge]


class Manifests(Section):
    service: ConfigCode
    tax_head: ConfigCode
    prices: Annotated[tuple[ManifestPrices, ...], Field(min_length=1), AfterValidator(oldest_first)]
