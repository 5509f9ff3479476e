"""Bills as the data that their template prints."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from billing.accounts import delivery
from billing.core.session import CallerContext
from billing.rules.money import total
from gateways.printing import contents
from gateways.printing.contents import Contents
from gateways.printing.formats import Data, Formats
from gateways.printing.items import printed_item
from models.bills import AutomaticPaymentStatus, Bill, BillStatus
from models.ledger import BillSection, LedgerEntryKind
from models.sending import BillFormat, Routing


@dataclass(frozen=True)
class Copy:
    """A bill to print. Without a routing it is addressed to its account."""

    bill: Bill
    routing: Routing | None = None
    # In place of the routing's.
    format: BillFormat | None = None


async def load_bills(session: CallerContext, copies: Sequence[Copy]) -> list[Data]:
    """The data for each copy, in five statements.

    The caller has found that the bills may be seen. It read them in the session's own snapshot,
    or holds their accounts' locks: otherwise a reopening could part a summary from its entries.
    """
    found = await contents.read(session.db, [copy.bill for copy in copies])
    formats, tenant = Formats(session.config), session.tenant.code
    return await asyncio.to_thread(
        lambda: [_bill(formats, tenant, copy, found[copy.bill.id]) for copy in copies]
    )


def _bill(formats: Formats, tenant_code: str, copy: Copy, own: Contents) -> Data:
    bill, routing, account = copy.bill, copy.routing, own.account
    format = copy.format or (routing.format if routing else BillFormat.DETAILED)
    open_item = formats.config.account_types[account.account_type].open_item
    wants = routing or delivery.read(account.delivery)
    data = formats.letterhead("bill", tenant_code, account, bill)
    if routing is not None:
        data["recipient"] = {"name": routing.name, "address": routing.address}
    return data | {
        "number": bill.number or str(bill.serial),
        "status": bill.status.value,
        "format": format.value,
        "date": formats.day(bill.bill_date),
        "final": bill.final,
        "written_off": bill.written_off_at is not None,
        "purchase_order": wants.purchase_order if wants else None,
        "characteristics": formats.characteristics(bill.characteristics),
        "messages": [message["text"] for message in bill.messages],
        "due": _due(formats, bill, own),
        "summary": [
            {"key": key, "amount": formats.money(amount)}
            for key, amount in _summary(bill, own, open_item=open_item)
        ],
        "items": _items(formats, own, detailed=format is BillFormat.DETAILED),
        "payments": None if open_item else _entries(formats, bill, own, BillSection.PAYMENTS),
        "adjustments": _entries(formats, bill, own, BillSection.ADJUSTMENTS),
        "corrections": _entries(formats, bill, own, BillSection.CORRECTIONS),
        "revisions": _revisions(formats, bill, own),
        "arrears": _arrears(formats, bill, own),
    }


def _due(formats: Formats, bill: Bill, own: Contents) -> Data | None:
    if not bill.is_issued:
        return None
    account, automatic = own.account, None
    undisputed = bill.amount_due - own.disputed
    scheduled = bill.automatic_payment_status is AutomaticPaymentStatus.SCHEDULED
    if scheduled and account.automatic_payment_method and undisputed > 0:
        taken = min(undisputed, account.automatic_payment_limit or undisputed)
        automatic = {
            "date": formats.day(bill.automatic_payment_date),
            "amount": formats.money(taken),
            "rest": formats.money(bill.amount_due - taken) if taken < bill.amount_due else None,
        }
    return {
        "amount": formats.money(bill.amount_due),
        "date": formats.day(bill.due_date),
        "payable": bill.amount_due > 0,
        "credit": formats.money(-bill.total_amount) if bill.total_amount < 0 else None,
        "automatic_payment": automatic,
        # Unformatted, for a scan line or a barcode.
        "plain_amount": f"{bill.amount_due.quantize(formats.config.unit):f}",
        "iso_date": bill.due_date and bill.due_date.isoformat(),
    }


def _summary(bill: Bill, own: Contents, *, open_item: bool) -> list[tuple[str, Decimal]]:
    """The snapshot, then the way from it to what is due now. Each total sums the rows above."""
    issued = bill.original_amount
    if issued is None:
        return [("draft_total", own.item_total)]
    changes = [("adjustments", bill.adjustments), ("corrections", bill.corrections)]
    if open_item:
        earlier = bill.previous_balance + bill.payments
        rows = [("new_charges", bill.current_charges), *changes, ("total", issued - earlier)]
        if earlier:
            rows += [("earlier_bills", earlier), ("ending_balance", issued)]
    else:
        rows = [("previous_balance", bill.previous_balance), ("payments", bill.payments), *changes]
        rows += [("current_charges", bill.current_charges), ("ending_balance", issued)]
    if bill.total_amount != issued:
        rows += [("revisions", bill.total_amount - issued), ("revised_total", bill.total_amount)]
    if bill.is_issued and bill.amount_due < bill.total_amount:
        cleared = bill.amount_due - bill.total_amount
        rows += [("cleared", cleared), ("amount_due", bill.amount_due)]
    return rows


def _items(formats: Formats, own: Contents, *, detailed: bool) -> Data | None:
    rows = [printed_item(formats, item, code, detailed=detailed) for item, code in own.items]
    unlisted = own.item_count - len(rows)
    rest = own.item_total - total(item.amount for item, _ in own.items)
    if not rows:
        return None
    return {
        "rows": rows,
        "lines_left_out": detailed and own.lines_left_out,
        "unlisted": unlisted,
        "rest": formats.money(rest) if unlisted else None,
        "total": formats.money(own.item_total),
    }


def _entries(formats: Formats, bill: Bill, own: Contents, section: BillSection) -> Data | None:
    rows = [
        {
            "date": formats.day(
                entry.accounting_date if entry.kind is LedgerEntryKind.PAYMENT else entry.posted_at
            ),
            "description": formats.entry(entry.description),
            "amount": entry.amount,
        }
        for entry in own.entries
        if entry.section is section
    ]
    return formats.table(rows, getattr(bill, section.lower()))


def _revisions(formats: Formats, bill: Bill, own: Contents) -> Data | None:
    if bill.original_amount is None:
        return None
    rows = [
        {
            "date": formats.day(revision.created_at),
            "kind": revision.adjustment_type.value,
            "description": revision.public_comments,
            "amount": change,
        }
        for revision, change in own.revisions
    ]
    changed = bill.total_amount - bill.original_amount
    # A bill's recalculations include those from before it was issued, so theirs is not this sum.
    if recalculated := changed - own.revision_total:
        rows.append(
            {"date": None, "kind": "RECALCULATION", "description": None, "amount": recalculated}
        )
    return formats.table(rows, changed)


def _arrears(formats: Formats, bill: Bill, own: Contents) -> Data | None:
    if bill.status is BillStatus.CANCELLED:
        return None
    rows = [
        {
            "period": formats.period(demand.period_from, demand.period_to),
            "description": demand.description or formats.service(demand.service),
            "amount": amount,
        }
        for demand, amount in own.arrears
    ]
    return formats.table(rows, own.arrear_total)
