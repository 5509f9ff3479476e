"""What the search for payments can filter and order by."""

from typing import Annotated

from sqlmodel import col

from billing.core.filters import OfAccount, OfConsumer
from billing.core.search import Ordering, Where
from billing.inputs import Day, Key, Moment, Money, Name
from models.payments import Payment, PaymentMethod, PaymentStatus


class PaymentFilter(OfAccount, OfConsumer):
    """Which payments to find. Every field given must match."""

    model = Payment
    ranges = (
        ("created_from", "created_to"),
        ("amount_from", "amount_to"),
        ("received_from", "received_to"),
    )

    status: Annotated[PaymentStatus | None, Where(lambda value: col(Payment.status) == value)] = (
        None
    )
    """The status."""
    method: Annotated[PaymentMethod | None, Where(lambda value: col(Payment.method) == value)] = (
        None
    )
    """How it was paid."""
    receipt_number: Annotated[
        Key | None, Where(lambda value: col(Payment.receipt_number) == value)
    ] = None
    """The receipt's number."""
    reference: Annotated[Name | None, Where(lambda value: col(Payment.reference) == value)] = None
    """The cheque number, or the bank's or gateway's reference."""
    automatic: Annotated[bool | None, Where(lambda value: col(Payment.automatic) == value)] = None
    """Whether it is an automatic payment."""
    amount_from: Annotated[Money | None, Where(lambda value: col(Payment.amount) >= value)] = None
    """At least this much."""
    amount_to: Annotated[Money | None, Where(lambda value: col(Payment.amount) <= value)] = None
    """At most this much."""
    created_from: Annotated[
        Moment | None, Where(lambda value: col(Payment.created_at) >= value)
    ] = None
    """Made at or after this time."""
    created_to: Annotated[Moment | None, Where(lambda value: col(Payment.created_at) <= value)] = (
        None
    )
    """Made at or before this time."""
    received_from: Annotated[Day | None, Where(lambda value: col(Payment.received_on) >= value)] = (
        None
    )
    """Its money came on or after this day."""
    received_to: Annotated[Day | None, Where(lambda value: col(Payment.received_on) <= value)] = (
        None
    )
    """Its money came on or before this day."""


class PaymentOrder(Ordering):
    """The order of payments."""

    NEWEST_FIRST = "-id", "The last made comes first."
    OLDEST_FIRST = "id", "The first made comes first."
    LARGEST_FIRST = "-amount", "By amount, backwards."
    RECEIVED_EARLIEST_FIRST = "received_on", "By the day that the money came."
    RECEIVED_LATEST_FIRST = "-received_on", "By the day that the money came, backwards."
