"""The whole configuration of a tenant."""

from datetime import date, timedelta
from decimal import Decimal
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

import babel
from babel.numbers import get_currency_precision, is_currency
from pydantic import AfterValidator, Field
from pydantic_core import SchemaError, SchemaValidator, core_schema

from auth.permissions import Role
from billing.config.amendments import Amendments
from billing.config.base import Charge, ConfigCode, Days, Section
from billing.config.cycles import Cycle
from billing.config.late_fees import LateFees
from billing.config.manifests import Manifests
from billing.config.numbers import Numbers
from billing.config.printing import Printing
from billing.config.rates import Rate, Template
from billing.config.sending import Calendar, Characteristic, DatedMessage, Message
from billing.config.services import Service
from billing.errors import Code, Refusal
from billing.inputs import Day, Key, Name
from billing.rules.periods import DAY, next_month


def minor_unit(currency: str) -> Decimal:
    return Decimal(1).scaleb(-get_currency_precision(currency))


def _currency(code: str) -> str:
    if not is_currency(code):
        raise ValueError("Give an ISO 4217 code, such as 'USD'")
    return code


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("Give an IANA time zone, such as 'America/Chicago'") from None
    return name


def _locale(name: str) -> str:
    try:
        babel.Locale.parse(name)
    except (babel.UnknownLocaleError, ValueError):
        raise ValueError("Give a locale, such as 'en_US'") from None
    return name


@lru_cache(maxsize=256)
def _matcher(pattern: str) -> SchemaValidator:
    # Pydantic's engine runs in linear time, so no pattern can stall the server.
    return SchemaValidator(core_schema.str_schema(pattern=f"^(?:{pattern})$"))


def _pattern(text: str) -> str:
    try:
        _matcher(text)
    except SchemaError:
        raise ValueError("Give a regular expression, without look-around") from None
    return text


class AccountType(Section):
    name: Name
    due_days: Days = 30
    due_at_month_end: bool = False
    cycle: ConfigCode | None = None
    calendar_bills: bool = False
    open_item: bool = False
    needs_mailing_address: bool = False
    messages: tuple[DatedMessage, ...] = ()


class Accounts(Section):
    default_type: ConfigCode
    open_on_demand: bool = False
    opens_service: ConfigCode | None = None
    number_pattern: Annotated[Name, AfterValidator(_pattern)] | None = None

    def allows(self, number: str) -> bool:
        return self.number_pattern is None or _matcher(self.number_pattern).isinstance_python(
            number
        )


class Freeze(StrEnum):
    AT_COMPLETION = "AT_COMPLETION"
    AT_WILL = "AT_WILL"


class CancelReason(Section):
    name: Name
    # Whether a cancelled item's demand goes on the next bill, or is cancelled with it.
    bill_again: bool = True


class Billing(Section):
    # The lookups of EPA's services treat earlier dates as out of range.
    inception: Day = date(1900, 1, 1)
    freeze: Freeze = Freeze.AT_COMPLETION
    bill_date_override: bool = False
    final_bill_threshold: Charge | None = None
    expires_after_days: Days | None = None


class Payments(Section):
    # A payment that is still pending after this many days fails. Without it, none does.
    pending_days: Annotated[int, Field(ge=1, le=3660)] | None = None


class Ledger(Section):
    receivable: ConfigCode = "RECEIVABLE"
    cash: ConfigCode = "CASH"
    revenue: ConfigCode = "REVENUE"
    write_off: ConfigCode = "WRITE_OFF"
    collections: ConfigCode = "COLLECTIONS"
    # Codes that one-off lines may name, beside those of the tax heads.
    other_codes: tuple[ConfigCode, ...] = ()


_CANCEL_REASONS = {
    "BILLED_IN_ERROR": CancelReason(name="Billed in error", bill_again=False),
    "WRONG_AMOUNT": CancelReason(name="Wrong amount"),
}


class Config(Section):
    name: Name
    currency: Annotated[Key, AfterValidator(_currency)]
    time_zone: Annotated[Key, AfterValidator(_time_zone)]
    locale: Annotated[Key, AfterValidator(_locale)] = "en_US"
    accounts: Accounts
    account_types: dict[ConfigCode, AccountType]
    billing: Billing = Billing()
    payments: Payments = Payments()
    numbers: Numbers = Numbers()
    ledger: Ledger = Ledger()
    printing: Printing = Printing()
    amendments: Amendments = Amendments()
    services: Annotated[dict[ConfigCode, Service], Field(min_length=1)]
    rates: dict[ConfigCode, Rate] = Field(default_factory=dict)
    templates: dict[ConfigCode, Template] = Field(default_factory=dict)
    cancel_reasons: dict[ConfigCode, CancelReason] = _CANCEL_REASONS
    cycles: dict[ConfigCode, Cycle] = Field(default_factory=dict)
    late_fees: LateFees | None = None
    manifests: Manifests | None = None
    calendar: Calendar | None = None
    messages: dict[ConfigCode, Message] = Field(default_factory=dict)
    characteristics: dict[ConfigCode, Characteristic] = Field(default_factory=dict)
    roles: dict[ConfigCode, Role]

    @cached_property
    def unit(self) -> Decimal:
        return minor_unit(self.currency)

    @cached_property
    def places(self) -> int:
        return -self.unit.adjusted()

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    @cached_property
    def revenue_codes(self) -> set[str]:
        heads = (head for service in self.services.values() for head in service.heads.values())
        of_heads = {head.distribution_code or self.ledger.revenue for head in heads}
        return of_heads | set(self.ledger.other_codes)

    def written(self, amount: Decimal) -> str:
        """An amount as a message gives it."""
        return f"{amount:.{self.places}f}"

    def service(self, code: str) -> Service:
        """The service that a caller named."""
        if code not in self.services:
            known = ", ".join(list(self.services)[:20])
            message = f"There is no service '{code}'. Use one of: {known}."
            raise Refusal(Code.UNKNOWN_SERVICE, message, "service")
        return self.services[code]

    def rate_inputs(self, service: str, kind: str) -> set[str]:
        """The codes of the quantities, or of the exemptions, that a service's rates read."""
        rates = (rate for rate in self.rates.values() if rate.service == service)
        return {code for rate in rates for code in rate.inputs(kind)}

    def late_fees_for(self, account_type: str) -> LateFees | None:
        exempt = self.late_fees is None or account_type in self.late_fees.exempt_account_types
        return None if exempt else self.late_fees

    def due_date(self, account_type: str, issued: date) -> date:
        kind = self.account_types[account_type]
        due = issued + timedelta(days=kind.due_days)
        due = next_month(due) - DAY if kind.due_at_month_end else due
        return self.calendar.workday_from(due) if self.calendar else due
