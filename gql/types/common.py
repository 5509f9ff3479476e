"""Small types that several subjects share. Rows keep them as JSON."""

from types import SimpleNamespace
from typing import Any

import strawberry

from billing.accounts import delivery
from gql.fields import computed, field, object_type
from models.sending import BillFormat, RouteMethod


@object_type
class BillingError:
    """Why something could not be priced or completed."""

    code: str = field("Names the kind of error.")
    cause: str = field("The cause of the error.")
    remedy: str = field("What to do about it.")


def error(description: str) -> Any:
    def resolve(root: Any) -> Any:
        return root.error and SimpleNamespace(**root.error)

    return strawberry.field(resolve, description=description)


@object_type
class Message:
    """Words printed on a bill."""

    code: str | None = field("Its code in the configuration, unless it is ad hoc text.")
    text: str = field("The words.")
    priority: int = field("Lower numbers are printed first.")
    insert: str | None = field("What goes in the envelope with it.")


def messages() -> Any:
    def resolve(root: Any) -> Any:
        """Its messages, in the order in which they are printed."""
        return [SimpleNamespace(**message) for message in root.messages]

    return computed(resolve)


@object_type
class Characteristic:
    """A value of one of the tenant's characteristic types."""

    type: str = field("The type's code.")
    value: str = field("The value.")


def characteristics() -> Any:
    def resolve(root: Any) -> Any:
        """Its characteristics."""
        values = root.characteristics or {}
        return [Characteristic(type=code, value=values[code]) for code in sorted(values)]

    return computed(resolve)


@object_type
class SeasonalAddress:
    """An address for the same part of every year."""

    starts: str = field("The first day, as MM-DD.")
    ends: str = field("The last day, as MM-DD.")
    address: str = field("The address.")


@object_type
class Delivery:
    """How a recipient gets its bills."""

    method: RouteMethod = field("How they are sent.")
    format: BillFormat = field("How much they show.")
    copies: int = field("The number of copies to send.")
    fax_number: str | None = field("The number that a fax is sent to.")
    purchase_order: str | None = field("Printed on each bill.")
    seasonal_addresses: list[SeasonalAddress] | None = field("They replace the address in season.")


def delivery_field(description: str) -> Any:
    def resolve(root: Any) -> Any:
        return delivery.read(root.delivery)

    return strawberry.field(resolve, description=description)
