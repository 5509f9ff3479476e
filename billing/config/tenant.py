"""The whole configuration of a tenant."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Annotated
from zoneinfo import ZoneInfo

import babel
from babel.numbers import get_currency_precision, is_currency
from pydantic import AfterValidator, Field

from auth.permissions import Role
from billing.config.amendments import Amendments
from billing.config.base import ConfigCode, Days, Mistake, Section
from billing.config.numbers import Numbers
from billing.config.services import Service
from billing.errors import Code, Refusal
from billing.inputs import Key, Name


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


class AccountType(Section):
    name: Name
    due_days: Days = 30


class Accounts(Section):
    default_type: ConfigCode
    open_on_demand: bool = False


class Billing(Section):
    expires_after_days: Days | None = None


class Ledger(Section):
    receivable: ConfigCode = "RECEIVABLE"
    cash: ConfigCode = "CASH"
    revenue: ConfigCode = "REVENUE"


class Config(Section):
    name: Name
    currency: Annotated[Key, AfterValidator(_currency)]
    time_zone: Annotated[Key, AfterValidator(_time_zone)]
    locale: Annotated[Key, AfterValidator(_locale)] = "en_US"
    accounts: Accounts
    account_types: dict[ConfigCode, AccountType]
    billing: Billing = Billing()
    numbers: Numbers = Numbers()
    ledger: Ledger = Ledger()
    amendments: Amendments = Amendments()
    services: Annotated[dict[ConfigCode, Service], Field(min_length=1)]
    roles: dict[ConfigCode, Role]

    @cached_property
    def unit(self) -> Decimal:
        return minor_unit(self.currency)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    def service(self, code: str) -> Service:
        """The service that a caller named."""
        if code not in self.services:
            known = ", ".join(list(self.services)[:20])
            message = f"There is no service '{code}'. Use one of: {known}."
            raise Refusal(Code.UNKNOWN_SERVICE, message, "service")
        return self.services[code]

    def mistakes(self) -> Iterator[Mistake]:
        """Faults that show only when the parts are read together."""
        if self.accounts.default_type not in self.account_types:
            yield ("accounts", "default_type"), "It is not among account_types."
        for code, service in self.services.items():
            for path, message in service.mistakes():
                yield ("services", code, *path), message
        for code, role in self.roles.items():
            for unknown in sorted((role.services or frozenset()) - self.services.keys()):
                yield ("roles", code, "services"), f"There is no service '{unknown}'."
        for path, message in self.amendments.workflow.mistakes(self.roles):
            yield ("amendments", "workflow", *path), message
        if "ADMIN" not in self.roles:
            yield ("roles", "ADMIN"), "This role is required: a tenant's first key has it."
