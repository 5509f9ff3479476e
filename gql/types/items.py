"""Bill items, and how they were priced."""

from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace
from typing import Any

import models
from billing.bills import guards
from billing.bills.items import lines as item_lines
from billing.emanifest import presentation
from billing.emanifest.corrections import SiteChangeSource, SiteType
from billing.rules.lifecycle import BillItemAction
from billing.rules.periods import days_in
from gql.context import Info
from gql.fields import (
    Node,
    belongs_to,
    by_ids,
    computed,
    field,
    has_many,
    joined_column,
    node,
    object_type,
)
from gql.loaders import load_row
from gql.payloads import Payload
from gql.scalars import Number
from gql.types import catalogue
from gql.types.accounts import Account, Obligation
from gql.types.common import BillingError, Characteristic, Message, characteristics, error, messages
from gql.types.demands import Demand
from gql.types.lazy import LazyBill, LazyEntry
from models.base import Choice
from models.bills import BillItemStatus
from models.demands import LineKind
from models.manifests import OriginType, SubmissionType


class BillItemRemark(Choice):
    """Something unusual about a bill item."""

    REBILL_BEFORE_COMPLETION = "REBILL_BEFORE_COMPLETION", "It replaced an item before issue."
    REBILL_AFTER_COMPLETION = "REBILL_AFTER_COMPLETION", "It replaced one after: a correction."
    CANCELLED_BEFORE_COMPLETION = "CANCELLED_BEFORE_COMPLETION", "The customer never sees it."
    CANCELLED_AFTER_COMPLETION = "CANCELLED_AFTER_COMPLETION", "A correction on the next bill."


@object_type
class BillItemLine:
    """A line of an item, with the calculation behind it."""

    tax_head: catalogue.TaxHead = catalogue.tax_head()
    kind: LineKind = field("Where it came from.")
    description: str | None = field("What the bill calls it, if not the head's name.")
    amount: Decimal = field("Its amount. That of a memo-only line is not in the item's.")
    distribution_code: str | None = field("The general ledger code, if not the head's.")
    show_on_bill: bool = field("Whether it is printed.")
    in_summary: bool = field("Whether it is printed as a detail of a summary line.")
    memo_only: bool = field("Whether it is for information only.")
    characteristics: list[Characteristic] = characteristics()
    rate: str | None = field("The rate that worked it out.")
    calculation: str | None = field("The kind of the rate's component, such as TIERED.")
    period_from: date | None = field("The first of the days that it prices.")
    period_to: date | None = field("The last of them.")
    quantity_code: str | None = field("The quantity that it prices.")
    quantity: Number | None = field("How many units, in this tier or on these days.")
    price: Number | None = field("The price of a unit, or the percentage.")
    base_amount: Decimal | None = field("The sum of the lines that it depends on.")


@object_type
class BillItemQuantity:
    """A quantity that an item was priced with."""

    code: str = field("Its code.")
    value: Number = field("The amount of the quantity that was priced.")
    effective_from: date = field("The first day of the item's period on which it held.")


@object_type
class SiteChange:
    """A manifest's move from one facility to another."""

    site_type: SiteType = field("Which side of the move this item is.")
    source: SiteChangeSource = field("Who asked for it.")
    ris_ticket_number: str | None = field("The help desk ticket.")
    date_of_email: datetime | None = field("The time at which the change was asked for.")
    explanation: str = field("The reason that was given for the change.")


def _of_manifest(read: Any, description: str) -> Any:
    return joined_column(models.Manifest, "demand_id", read, f"For a manifest. {description}")


def _lines(root: models.BillItem) -> Any:
    """Its lines, as they were when it was priced."""
    return item_lines.lines_of(root)


def _quantities(root: models.BillItem) -> Any:
    """The quantities that it was priced with."""
    return [
        SimpleNamespace(
            code=kept["code"],
            value=Decimal(kept["value"]),
            effective_from=date.fromisoformat(kept["from"]),
        )
        for kept in root.quantities or ()
    ]


