"""Moving a manifest to the right facility, or withdrawing it."""

from decimal import Decimal

from sqlmodel import and_, col, select

from billing.bills.items import freezing
from billing.bills.revisions.recording import recalculate, revised_by
from billing.bookkeeping import open_books
from billing.books.book import ACCOUNTS, Books
from billing.core.transaction import Transaction, not_found
from billing.emanifest import recording
from billing.emanifest.recording import TrackingNumber
from billing.errors import Code, Refusal
from billing.inputs import Input, Key, Moment, Text
from billing.rules.money import total
from models.base import ZERO, Choice
from models.bills import Bill, BillItem, BillItemStatus
from models.db.statements import is_in, param
from models.demands import Demand, DemandStatus, LineKind
from models.late_fees import RecalculationReason
from models.ledger import LedgerEntry
from models.manifests import Manifest

_IS_NAMED = and_(col(Manifest.live), Manifest.tracking_number == param("number"))


class SiteChangeSource(Choice):
    """Who asked for a manifest to be moved."""

    RIS_TICKET = "RIS_TICKET", "A help desk ticket."
    PPC = "PPC", "The paper processing centre."
    OTHER = "OTHER", "Anyone else."


class SiteType(Choice):
    """A side of a move."""

    ORIGINAL_SITE = "ORIGINAL_SITE", "The facility billed in error."
    NEW_SITE = "NEW_SITE", "The facility billed in its place."


class ManifestWithdrawInput(Input):
    """A manifest that should not be charged for."""

    manifest_tracking_number: TrackingNumber
    """The manifest."""
    explanation: Text
    """The reason for the correction, which the customer sees."""


class ManifestMoveInput(ManifestWithdrawInput):
    """A manifest that was billed to the wrong facility."""

    billing_account: Key
    """The right facility's account."""
    source: SiteChangeSource = SiteChangeSource.OTHER
    """The person who asked for it."""
    ris_ticket_number: Key | None = None
    """The help desk ticket."""
    date_of_email: Moment | None = None
    """The time at which they asked."""


async def withdraw(tx: Transaction, input: ManifestWithdrawInput) -> Demand:
    async with open_books(tx, await _owner(tx, input)) as books:
        manifest, demand = await _find(books, input)
        await _take_off(books, manifest, demand, RecalculationReason.SOFT_DELETE, input.explanation)
    return demand


async def move(tx: Transaction, input: ManifestMoveInput) -> Demand:
    owner = await _owner(tx, input)
    target = await tx.locate_account(input.billing_account, "billing_account")
    if [target] == owner:
        raise Refusal(Code.INVALID_INPUT, "The manifest is on that account.", "billing_account")
    await recording.open_month(tx, [*owner, target])
    change = input.model_dump(mode="json", exclude={"manifest_tracking_number", "billing_account"})

    async with open_books(tx, [*owner, target]) as books:
        old, demand = await _find(books, input)
        # It keeps its price. What was revised or amended was agreed with the other facility.
        own = books.of(demand).lines_of(demand)
        price = total(line.amount for line in own if line.kind is LineKind.CHARGE)
        new = Manifest.of(vars(old) | {"account_id": target})
        old.site_change = change | {"site_type": SiteType.ORIGINAL_SITE}
        new.site_change = change | {"site_type": SiteType.NEW_SITE}
        await _take_off(
            books, old, demand, RecalculationReason.ORIGINAL_SITE_BILL, input.explanation
        )

        [item] = await recording.charge(books, [(new, price)])
        book = books[target]
        added = recalculate(book, book.bills[item.bill_id], RecalculationReason.NEW_SITE_BILL)
        added.bill_item_id, added.amount = item.id, item.amount
    return book.demands[new.demand_id]


async def _owner(tx: Transaction, input: ManifestWithdrawInput) -> list[int]:
    recording.settings(tx)
    number = input.manifest_tracking_number
    return list(
        (await tx.locate(Manifest, _IS_NAMED, "manifest_tracking_number", number=number)).values()
    )


async def _find(books: Books, input: ManifestWithdrawInput) -> tuple[Manifest, Demand]:
    named = select(Manifest).where(is_in(Manifest.account_id, ACCOUNTS), _IS_NAMED)
    found = await books.load_rows(named, number=input.manifest_tracking_number)
    if not found:  # It moved while we waited for the lock.
        raise not_found(Manifest, "manifest_tracking_number")
    [demand] = await books.load_by_ids(Demand, [found[0].demand_id])
    if books.of(demand).is_given_up(demand) or demand.status is DemandStatus.CANCELLED:
        message = "Its fee is cancelled, written off or with a collector."
        raise Refusal(Code.INVALID_STATE, message, "manifest_tracking_number")
    return found[0], demand


async def _take_off(
    books: Books, manifest: Manifest, demand: Demand, reason: RecalculationReason, why: str
) -> None:
    book = books.of(demand)
    held = await books.load_rows(
        select(BillItem).where(
            BillItem.demand_id == demand.id, BillItem.status != BillItemStatus.CANCELLED
        )
    )
    bills = await books.load_by_ids(Bill, (item.bill_id for item in held))
    manifest.live = False
    await freezing.withdraw_demands(books, [demand], why)
    for bill in bills:
        # An ACTIVE bill's total follows its items by itself.
        change = -await _counted(books.tx, bill, demand) if bill.is_issued else ZERO
        record = recalculate(book, bill, reason, current=change)
        record.bill_item_id, record.amount = (
            held[0].id,
            change if bill.is_issued else -demand.amount,
        )
        if bill.is_issued and (latest := book.latest_bill) and latest is not bill:
            carried = await _counted(books.tx, latest, demand)
            recalculate(book, latest, reason, previous=-carried).bill_item_id = held[0].id


async def _counted(tx: Transaction, bill: Bill, demand: Demand) -> Decimal:
    """How much of a bill's total is this demand. A revision made on a later bill is not."""
    swept = await tx.db.column(
        select(col(LedgerEntry.amount)).where(
            LedgerEntry.demand_id == demand.id, col(LedgerEntry.bill_id) <= bill.id
        )
    )
    return total(swept) + await revised_by(tx, bill, [demand.id])
