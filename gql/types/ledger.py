"""The ledger and the audit trail."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

import strawberry

import models
from auth.permissions import Permission
from billing.ids import encode_id
from gql.context import Info
from gql.fields import Node, belongs_to, computed, field, has_many, node, object_type
from gql.payloads import Payload
from gql.scalars import Json
from gql.types.accounts import Account
from gql.types.bills import Bill
from gql.types.demands import Demand
from gql.types.items import BillItem
from gql.types.payments import Payment
from models.ledger import BillSection, LedgerEntryKind

# What an account or an issued bill does not show a customer, its trail must not show either.
_INTERNAL_CHANGES = {"intercept", "error", "automatic_payment", "automatic_payment_reference"}


@object_type
class Posting:
    """One side of a ledger entry."""

    distribution_code: str = field("The general ledger account.")
    amount: Decimal = field("A debit when positive, a credit when negative.")


@node(models.LedgerEntry)
class LedgerEntry(Node):
    """A change to an account's balance. It is never altered, only reversed."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    kind: LedgerEntryKind = field("The kind of change that the entry records.")
    amount: Decimal = field("What it added to the balance.")
    description: str = field("What it was for.")
    postings: list[Posting] = has_many(models.Posting, "entry_id", "They sum to zero.")
    accounting_date: date = field("The day it is booked on.")
    posted_at: datetime = field("When it was posted.", name="postedDate")
    demand: Demand | None = belongs_to(models.Demand, "demand_id", "The demand that it is about.")
    bill_item: BillItem | None = belongs_to(
        models.BillItem, "bill_item_id", "The item that it is about."
    )
    payment: Payment | None = belongs_to(
        models.Payment, "payment_id", "The payment that it is about."
    )
    reverses: "LedgerEntry | None" = belongs_to(
        models.LedgerEntry, "reverses_id", "The entry that it reverses."
    )
    bill: Bill | None = belongs_to(models.Bill, "bill_id", "The bill that swept it in.")
    section: BillSection | None = field("The line of that bill's summary that counts it.")
    hidden: bool = field("True for an entry and its reversal on one bill: neither is printed.")


@object_type
class TrialBalanceLine:
    """The postings to one distribution code."""

    distribution_code: str = field("The general ledger account.")
    debits: Decimal = field("The sum of its debits.")
    credits: Decimal = field("The sum of its credits, as a positive amount.")
    balance: Decimal = field("Debits less credits.")


@object_type
class TrialBalance:
    """All postings by distribution code."""

    lines: list[TrialBalanceLine] = field("One line for each distribution code.")
    debits: Decimal = field("All debits. They equal all credits.")
    credits: Decimal = field("All credits.")


def _changes(root: models.AuditEvent, info: Info) -> Any:
    """What changed. An altered value appears as `{from, to}`. Intercepts, billing errors and
    payment mandates are left out without BILL_READ_INTERNAL for every service."""
    if info.context.caller.may(Permission.BILL_READ_INTERNAL, ()):
        return root.changes
    return {name: value for name, value in root.changes.items() if name not in _INTERNAL_CHANGES}


@node(models.AuditEvent)
class AuditEvent(Node):
    """Something that was done. The trail is append-only."""

    action: str = field("What was done, such as `payment.cancelled`.")
    actor_id: str = field("The API id of the key that did it, or `system`.")
    actor_name: str = field("That key's name.")
    occurred_at: datetime = field("When, on the tenant's clock.", name="occurredDate")
    account: Account | None = belongs_to(
        models.Account, "account_id", "The account, if there is one."
    )
    subject_type: str = field("The type of what was changed.")
    changes: Json = computed(_changes)

    @computed
    @staticmethod
    def subject_id(root: models.AuditEvent) -> strawberry.ID:
        """The id of what was changed."""
        return strawberry.ID(encode_id(root.subject_type, root.subject_id))


@object_type
class AccountingPeriodPayload(Payload):
    """The result of closing the books."""

    closed_through: date | None = field("The last closed day.")
