"""Bills, with their summaries, dues, items and revisions."""

from datetime import date, datetime
from decimal import Decimal

import models
from auth.permissions import Permission
from billing.bills import guards, item_totals
from billing.bills.revisions.filters import LISTED_ON_ITS_BILL
from billing.core.paging import OLDEST_FIRST
from billing.emanifest import presentation
from billing.emanifest.presentation import CollectionStatus, PaymentType
from billing.ids import public_id
from billing.rules.lifecycle import BillAction
from gql.connections import Connection
from gql.context import Info
from gql.fields import Node, belongs_to, by_ids, computed, field, has_many, node, object_type, paged
from gql.loaders import load_row
from gql.payloads import Payload
from gql.types import catalogue
from gql.types.accounts import Account
from gql.types.common import BillingError, Characteristic, Message, characteristics, error, messages
from gql.types.demands import Demand
from gql.types.items import BillItem
from gql.types.late_fees import LateFee, Recalculation
from gql.types.lazy import LazyAmendment, LazyEntry, LazyPayment
from gql.types.sending import Routing
from models.bills import (
    AdjustmentType,
    AutomaticPaymentStatus,
    BillStatus,
    DuePurpose,
    RevisionAmountType,
)
from models.payments import PaymentMethod


@object_type
class BillSummary:
    """The account's movement since its last bill, as issued. The first five add up to the last."""

    previous_balance: Decimal = field("The ending balance of the last bill that stands.")
    payments: Decimal = field("Payments are negative; their reversals and refunds positive.")
    adjustments: Decimal = field("Revisions, amendments, late fees and write-offs.")
    corrections: Decimal = field("Items of earlier bills, cancelled or billed again.")
    current_charges: Decimal = field("This bill's own items.")
    original_amount: Decimal = field("What the account owed.", name="endingBalance")


@object_type
class Tally:
    """Some of a bill's charges."""

    count: int = field("The number of demands.")
    amount: Decimal = field("Their sum.")


@object_type
class MatchSummary:
    """How far payments match a bill's own charges now."""

    matched: Tally = field("The charges that are settled in full.")
    part_matched: Tally = field("The charges that are settled in part.")
    unmatched: Tally = field("The charges that are not paid at all.")
    disputed: Tally = field("The charges that are under dispute.")


@object_type
class OpenItemSummary:
    """What is new on a bill, without the payments and the balance before it."""

    current_charges: Decimal = field("Its own items.", name="newCharges")
    adjustments: Decimal = field("Revisions, amendments, late fees and write-offs.")
    corrections: Decimal = field("Items of earlier bills, cancelled or billed again.")

    @computed
    @staticmethod
    def total(root: models.Bill) -> Decimal:
        """The sum of the three."""
        return root.current_charges + root.adjustments + root.corrections

    @computed
    @staticmethod
    async def matches(root: models.Bill, info: Info) -> MatchSummary:
        """How far they are paid."""
        found: MatchSummary = await info.context.load("matches", item_totals.matches, root.id)
        return found


@object_type
class BillDue:
    """What was open on one tax head of one demand when a bill was completed."""

    demand: Demand = belongs_to(models.Demand, "demand_id", "The demand.")
    tax_head: catalogue.TaxHead = catalogue.tax_head()
    purpose: DuePurpose = field("Whether it is current or an arrear.")
    amount: Decimal = field("The amount that was open.")


@node(models.Revision)
class Revision(Node):
    """A change to a bill after it was issued."""

    bill: "Bill" = belongs_to(models.Bill, "bill_id", "The bill.")
    amount: Decimal = field("Never negative: `adjustmentType` gives the direction.")
    amount_type: RevisionAmountType = field("The part of the total that changed.")
    adjustment_type: AdjustmentType = field("The direction.")
    demand: Demand | None = belongs_to(
        models.Demand, "demand_id", "The demand that holds the change."
    )
    amendment: LazyAmendment | None = belongs_to(
        models.Amendment, "amendment_id", "The amendment behind it."
    )
    public_comments: str | None = field("The comments that the customer sees.")
    created_at: datetime = field("When it was made.", name="createdDate")

    @computed
    @staticmethod
    def internal_comments(root: models.Revision, info: Info) -> str | None:
        """The comments for staff. Null without BILL_READ_INTERNAL for every service."""
        sees = info.context.caller.may(Permission.BILL_READ_INTERNAL, ())
        return root.internal_comments if sees else None


