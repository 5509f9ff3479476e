"""What each search can filter and order by."""

from typing import Annotated, Any

from auth.scope import scope
from billing.inputs import Day, IdOf, Key, Moment, Money, Name
from billing.search import Filter, Ordering, Where
from billing.session import Session
from models.accounts import Account, AccountStatus, Obligation
from models.audit import AuditEvent
from models.bills import Bill
from models.demands import Demand, DemandKind, DemandStatus
from models.ledger import BillSection, LedgerEntry, LedgerEntryKind
from models.payments import Payment, PaymentMethod, PaymentStatus
from models.tenants import ApiKey


class OfAccount(Filter):
    account_number: Annotated[
        Key | None,
        Where(
            "t.account_id = (select id from account where tenant_id = :tenant_id and number = ?)"
        ),
    ] = None
    """The account's number."""


class OfConsumer(Filter):
    service: Key | None = None
    """A service's code."""
    consumer_code: Key | None = None
    """A consumer code, in `service` if that is given. It finds the rows of all its holders."""

    def conditions(self, session: Session) -> tuple[list[str], dict[str, Any]]:
        conditions, params = super().conditions(session)
        own = "obligation_id" in self.model.model_fields
        account = "t.id" if self.model is Account else "t.account_id"
        if self.consumer_code is not None:
            found = (
                f"select o.{'id' if own else 'account_id'} from obligation o"
                f" where {scope(session.caller, Obligation, 'o')}"
                " and o.consumer_code = :by_consumer_code"
                + (" and o.service = :by_service" if self.service else "")
            )
            # By id, or PostgreSQL may walk all the tenant's rows in order, hoping to fill a page.
            conditions.append(
                f"t.id = any(array(select t.id from {self.model.table} t"
                f" where {'t.obligation_id' if own else account} = any(array({found}))))"
            )
        elif self.service is not None:
            conditions.append(
                "t.service = :by_service"
                if own
                else f"exists (select from account a where a.id = {account}"
                " and :by_service = any(a.services))"
            )
        return conditions, params


class AccountFilter(OfConsumer):
    """Which accounts to find. Every field given must match."""

    model = Account

    number: Annotated[Key | None, Where("t.number = ?")] = None
    """The whole number."""
    name: Annotated[Name | None, Where("strpos(lower(t.name), lower(?)) > 0")] = None
    """Any part of the name, in any case."""
    status: Annotated[AccountStatus | None, Where("t.status = ?")] = None
    """The status."""
    account_type: Annotated[Key | None, Where("t.account_type = ?")] = None
    """An account type's code."""
    email: Annotated[Name | None, Where("lower(t.email) = lower(?)")] = None
    """The email address, in any case."""
    mobile_number: Annotated[Key | None, Where("t.mobile_number = ?")] = None
    """The mobile number, as it was stored."""

    def conditions(self, session: Session) -> tuple[list[str], dict[str, Any]]:
        conditions, params = super().conditions(session)
        if len(self.name or "") >= 3:  # It changes no result, but an index can answer it.
            conditions.append("trigrams(lower(t.name)) @> trigrams(lower(:by_name))")
        return conditions, params


class AccountOrder(Ordering):
    """The order of accounts."""

    NEWEST_FIRST = "-id", "The last opened comes first."
    OLDEST_FIRST = "id", "The first opened comes first."
    NUMBER = "number", "By number."
    NAME = "name", "By name."


class DemandFilter(OfAccount, OfConsumer):
    """Which demands to find. Every field given must match."""

    model = Demand
    ranges = (("period_from", "period_to"),)

    status: Annotated[DemandStatus | None, Where("t.status = ?")] = None
    """The status."""
    kind: Annotated[DemandKind | None, Where("t.kind = ?")] = None
    """Where it came from."""
    period_from: Annotated[Day | None, Where("t.period_to >= ?")] = None
    """Its period ends on or after this day."""
    period_to: Annotated[Day | None, Where("t.period_from <= ?")] = None
    """Its period starts on or before this day."""


class DemandOrder(Ordering):
    """The order of demands."""

    NEWEST_FIRST = "-id", "The last raised comes first."
    OLDEST_FIRST = "id", "The first raised comes first."
    EARLIEST_PERIOD_FIRST = "period_from", "By the start of the period."
    LATEST_PERIOD_FIRST = "-period_from", "By the start of the period, backwards."


