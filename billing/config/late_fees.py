"""The policy for overdue bills, and the prices of manifests."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Protocol, TypeVar

from pydantic import AfterValidator, Field

from billing.config.base import Charge, ConfigCode, Percent, Section
from billing.inputs import Day
from models.base import ZERO
from models.manifests import SubmissionType

Month = Annotated[int, Field(ge=1, le=120)]


class _Dated(Protocol):
    @property
    def starts_on(self) -> date: ...


D = TypeVar("D", bound=_Dated)


def in_force(rows: Sequence[D], day: date) -> D | None:
    return next((row for row in reversed(rows) if row.starts_on <= day), None)


def _oldest_first(rows: Sequence[_Dated]) -> Sequence[_Dated]:
    days = [row.starts_on for row in rows]
    if days != sorted(set(days)):
        raise ValueError("List them oldest first, each with its own starts_on")
    return rows


class InterestRate(Section):
    starts_on: Day
    percent: Percent


class LateFees(Section):
    interest: Annotated[tuple[InterestRate, ...], AfterValidator(_oldest_first)] = ()
    flat_fee: Charge = ZERO
    penalty_percent: Percent = ZERO
    penalty_month: Month = 1
    collections_month: Month | None = None

    def percent_on(self, day: date) -> Decimal:
        rate = in_force(self.interest, day)
        return rate.percent if rate else ZERO


class ManifestPrices(Section):
    starts_on: Day
    # A manifest that came by mail has a price of its own, whatever its type.
    prices: dict[SubmissionType | Literal["MAIL"], Charge]


class Manifests(Section):
    service: ConfigCode
    tax_head: ConfigCode
    prices: Annotated[
        tuple[ManifestPrices, ...], Field(min_length=1), AfterValidator(_oldest_first)
    ]
