"""Payments and refunds."""

from datetime import date, datetime
from decimal import Decimal

import models
from billing.ids import public_id
from gql.fields import Node, belongs_to, computed, field, has_many, node, object_type
from gql.payloads import Payload
from gql.scalars import Json
from gql.types import catalogue
from gql.types.accounts import Account
from gql.types.bills import Bill
from gql.types.demands import Demand
from models.payments import PaymentMethod, PaymentStatus


@object_type
class Allocation:
    """The part of a payment that went to one line."""

    demand: Demand = belongs_to(models.Demand, "demand_id", "The line's demand.")
    tax_head: catalogue.TaxHead = catalogue.tax_head()
    amount: Decimal = field("Negative where the payment settled a rebate or a reduction.")


@node(models.Payment)
class Payment(Node):
    """Money from a customer."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    bill: Bill | None = belongs_to(
        models.Bill, "bill_id", "The bill named, or else the latest at the time."
    )
    receipt_number: str | None = field("In the tenant's format, given when it settles.")
    status: PaymentStatus = field("The status of the payment.")
    amount: Decimal = field("The amount that was paid.")
    method: PaymentMethod = field("How it was paid.")
    reference: str | None = field("The cheque number, or the bank's or gateway's reference.")
    paid_by: str | None = field("The name of whoever paid.")
    taken_by: str | None = field("The name of the key that recorded it.")
    received_on: date = field("The day its money came. Once it settles, it counts from that day.")
    transferred_to: "Payment | None" = belongs_to(
        models.Payment, "transferred_to_id", "The payment that replaced it on the right account."
    )
    automatic: bool = field("Whether it was made for an enrolled account, on its bill's due date.")
    allocations: list[Allocation] = has_many(
        models.Allocation,
        "payment_id",
        "What it has paid, also later as credit. None once reversed.",
    )
    credit: Decimal = field("What is left of it, as credit on the account.")
    meta: Json | None = field("The caller's own data.", name="metadata")
    cancel_reason: str | None = field("Why it failed or was reversed.")
    created_at: datetime = field("When it was made.", name="createdDate")
    settled_at: datetime | None = field("When it was recorded as settled.", name="settledDate")

    @computed
    @staticmethod
    def pdf_url(root: models.Payment) -> str | None:
        """The path to download its receipt from, with the same token. Null until it settles."""
        return f"/receipts/{public_id(root)}.pdf" if root.receipt_number else None


@node(models.Refund)
class Refund(Node):
    """Credit paid back to a customer."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    number: str = field("In the tenant's format.")
    amount: Decimal = field("The amount that was paid back.")
    method: PaymentMethod = field("How it was paid back.")
    reference: str | None = field("The cheque number, or the bank's reference.")
    reason: str = field("The reason that was given for the refund.")
    created_at: datetime = field("When it was made.", name="createdDate")


@object_type
class PaymentPayload(Payload):
    """The result of an action on a payment."""

    payment: Payment | None = belongs_to(models.Payment, "payment", "The payment.")


@object_type
class RefundPayload(Payload):
    """The result of a refund."""

    refund: Refund | None = belongs_to(models.Refund, "refund", "The refund.")
