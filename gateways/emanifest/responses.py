"""Bills as EPA's schemas describe them."""

from collections.abc import Sequence
from datetime import UTC, datetime, time
from decimal import Decimal
from typing import Any

from pydantic.alias_generators import to_camel, to_pascal
from sqlmodel import col, select

from billing.core.session import CallerContext
from billing.emanifest import presentation
from gateways.shared.snapshot_reads import by_id, grouped
from models import Account, Bill, BillItem, LateFee, Manifest, Recalculation, Revision
from models.bills import BillItemStatus
from models.db.statements import is_in, param
from models.late_fees import RecalculationReason

Json = dict[str, Any]

_AMOUNTS = (
    *("total_amount", "current_amount", "previous_amount", "previous_interest_amount"),
    *("previous_penalty_amount", "previous_flat_fee_amount", "previous_late_fee_amount"),
)
_FEES = ("interest_amount", "penalty_amount", "flat_fee_amount", "late_fee_amount")

_NOT_ABSORBED = ~col(Revision.absorbed)
_HAS_A_WORD = col(Recalculation.reason) != RecalculationReason.SENT_TO_COLLECTIONS
_MANIFESTS = select(Manifest).where(is_in(Manifest.demand_id, param("ids")))


def word(choice: str | None) -> str | None:
    """READY_FOR_PAYMENT is ReadyForPayment."""
    return choice and to_pascal(choice.lower())


def moment(value: datetime | None) -> str | None:
    return value.astimezone(UTC).isoformat(timespec="milliseconds") if value else None


def present(**values: Any) -> Json:
    """EPA leaves out what does not apply."""
    return {name: value for name, value in values.items() if value not in (None, [])}


def _amounts(session: CallerContext, row: object, names: Sequence[str]) -> dict[str, Decimal]:
    return {to_camel(name): getattr(row, name).quantize(session.config.unit) for name in names}


def _common(session: CallerContext, bill: Bill) -> Json:
    return present(
        billId=bill.serial,
        billStatus=word(bill.status),
        **_amounts(session, bill, ["total_amount"]),
        paymentType=word(presentation.payment_type(bill)),
        paidBy=bill.paid_by,
        createdDate=moment(bill.created_at),
        updatedDate=moment(bill.updated_at),
    )


def in_history(session: CallerContext, bill: Bill) -> Json:
    # Here alone the schema wants a time. Noon is the same day in UTC as in the tenant's zone.
    due = datetime.combine(bill.due_date, time(12), UTC) if bill.due_date else None
    return _common(session, bill) | present(dueDate=moment(due))


async def in_search(
    session: CallerContext, bills: Sequence[Bill], *, item_ids: bool = False
) -> list[Json]:
    ids = [bill.id for bill in bills]
    fees = await grouped(session, LateFee, col(LateFee.bill_id), ids)
    revisions = await grouped(session, Revision, col(Revision.bill_id), ids, _NOT_ABSORBED)
    recalculations = await grouped(
        session, Recalculation, col(Recalculation.bill_id), ids, _HAS_A_WORD
    )
    overdue = await by_id(session, Bill, (f.overdue_bill_id for own in fees.values() for f in own))
    serials = {bill.id: bill.serial for bill in overdue.values()}
    accounts = await by_id(session, Account, (bill.account_id for bill in bills))

    return [
        present(
            billingAccount=accounts[bill.account_id].number,
            **_common(session, bill) | _amounts(session, bill, _AMOUNTS),
            dueDate=bill.due_date,
            totalAmountChanged=bill.total_amount_changed,
            lateFees=[
                present(
                    lateFeeBillId=serials.get(fee.overdue_bill_id),
                    **_amounts(session, fee, _FEES),
                    status=word(fee.status),
                )
                for fee in fees[bill.id]
            ],
            revisions=[
                present(
                    billId=bill.serial,
                    **_amounts(session, revision, ["amount"]),
                    amountType=word(revision.amount_type),
                    adjustmentType=word(revision.adjustment_type),
                    publicComments=revision.public_comments,
                    createdDate=moment(revision.created_at),
                )
                for revision in revisions[bill.id]
            ],
            recalculationsInfo=[
                present(
                    billItemId=change.bill_item_id if item_ids else None,
                    recalculationReason=word(change.reason),
                )
                for change in recalculations[bill.id]
            ],
        )
        for bill in bills
    ]


async def in_full(session: CallerContext, bill: Bill) -> Json:
    [shape] = await in_search(session, [bill], item_ids=True)
    items = (await grouped(session, BillItem, col(BillItem.bill_id), [bill.id]))[bill.id]
    ids = [item.demand_id for item in items]
    manifests = {m.demand_id: m for m in await session.visible(_MANIFESTS, ids=ids)}
    collection = presentation.collection_status(bill)
    return shape | present(
        # The misspelling is the schema's.
        collectionStatus=collection and (word(collection) or "").replace("Manually", "Manualy"),
        collectionStatusDate=moment(bill.paid_at) if collection else None,
        billItems=[
            _item(session, bill, item, manifests.get(item.demand_id or 0)) for item in items
        ],
    )


def _item(session: CallerContext, bill: Bill, item: BillItem, manifest: Manifest | None) -> Json:
    shape = {
        "billId": bill.serial,
        "billItemId": item.id,
        **_amounts(session, item, ["amount"]),
        "status": "Canceled" if item.status is BillItemStatus.CANCELLED else "Active",
    }
    if manifest is None:
        return shape
    change = presentation.site_change(manifest)
    return shape | present(
        manifestTrackingNumber=manifest.tracking_number,
        submissionType=word(manifest.submission_type),
        originType=word(manifest.origin_type),
        certifiedDate=moment(manifest.certified_at),
        generatorSiteId=manifest.generator_site_id,
        billerSiteCorrect=presentation.site_is_correct(manifest),
        billerSiteChangedInfo=change
        and present(
            siteType=word(change.site_type),
            source=word(change.source),
            risTicketNumber=change.ris_ticket_number,
            dateOfEmail=moment(change.date_of_email),
            explanation=change.explanation,
        ),
    )