class PaymentFilter(OfAccount, OfConsumer):
    """Which payments to find. Every field given must match."""

    model = Payment
    ranges = (
        ("created_from", "created_to"),
        ("amount_from", "amount_to"),
        ("received_from", "received_to"),
    )

    status: Annotated[PaymentStatus | None, Where("t.status = ?")] = None
    """The status."""
    method: Annotated[PaymentMethod | None, Where("t.method = ?")] = None
    """How it was paid."""
    receipt_number: Annotated[Key | None, Where("t.receipt_number = ?")] = None
    """The receipt's number."""
    reference: Annotated[Name | None, Where("t.reference = ?")] = None
    """The cheque number, or the bank's or gateway's reference."""
    automatic: Annotated[bool | None, Where("t.automatic = ?")] = None
    """Whether it is an automatic payment."""
    amount_from: Annotated[Money | None, Where("t.amount >= ?")] = None
    """At least this much."""
    amount_to: Annotated[Money | None, Where("t.amount <= ?")] = None
    """At most this much."""
    created_from: Annotated[Moment | None, Where("t.created_at >= ?")] = None
    """Made at or after this time."""
    created_to: Annotated[Moment | None, Where("t.created_at <= ?")] = None
    """Made at or before this time."""
    received_from: Annotated[Day | None, Where("t.received_on >= ?")] = None
    """Its money came on or after this day."""
    received_to: Annotated[Day | None, Where("t.received_on <= ?")] = None
    """Its money came on or before this day."""


class PaymentOrder(Ordering):
    """The order of payments."""

    NEWEST_FIRST = "-id", "The last made comes first."
    OLDEST_FIRST = "id", "The first made comes first."
    LARGEST_FIRST = "-amount", "By amount, backwards."
    RECEIVED_EARLIEST_FIRST = "received_on", "By the day that the money came."
    RECEIVED_LATEST_FIRST = "-received_on", "By the day that the money came, backwards."


class LedgerEntryFilter(OfAccount):
    """Which ledger entries to find. Every field given must match."""

    model = LedgerEntry
    ranges = (("accounting_date_from", "accounting_date_to"),)

    kind: Annotated[LedgerEntryKind | None, Where("t.kind = ?")] = None
    """What the entry records."""
    bill: Annotated[Annotated[int, IdOf(Bill)] | None, Where("t.bill_id = ?")] = None
    """The bill that swept it in."""
    section: Annotated[BillSection | None, Where("t.section = ?")] = None
    """The line of that bill's summary that counts it."""
    hidden: Annotated[bool | None, Where("t.hidden = ?")] = None
    """Whether the printed bill leaves it out."""
    distribution_code: Annotated[
        Key | None,
        Where("exists (select from posting p where p.entry_id = t.id and p.distribution_code = ?)"),
    ] = None
    """It has a posting to this code."""
    accounting_date_from: Annotated[Day | None, Where("t.accounting_date >= ?")] = None
    """Booked on or after this day."""
    accounting_date_to: Annotated[Day | None, Where("t.accounting_date <= ?")] = None
    """Booked on or before this day."""


class AuditEventFilter(OfAccount):
    """Which audit events to find. Every field given must match."""

    model = AuditEvent
    ranges = (("occurred_from", "occurred_to"),)

    subject: Annotated[Annotated[int, IdOf(None)] | None, Where("t.subject_id = ?")] = None
    """The id of what was changed."""
    action: Annotated[Key | None, Where("t.action = ?")] = None
    """What was done, such as `payment.cancelled`."""
    actor_id: Annotated[Key | None, Where("t.actor_id = ?")] = None
    """The API id of the key that did it."""
    occurred_from: Annotated[Moment | None, Where("t.occurred_at >= ?")] = None
    """At or after this time."""
    occurred_to: Annotated[Moment | None, Where("t.occurred_at <= ?")] = None
    """At or before this time."""


class ApiKeyFilter(Filter):
    """Which API keys to find. Every field given must match."""

    model = ApiKey

    role: Annotated[Key | None, Where("? = any(t.roles)")] = None
    """It has this role."""
    revoked: Annotated[bool | None, Where("(t.revoked_at is not null) = ?")] = None
    """Whether it was revoked."""


class CreationOrder(Ordering):
    """The order in which rows were written."""

    NEWEST_FIRST = "-id", "The last written comes first."
    OLDEST_FIRST = "id", "The first written comes first."
