"""Accounts, the people on them, and their obligations."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from sqlalchemy import Index, UniqueConstraint, text

from models.base import (
    ZERO,
    AccountRow,
    Choice,
    TenantRow,
    array_column,
    check,
    index,
    json_column,
    ref,
    related,
)
from models.payments import PaymentMethod

if TYPE_CHECKING:
    from models.amendments import Amendment
    from models.bills import Bill
    from models.demands import Demand
    from models.ledger import LedgerEntry
    from models.payments import Payment
    from models.tenants import Tenant


class AccountStatus(Choice):
    """Whether an account takes new charges."""

    ACTIVE = "ACTIVE", "The account is in use."
    INACTIVE = "INACTIVE", "Takes no new obligations or demands. Its debt can still be paid."


class Account(TenantRow, table=True):
    tenant_id: int = ref("tenant")
    number: str
    name: str
    account_type: str
    # Its own bill cycle, in place of its type's.
    cycle: str | None = None
    status: AccountStatus = AccountStatus.ACTIVE
    mailing_address: str | None = None
    email: str | None = None
    mobile_number: str | None = None
    meta: Any | None = json_column()
    delivery: Any | None = json_column()
    intercept: str | None = None
    automatic_payment_method: PaymentMethod | None = None
    automatic_payment_reference: str | None = None
    automatic_payment_limit: Decimal | None = None
    # The services of its obligations, so that scoping needs no join.
    services: Sequence[str] = array_column(str)
    balance: Decimal = ZERO
    credit: Decimal = ZERO
    # The part of the credit that came from negative lines and not from a payment.
    surplus: Decimal = ZERO
    latest_bill_id: int | None = None
    # Set while its type has calendar bills.
    next_bill_on: date | None = None
    # Whether anything was ever asked of it under a late fee policy.
    accrues: bool = False
    next_late_fee_on: date | None = None
    collections_on: date | None = None
    # What was written off and has not been recovered.
    written_off: Decimal = ZERO
    # The last accounting date on which money was set free. No allocation is dated before it.
    reallocated_on: date | None = None
    created_at: datetime
    updated_at: datetime

    tenant: "Tenant" = related("Account.tenant_id")
    people: list["Person"] = related("Person.account_id")
    obligations: list["Obligation"] = related("Obligation.account_id")
    demands: list["Demand"] = related("Demand.account_id")
    bills: list["Bill"] = related("Bill.account_id")
    payments: list["Payment"] = related("Payment.account_id")
    ledger_entries: list["LedgerEntry"] = related("LedgerEntry.account_id")

    constraints = (
        UniqueConstraint("tenant_id", "id"),
        UniqueConstraint("tenant_id", "number"),
        index("tenant_id", "name", "id"),
        Index("account_name_parts_idx", text("trigrams(lower(name))"), postgresql_using="gin"),
        Index(
            "account_email_idx",
            "tenant_id",
            text("lower(email)"),
            postgresql_where=text("email is not null"),
        ),
        index("tenant_id", "mobile_number", where="mobile_number is not null"),
        index("tenant_id", "next_bill_on", where="next_bill_on is not null"),
        index("tenant_id", "next_late_fee_on", where="next_late_fee_on is not null"),
        index("tenant_id", "collections_on", where="collections_on is not null"),
        check("credit_holds_surplus", "0 <= surplus and surplus <= credit"),
    )


class Relationship(Choice):
    """What a person is to an account."""

    OWNER = "OWNER", "Answers for the account."
    CO_OWNER = "CO_OWNER", "Answers for it with the owner."
    OCCUPANT = "OCCUPANT", "Uses the property or the service."
    AGENT = "AGENT", "Acts for the owner, as a lender or an accountant does."


class Person(AccountRow, table=True):
    name: str
    relationship: Relationship = Relationship.OWNER
    mailing_address: str | None = None
    email: str | None = None
    mobile_number: str | None = None
    delivery: Any | None = json_column()

    account: "Account" = related("Person.account_id")

    constraints = (index("account_id"),)


class Obligation(AccountRow, table=True):
    service: str
    consumer_code: str
    starts_on: date
    ends_on: date | None = None
    # The last day of the last period that its rate has an item or a demand for.
    rated_through: date | None = None
    created_at: datetime
    # How often its consumer code had been transferred when it began, and the first holder's start.
    transfers: int = 0
    first_held_on: date | None = None
    # Days that carry on a period whose earlier days were charged already.
    resumed_on: Any | None = json_column()

    account: "Account" = related("Obligation.account_id")
    terms: list["Term"] = related("Term.obligation_id")
    demands: list["Demand"] = related("Demand.obligation_id")
    amendments: list["Amendment"] = related("Amendment.obligation_id")

    constraints = (
        UniqueConstraint("tenant_id", "consumer_code", "service", "transfers"),
        index("account_id"),
        check("dates_in_order", "starts_on <= ends_on"),
    )

    @property
    def periods_from(self) -> date:
        """The day that its billing periods are counted from. A transfer does not move it."""
        return self.first_held_on or self.starts_on

    def resume_on(self, day: date) -> None:
        self.resumed_on = sorted({*(self.resumed_on or ()), day.isoformat()})


class TermKind(Choice):
    """What a term of an obligation sets."""

    RATE = "RATE", "The rate that prices it."
    QUANTITY = "QUANTITY", "A quantity that the rate reads."
    EXEMPTION = "EXEMPTION", "The percentage of an exemption."


class Term(AccountRow, table=True):
    obligation_id: int = ref("obligation", index=True)
    service: str
    kind: TermKind
    code: str
    value: Decimal | None = None
    effective_from: date

    obligation: "Obligation" = related("Term.obligation_id")

    constraints = (check("only_a_rate_lacks_a_value", "(kind = 'RATE') = (value is null)"),)
