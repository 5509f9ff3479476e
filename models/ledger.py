"""The double-entry ledger. Triggers keep it balanced and append-only."""

from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Optional

from sqlalchemy import Index, UniqueConstraint, text

from models.base import AccountRow, Choice, index, index_where_set, optional_ref, ref, related

if TYPE_CHECKING:
    from models.accounts import Account
    from models.bills import Bill, BillItem
    from models.demands import Demand
    from models.payments import Payment


class LedgerEntryKind(Choice):
    """What a ledger entry records."""

    CHARGE = "CHARGE", "A bill item was frozen."
    ADJUSTMENT = "ADJUSTMENT", "Something already billed was changed."
    REVERSAL = "REVERSAL", "An item was cancelled, with any changes to its demand."
    PAYMENT = "PAYMENT", "Money was received."
    PAYMENT_REVERSAL = "PAYMENT_REVERSAL", "A payment was cancelled or dishonoured."
    REFUND = "REFUND", "Credit was paid back."
    LATE_FEE = "LATE_FEE", "An overdue bill was charged a month's fees, or was relieved of them."
    COLLECTIONS = "COLLECTIONS", "A debt was handed to a collector, or was called back."
    WRITE_OFF = "WRITE_OFF", "A debt was given up."
    RECOVERY = "RECOVERY", "Money came for a debt that was written off."


class BillSection(Choice):
    """The line of a bill's summary that counts a ledger entry."""

    PAYMENTS = "PAYMENTS", "Payments, their reversals, and refunds."
    ADJUSTMENTS = "ADJUSTMENTS", "Revisions, amendments, late fees and write-offs."
    CORRECTIONS = "CORRECTIONS", "Items of earlier bills, cancelled or billed again."
    CURRENT_CHARGES = "CURRENT_CHARGES", "The bill's own items."


class LedgerEntry(AccountRow, table=True):
    kind: LedgerEntryKind
    # The change to the account's balance; always equal to the first posting.
    amount: Decimal
    description: str
    accounting_date: date
    posted_at: datetime
    demand_id: int | None = optional_ref("demand")
    bill_item_id: int | None = optional_ref("bill_item")
    payment_id: int | None = optional_ref("payment")
    reverses_id: int | None = optional_ref("ledger_entry")

    # Set when a bill sweeps the entry in: the only columns that may change.
    bill_id: int | None = optional_ref("bill")
    section: BillSection | None = None
    hidden: bool = False

    account: "Account" = related("LedgerEntry.account_id")
    bill: Optional["Bill"] = related("LedgerEntry.bill_id")
    demand: Optional["Demand"] = related("LedgerEntry.demand_id")
    payment: Optional["Payment"] = related("LedgerEntry.payment_id")
    bill_item: Optional["BillItem"] = related("LedgerEntry.bill_item_id")
    reverses: Optional["LedgerEntry"] = related("LedgerEntry.reverses_id", same_table=True)
    postings: list["Posting"] = related("Posting.entry_id")

    constraints = (
        index("tenant_id", "id"),
        index("account_id", "id"),
        index("account_id", where="bill_id is null", name="ledger_entry_unswept_idx"),
        index_where_set("bill_id"),
        index_where_set("demand_id"),
        index_where_set("bill_item_id"),
        index_where_set("payment_id"),
        Index(None, "reverses_id", unique=True, postgresql_where=text("reverses_id is not null")),
    )


class Posting(AccountRow, table=True):
    """A debit when positive, a credit when negative. Position 0 is the receivable."""

    entry_id: int = ref("ledger_entry")
    position: int
    distribution_code: str
    amount: Decimal

    entry: "LedgerEntry" = related("Posting.entry_id")

    constraints = (UniqueConstraint("entry_id", "position"),)