@node(models.BillItem)
class BillItem(Node):
    """One demand, or one rated period of an obligation, put on one bill."""

    bill: LazyBill = belongs_to(models.Bill, "bill_id", "The bill.")
    obligation: Obligation = belongs_to(models.Obligation, "obligation_id", "The obligation.")
    demand: Demand | None = belongs_to(
        models.Demand, "demand_id", "The demand. A rated period gets one when it is frozen."
    )
    status: BillItemStatus = field("The status of the item.")
    period_from: date = field("The first day charged for.")
    period_to: date = field("The last day charged for.")
    description: str | None = field("What the bill calls it, if not its service and period.")
    amount: Decimal = field("What it put on the bill. Later revisions do not change it.")
    lines: list[BillItemLine] = computed(_lines)
    quantities: list[BillItemQuantity] = computed(_quantities)
    quantities_overridden: bool = field("Whether staff set its quantities.")
    messages: list[Message] = messages()
    error: BillingError | None = error("Why it could not be priced.")
    accounting_date: date | None = field("The day that it is, or will be, booked on.")
    rebill_of: "BillItem | None" = belongs_to(
        models.BillItem, "rebill_of_id", "The item that it replaces."
    )
    rebills: list["BillItem"] = has_many(
        models.BillItem, "rebill_of_id", "The item that replaces it."
    )
    ledger_entries: list[LazyEntry] = has_many(
        models.LedgerEntry, "bill_item_id", "Its charge and, if it was cancelled, the reversal."
    )
    manifest_tracking_number: str | None = _of_manifest("tracking_number", "Its tracking number.")
    submission_type: SubmissionType | None = _of_manifest("submission_type", "Its form.")
    origin_type: OriginType | None = _of_manifest("origin_type", "The channel that it came by.")
    certified_date: datetime | None = _of_manifest("certified_at", "When it was certified.")
    generator_site_id: str | None = _of_manifest("generator_site_id", "Its generator's site.")
    biller_site_correct: bool | None = _of_manifest(
        presentation.site_is_correct, "False once it has moved away."
    )
    biller_site_changed_info: SiteChange | None = _of_manifest(
        presentation.site_change, "Its move, if it had one."
    )
    cancel_reason: str | None = field("Why it was cancelled.")
    created_at: datetime = field("When it was generated.", name="createdDate")
    frozen_at: datetime | None = field("When it was frozen.", name="frozenDate")

    @computed
    @staticmethod
    def days(root: models.BillItem) -> int:
        """The days in its period."""
        return days_in(root.period_from, root.period_to)

    @computed
    @staticmethod
    def remarks(root: models.BillItem) -> list[BillItemRemark]:
        """Whether it is a rebill or was cancelled, and whether its bill was complete by then."""
        remarks = []
        if root.rebill_of_id and root.frozen_at:
            remarks.append(("REBILL", root.rebilled_after_completion))
        if root.status is BillItemStatus.CANCELLED:
            remarks.append(("CANCELLED", root.cancelled_after_completion))
        return [
            BillItemRemark[f"{what}_{'AFTER' if late else 'BEFORE'}_COMPLETION"]
            for what, late in remarks
        ]

    @computed
    @staticmethod
    async def available_actions(root: models.BillItem, info: Info) -> list[BillItemAction]:
        """What this caller may do to it now."""
        loading = load_row(info.context, models.Account, root.account_id)
        bill = await load_row(info.context, models.Bill, root.bill_id)
        return guards.item_actions(info.context.session, root, bill, (await loading).services)


@object_type
class BillingException:
    """An item that could not be priced, or a bill that could not be completed."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    bill: LazyBill = belongs_to(models.Bill, "bill_id", "The bill.")
    bill_item: BillItem | None = belongs_to(
        models.BillItem, "bill_item_id", "The item, if it is one's."
    )
    error: BillingError = error("The error that holds up the bill or the item.")


@object_type
class RateCheck:
    """What a rate would charge."""

    amount: Decimal | None = field("The sum of the lines. Null if it cannot be priced.")
    lines: list[BillItemLine] = field("The calculation.")
    error: BillingError | None = error("Why it cannot be priced.")


@object_type
class BillItemsPayload(Payload):
    """The result of an action on bill items."""

    bill_items: list[BillItem] | None = by_ids(
        models.BillItem, "bill_items", "The items. For a rebill, the new ones, in date order."
    )
