"""What a bill says: the status it has, and where each ledger entry appears on it."""

from collections.abc import Collection, Sequence
from decimal import Decimal

from models.bills import BillStatus
from models.ledger import BillSection, LedgerEntry, LedgerEntryKind

_SECTIONS = {
    LedgerEntryKind.CHARGE: BillSection.CORRECTIONS,  # Unless it is one of the bill's own items.
    LedgerEntryKind.REVERSAL: BillSection.CORRECTIONS,
    LedgerEntryKind.ADJUSTMENT: BillSection.ADJUSTMENTS,
    LedgerEntryKind.LATE_FEE: BillSection.ADJUSTMENTS,
    LedgerEntryKind.COLLECTIONS: BillSection.ADJUSTMENTS,
    LedgerEntryKind.WRITE_OFF: BillSection.ADJUSTMENTS,
    LedgerEntryKind.RECOVERY: BillSection.ADJUSTMENTS,
    LedgerEntryKind.PAYMENT: BillSection.PAYMENTS,
    LedgerEntryKind.PAYMENT_REVERSAL: BillSection.PAYMENTS,
    LedgerEntryKind.REFUND: BillSection.PAYMENTS,
}


def place_entries(entries: Sequence[LedgerEntry], own_items: Collection[int]) -> None:
    """Give each entry, oldest first, its section.

    An entry and its reversal on the same bill cancel out, so the customer sees neither.
    """
    placed: dict[int | None, LedgerEntry] = {}
    for entry in entries:
        original = placed.get(entry.reverses_id)
        if original is not None:
            entry.section = original.section
            entry.hidden = original.hidden = True
        elif entry.kind is LedgerEntryKind.CHARGE and entry.bill_item_id in own_items:
            entry.section = BillSection.CURRENT_CHARGES
        else:
            entry.section = _SECTIONS[entry.kind]
        placed[entry.id] = entry


def bill_status(total: Decimal, due: Decimal, *, latest: bool, pending: bool) -> BillStatus:
    if total < 0:
        return BillStatus.CREDIT
    if total == 0:
        return BillStatus.ZERO_BALANCE
    if due == 0:
        return BillStatus.PAID
    if pending:
        return BillStatus.IN_PROGRESS
    return BillStatus.READY_FOR_PAYMENT if latest else BillStatus.UNPAID
