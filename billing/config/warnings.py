"""What is valid in a configuration, and yet unlikely to be what its operator wants."""

from collections.abc import Iterator

from auth.permissions import Permission
from billing.config.tenant import Config
from billing.errors import Notice


def warnings_about(config: Config) -> Iterator[Notice]:
    for code, role in config.roles.items():
        if role.own_accounts_only and Permission.PAYMENT_SETTLE in role.granted:
            message = (
                f"roles.{code}: Its holders can say that their own payments arrived. Remove"
                " PAYMENT_SETTLE, and any permission that implies it, unless only your own"
                " systems hold its keys."
            )
            yield Notice("CUSTOMER_SETTLES", message, "document")
    for code, rate in config.rates.items():
        periodic = config.services[rate.service].billing_period is not None
        if periodic and rate.short_periods is None and rate.charges_each_period:
            message = (
                f"rates.{code}: It charges part of a period as much as a whole one. Set"
                ' short_periods to "PRORATE", or to "FULL" if that is meant.'
            )
            yield Notice("SHORT_PERIODS_UNSTATED", message, "document")