@node(models.Bill)
class Bill(Node):
    """A statement for a whole account."""

    serial: str = field("Digits only, unique in the tenant, given when it opens.", name="billId")
    number: str | None = field("In the tenant's format, given at completion.")
    account: Account = belongs_to(models.Account, "account_id", "The account.")
    status: BillStatus = field("The status of the bill.")
    original_amount: Decimal | None = field("Its ending balance as issued. Null until then.")
    total_amount: Decimal = field("That, plus its revisions since. Payments never lower it.")
    current_amount: Decimal = field("The part of the total that is its own charges.")
    previous_amount: Decimal = field("The part carried from earlier bills; negative for credit.")
    previous_late_fee_amount: Decimal = field("The part that is late fees of every kind.")
    previous_interest_amount: Decimal = field("The interest among those late fees.")
    previous_penalty_amount: Decimal = field("The penalty among those late fees.")
    previous_flat_fee_amount: Decimal = field("The flat fees among them.")
    total_amount_changed: bool = field("Whether `totalAmount` differs from `originalAmount`.")
    amount_due: Decimal = field("How much of what it asked for is still open now.")
    bill_date: date | None = field("The day it was completed.")
    due_date: date | None = field("The day by which to pay.")
    expires_at: datetime | None = field(
        "From then on `billFetch` replaces it. It can still be paid."
    )
    paid_at: datetime | None = field("When a payment cleared it.", name="collectionStatusDate")
    paid_by: str | None = field("Who made that payment, or the pending one. Null if marked paid.")
    payment_method: PaymentMethod | None = field("How that payment was made.")
    cancel_reason: str | None = field("Why it was cancelled.")
    written_off_at: datetime | None = field("When its debt was given up.", name="writtenOffDate")
    window_start: date | None = field("The window of the bill run that made it, if one did.")
    final: bool = field("Whether every obligation of the account had ended when it was issued.")
    automatic_payment_status: AutomaticPaymentStatus | None = field("If the account is enrolled.")
    automatic_payment_date: date | None = field("When that payment is made.")
    error: BillingError | None = error("Why the last try to complete it failed.")
    messages: list[Message] = messages()
    characteristics: list[Characteristic] = characteristics()
    routings: list[Routing] = has_many(models.Routing, "bill_id", "Its copies, by recipient.")
    ledger_entries: Connection[LazyEntry] = paged(
        models.LedgerEntry,
        "bill_id",
        OLDEST_FIRST,
        "The entries that it swept in. The `ledgerEntries` search filters them by section.",
    )
    created_at: datetime = field("When it was opened.", name="createdDate")
    completed_at: datetime | None = field("When it was completed.", name="completedDate")
    updated_at: datetime = field("When its status or amounts last changed.", name="updatedDate")
    dues: list[BillDue] = has_many(
        models.BillDue, "bill_id", "Every open demand by head, as at completion."
    )
    revisions: list[Revision] = has_many(
        models.Revision,
        "bill_id",
        "Its revisions since it was completed, oldest first.",
        where=LISTED_ON_ITS_BILL,
    )
    late_fees: list[LateFee] = has_many(
        models.LateFee, "bill_id", "The late fees that it asks for."
    )
    recalculations: list[Recalculation] = has_many(
        models.Recalculation,
        "bill_id",
        "The changes to its total from charges that moved, oldest first.",
    )
    bill_items: Connection[BillItem] = paged(
        models.BillItem, "bill_id", OLDEST_FIRST, "Its items, oldest first."
    )
    payments: Connection[LazyPayment] = paged(
        models.Payment, "bill_id", OLDEST_FIRST, "The payments made against it, oldest first."
    )

    @computed
    @staticmethod
    def month_year(root: models.Bill) -> str:
        """The month of activity, as MM/YYYY: the one in which it was opened."""
        return f"{root.month:%m/%Y}"

    @computed
    @staticmethod
    def payment_type(root: models.Bill) -> PaymentType | None:
        """`paymentMethod` in EPA's terms, which know only cards and direct debits."""
        return presentation.payment_type(root)

    @computed
    @staticmethod
    def collection_status(root: models.Bill) -> CollectionStatus | None:
        """How its money was collected, if a payment cleared it."""
        return presentation.collection_status(root)

    @computed
    @staticmethod
    def pdf_url(root: models.Bill) -> str:
        """The path to download it from as a PDF, with the same token."""
        return f"/bills/{public_id(root)}.pdf"

    @computed
    @staticmethod
    def summary(root: models.Bill) -> BillSummary | None:
        """Null until it is complete."""
        return None if root.original_amount is None else root  # type: ignore[return-value]

    @computed
    @staticmethod
    async def open_item_summary(root: models.Bill, info: Info) -> OpenItemSummary | None:
        """For a complete bill of an open-item account, which carries no balance forward."""
        account = await load_row(info.context, models.Account, root.account_id)
        kind = info.context.session.config.account_types[account.account_type]
        return root if kind.open_item and root.original_amount is not None else None  # type: ignore[return-value]

    @computed
    @staticmethod
    async def changes_after_completion(root: models.Bill, info: Info) -> Decimal | None:
        """The net effect of items cancelled or rebilled since it was issued. Null if none were."""
        change: Decimal | None = await info.context.load(
            "changes", item_totals.changes_after_completion, root.id
        )
        return change

    @computed
    @staticmethod
    async def available_actions(root: models.Bill, info: Info) -> list[BillAction]:
        """What this caller may do to it now."""
        loading = load_row(info.context, models.Account, root.account_id)
        facts = await info.context.load("facts", guards.facts_of, root)
        return guards.bill_actions(info.context.session, facts, (await loading).services)


@object_type
class BillLookup:
    """The answer of `billLookup`."""

    bill: Bill | None = field("The bill, if one was found.")
    report: str = field("How it was found, or why none was, in EPA's words.")


@object_type
class BillPayload(Payload):
    """The result of an action on a bill."""

    bill: Bill | None = belongs_to(models.Bill, "bill", "The bill.")


@object_type
class BillsPayload(Payload):
    """The result of an action that changes bills."""

    bills: list[Bill] | None = by_ids(models.Bill, "bills", "The bills.")
