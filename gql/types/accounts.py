"""Accounts, people and obligations."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

import models
from auth.permissions import Permission
from billing.core.paging import NEWEST_FIRST, OLDEST_FIRST, Order
from billing.ledger.balances import balances_at, balances_on, past_due
from gql.connections import Connection
from gql.context import Info
from gql.fields import (
    Node,
    argument,
    belongs_to,
    computed,
    field,
    has_many,
    node,
    object_type,
    paged,
)
from gql.payloads import Payload
from gql.scalars import Json, Number
from gql.types import catalogue
from gql.types.common import Delivery, delivery_field
from gql.types.lazy import (
    LazyAmendment,
    LazyBill,
    LazyDemand,
    LazyEntry,
    LazyItem,
    LazyMessage,
    LazyPayment,
    LazyRefund,
)
from models.accounts import AccountStatus, Relationship, TermKind
from models.payments import PaymentMethod


def _check_sees_whole(account: models.Account, info: Info) -> None:
    # These amounts add up every service, so a role limited to some of them may not have them.
    info.context.caller.require(Permission.ACCOUNT_READ, account.services)


@node(models.Account)
class Account(Node):
    """Whoever is billed. Its bills, payments and balance cover all its obligations."""

    number: str = field("Unique in the tenant.")
    name: str = field("The name of whoever is billed.")
    account_type: str = field("The code of its account type.")
    status: AccountStatus = field("Whether it takes new charges.")
    mailing_address: str | None = field("Where bills are posted.")
    email: str | None = field("Its email address.")
    mobile_number: str | None = field("Its mobile number.")
    meta: Json | None = field("The caller's own data.", name="metadata")
    created_at: datetime = field("When it was opened.", name="createdDate")
    updated_at: datetime = field("When its details last changed.", name="updatedDate")
    delivery: Delivery | None = delivery_field("How it gets its bills, if not in the usual way.")
    automatic_payment_method: PaymentMethod | None = field("How it pays, if it is enrolled.")
    automatic_payment_limit: Decimal | None = field("The most that is taken for one bill.")
    standing_messages: list[LazyMessage] = has_many(
        models.StandingMessage, "account_id", "The messages that wait for its bills."
    )
    people: list["Person"] = has_many(models.Person, "account_id", "The people on it.")
    obligations: Connection["Obligation"] = paged(
        models.Obligation, "account_id", OLDEST_FIRST, "Its obligations, oldest first."
    )
    latest_bill: LazyBill | None = belongs_to(
        models.Bill, "latest_bill_id", "Its latest complete bill that was not cancelled."
    )
    bills: Connection[LazyBill] = paged(
        models.Bill, "account_id", NEWEST_FIRST, "Its bills, newest first."
    )
    demands: Connection[LazyDemand] = paged(
        models.Demand, "account_id", NEWEST_FIRST, "Its demands, newest first."
    )
    payments: Connection[LazyPayment] = paged(
        models.Payment, "account_id", NEWEST_FIRST, "Its payments, newest first."
    )
    refunds: Connection[LazyRefund] = paged(
        models.Refund, "account_id", NEWEST_FIRST, "Its refunds, newest first."
    )
    ledger_entries: Connection[LazyEntry] = paged(
        models.LedgerEntry, "account_id", NEWEST_FIRST, "Its ledger entries, newest first."
    )

    @computed
    @staticmethod
    async def balance(
        root: models.Account,
        info: Info,
        as_of: Annotated[datetime | None, argument("A past moment. The default is now.")] = None,
    ) -> Decimal:
        """What it owes, negative if it is in credit. Unbilled demands are not in it."""
        _check_sees_whole(root, info)
        if as_of is None:
            return root.balance
        balance: Decimal = await info.context.load(
            ("balance", as_of), lambda session, ids: balances_at(session, ids, as_of), root.id
        )
        return balance

    @computed
    @staticmethod
    async def balance_on(
        root: models.Account, info: Info, date: Annotated[date, argument("An accounting date.")]
    ) -> Decimal:
        """Its balance at the end of an accounting date, whenever the entries were made."""
        _check_sees_whole(root, info)
        balance: Decimal = await info.context.load(
            ("balance on", date), lambda session, ids: balances_on(session, ids, date), root.id
        )
        return balance

    @computed
    @staticmethod
    async def past_due(root: models.Account, info: Info) -> Decimal:
        """The part of its balance whose due date has passed."""
        _check_sees_whole(root, info)
        amount: Decimal = await info.context.load("past due", past_due, root.id)
        return amount

    @computed
    @staticmethod
    def credit(root: models.Account, info: Info) -> Decimal:
        """Money held for it, which pays the next thing that is owed."""
        _check_sees_whole(root, info)
        return root.credit

    @computed
    @staticmethod
    def cycle(root: models.Account, info: Info) -> str | None:
        """The code of its bill cycle: its own, or else its type's."""
        return root.cycle or info.context.session.config.account_types[root.account_type].cycle

    @computed
    @staticmethod
    def intercept(root: models.Account, info: Info) -> str | None:
        """Who reviews its bills before they go. Null without BILL_READ_INTERNAL."""
        sees = info.context.caller.may(Permission.BILL_READ_INTERNAL, root.services)
        return root.intercept if sees else None


@node(models.Person)
class Person(Node):
    """Someone on an account."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    name: str = field("The person's name.")
    relationship: Relationship = field("What the person is to the account.")
    mailing_address: str | None = field("The person's own address.")
    email: str | None = field("The person's email address.")
    mobile_number: str | None = field("The person's mobile number.")
    delivery: Delivery | None = delivery_field("How the person gets a copy of each bill.")


@node(models.Term)
class Term(Node):
    """A rate, quantity or exemption of an obligation. It holds until a later one replaces it."""

    kind: TermKind = field("The kind of value that the term sets.")
    code: str = field("The code of the rate, quantity or exemption.")
    value: Number | None = field("The quantity, or the exemption's percentage.")
    effective_from: date = field("Its first day.")


@node(models.Obligation)
class Obligation(Node):
    """An account's part in one service, such as a water connection or a parcel."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    service: catalogue.Service = catalogue.service()
    consumer_code: str = field("What the service calls it. It has one holder at a time.")
    starts_on: date = field("Its first day.")
    ends_on: date | None = field("Its last day, if it has ended or will.")
    rated_through: date | None = field("The last day that its rate has been applied to.")
    terms: list[Term] = has_many(
        models.Term, "obligation_id", "Its terms, in the order they were set."
    )
    billing_history: Connection[LazyItem] = paged(
        models.BillItem,
        "obligation_id",
        Order("period_from", descending=True),
        "Its items, latest period first.",
    )
    demands: Connection[LazyDemand] = paged(
        models.Demand, "obligation_id", NEWEST_FIRST, "Its demands, newest first."
    )
    amendments: Connection[LazyAmendment] = paged(
        models.Amendment, "obligation_id", NEWEST_FIRST, "Its amendments, newest first."
    )


@object_type
class AccountPayload(Payload):
    """The result of a change to an account."""

    account: Account | None = belongs_to(models.Account, "account", "The account.")


@object_type
class PersonPayload(Payload):
    """The result of a change to a person."""

    person: Person | None = belongs_to(models.Person, "person", "The person.")


@object_type
class ObligationPayload(Payload):
    """The result of a change to an obligation."""

    obligation: Obligation | None = belongs_to(models.Obligation, "obligation", "The obligation.")
