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
