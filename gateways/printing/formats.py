"""Money, dates and names as a tenant's documents write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeAlias

from babel import Locale
from babel.dates import format_date
from babel.numbers import format_currency, format_decimal

from billing.config.tenant import Config
from billing.rules.money import total
from models.accounts import Account
from models.amendments import Amendment
from models.bills import Bill
from models.payments import Payment

# What a template is given: only text, whole numbers, booleans, null, lists and objects.
Data: TypeAlias = dict[str, Any]

_LETTER_COUNTRIES = {"US", "CA", "MX", "PR", "PH", "CL", "CO", "CR", "GT", "PA", "SV", "VE"}
# How `billing.demands.lines.describe` ends the description of a ledger entry.
_ISO_PERIOD = re.compile(r"(?<=, )(\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)$")


class Formats:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.locale = Locale.parse(config.locale)
        self._days: dict[date, str] = {}

    def money(self, amount: Decimal) -> str:
        # Adding zero drops the sign of a negative zero.
        return format_currency(amount + 0, self.config.currency, locale=self.locale)

    def price(self, price: Decimal) -> str:
        """A unit's price keeps the decimals that an amount would lose."""
        currency = self.config.currency
        return format_currency(price, currency, locale=self.locale, decimal_quantization=False)

    def number(self, value: Decimal) -> str:
        return format_decimal(value, locale=self.locale, decimal_quantization=False)

    def day(self, day: date | datetime | None) -> str | None:
        if day is None:
            return None
        if isinstance(day, datetime):
            day = day.astimezone(self.config.zone).date()
        if day not in self._days:
            self._days[day] = format_date(day, "medium", self.locale)
        return self._days[day]

    def period(self, first: date, last: date) -> str:
        return " \N{EN DASH} ".join(str(self.day(day)) for day in sorted({first, last}))

    def entry(self, description: str) -> str:
        """A ledger entry's description, with its period written as the others are."""
        if found := _ISO_PERIOD.search(description):
            try:
                first, last = map(date.fromisoformat, found.groups())
            except ValueError:  # A caller's own text, which only looks like a period.
                return description
            return description[: found.start()] + self.period(first, last)
        return description

    def service(self, code: str) -> str:
        service = self.config.services.get(code)
        return service.name if service else code

    def head(self, service: str, code: str) -> str:
        heads = self.config.services[service].heads if service in self.config.services else {}
        return heads[code].name if code in heads else code

    def characteristics(self, values: Any) -> list[Data]:
        known = self.config.characteristics
        return [
            {"name": known[code].name if code in known else code, "value": value}
            for code, value in sorted((values or {}).items())
        ]

    def table(self, rows: Sequence[Data], whole: Decimal) -> Data | None:
        """Rows with an `amount` each, and the `rest` that brings them to the total."""
        if not rows:
            return None
        rest = whole - total(row["amount"] for row in rows)
        return {
            "rows": [row | {"amount": self.money(row["amount"])} for row in rows],
            "rest": self.money(rest) if rest else None,
            "total": self.money(whole),
        }

    def letterhead(
        self,
        template: str,
        tenant_code: str,
        account: Account,
        issued: Bill | Payment | Amendment | None = None,
    ) -> Data:
        """What every document starts with. One that was issued keeps the name that it had."""
        name, address = account.name, account.mailing_address
        if issued is not None and issued.recipient_name is not None:
            name, address = issued.recipient_name, issued.recipient_address
        printing = self.config.printing
        issuer = printing.issuer or self.config.name
        usual_paper = "LETTER" if self.locale.territory in _LETTER_COUNTRIES else "A4"
        return {
            "template": template,
            "tenant": tenant_code,
            "paper": printing.paper or usual_paper,
            "locale": self.config.locale,
            "currency": self.config.currency,
            "issuer": {
                "name": issuer,
                "address": printing.address,
                "contact": printing.contact,
                "payable_to": printing.payable_to or issuer,
                "remit_to": printing.remit_to or printing.address,
                "how_to_pay": printing.how_to_pay,
            },
            "account": {"number": account.number, "name": name},
            "recipient": {"name": name, "address": address},
        }
