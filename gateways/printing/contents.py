"""Reads what bills hold: five statements, however many bills, and a bounded number of rows each.

Nothing here is scoped. Scope decides whether a bill may be seen, and never what is on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from sqlalchemy import case
from sqlmodel import col, func, not_, select

from models.accounts import Account
from models.base import ZERO
from models.bills import (
    AdjustmentType,
    AutomaticPaymentStatus,
    Bill,
    BillDue,
    BillItem,
    DuePurpose,
    Revision,
)
from models.db.database import Queries
from models.db.statements import Statement, is_in, param, whole
from models.demands import Demand, DemandLine, DemandStatus
from models.ledger import BillSection, LedgerEntry

# A longer table ends in one row for the rest, so that it still adds up.
MAX_ITEMS = 2000
MAX_ROWS = 1000
# Where the listed items have more lines than this, they print without them.
MAX_LINES = 6000

_IDS = param("ids")

_disputed = (
    select(func.greatest(func.sum(col(DemandLine.amount) - DemandLine.collected_amount), 0))
    .join_from(Demand, DemandLine, col(DemandLine.demand_id) == Demand.id)
    .where(Demand.account_id == Account.id, Demand.status == DemandStatus.OPEN)
    .where(col(Demand.disputed), is_in(Bill.id, col(DemandLine.asked_by)))
    .scalar_subquery()
)
_is_scheduled = col(Bill.automatic_payment_status) == AutomaticPaymentStatus.SCHEDULED
_OWNERS = (
    select(col(Bill.id), whole(Account), case((_is_scheduled, _disputed), else_=0))
    .join_from(Bill, Account, col(Account.id) == Bill.account_id)
    .where(is_in(Bill.id, _IDS))
)
# A draft shows what completion would keep. Any other bill shows its items as they were issued:
# what became of them later is a correction on the next bill.
_ITEMS = """
    with printed as (
        select t.id, t.bill_id, jsonb_array_length(t.lines) as lines,
            row_number() over (partition by t.bill_id order by t.id) as n,
            count(*) over (partition by t.bill_id) as count,
            sum(t.amount) over (partition by t.bill_id) as total
        from bill_item t join bill b on b.id = t.bill_id
        where t.bill_id = any(:ids) and case
            when b.status = 'ACTIVE' then t.status not in ('PENDING_CANCEL', 'CANCELLED')
            else t.frozen_at is not null and not t.rebilled_after_completion
                and (t.status <> 'CANCELLED' or t.cancelled_after_completion) end
    ), listed as (
        select *, sum(lines) over (partition by bill_id) > :max_lines as too_long
        from printed where n <= :max_items
    )
    select case when too_long then jsonb_populate_record(t, '{"lines": []}') else t end,
        o.consumer_code, count, total, too_long
    from listed join bill_item t using (id) join obligation o on o.id = t.obligation_id
    order by t.id
"""


def _entries() -> Statement:
    section = col(LedgerEntry.bill_id), col(LedgerEntry.section)
    n = func.row_number().over(partition_by=section, order_by=col(LedgerEntry.id))
    shown = (
        select(whole(LedgerEntry).label("entry"), col(LedgerEntry.id), n.label("n"))
        .where(is_in(LedgerEntry.bill_id, _IDS), not_(col(LedgerEntry.hidden)))
        .where(LedgerEntry.section != BillSection.CURRENT_CHARGES)
        .subquery()
    )
    return select(shown.c.entry).where(shown.c.n <= param("max_rows")).order_by(shown.c.id)


def _arrears() -> Statement:
    bill, demand, amount = (
        col(BillDue.bill_id),
        col(BillDue.demand_id),
        func.sum(col(BillDue.amount)),
    )
    owed = (
        select(bill, demand, amount.label("amount"))
        .add_columns(
            func.sum(amount).over(partition_by=bill).label("total"),
            func.row_number().over(partition_by=bill, order_by=func.min(BillDue.id)).label("n"),
        )
        .where(is_in(bill, _IDS), col(BillDue.purpose) == DuePurpose.ARREAR)
        .group_by(bill, demand)
        .having(amount != 0)
        .subquery()
    )
    return (
        select(owed.c.bill_id, whole(Demand), owed.c.amount, owed.c.total)
        .join_from(owed, Demand, col(Demand.id) == owed.c.demand_id)
        .where(owed.c.n <= param("max_rows"))
        .order_by(owed.c.n)
    )


def _revisions() -> Statement:
    bill, kind, amount = col(Revision.bill_id), col(Revision.adjustment_type), col(Revision.amount)
    change = case(
        (kind == AdjustmentType.INCREASE, amount),
        (kind == AdjustmentType.DECREASE, -amount),
        else_=0,
    )
    shown = (
        select(whole(Revision).label("revision"), col(Revision.id), change.label("change"))
        .add_columns(
            func.sum(change).over(partition_by=bill).label("total"),
            func.row_number().over(partition_by=bill, order_by=col(Revision.id)).label("n"),
        )
        .where(is_in(bill, _IDS), not_(col(Revision.absorbed)))
        .subquery()
    )
    return (
        select(shown.c.revision, shown.c.change, shown.c.total)
        .where(shown.c.n <= param("max_rows"))
        .order_by(shown.c.id)
    )


_ENTRIES, _ARREARS, _REVISIONS = _entries(), _arrears(), _revisions()


@dataclass
class Contents:
    account: Account
    # What an automatic payment would leave out.
    disputed: Decimal = ZERO
    # Each with its obligation's consumer code.
    items: list[tuple[BillItem, str]] = field(default_factory=list)
    item_count: int = 0
    item_total: Decimal = ZERO
    lines_left_out: bool = False
    entries: list[LedgerEntry] = field(default_factory=list)
    arrears: list[tuple[Demand, Decimal]] = field(default_factory=list)
    arrear_total: Decimal = ZERO
    # Each with what it added to the bill's total.
    revisions: list[tuple[Revision, Decimal]] = field(default_factory=list)
    revision_total: Decimal = ZERO


async def read(db: Queries, bills: Sequence[Bill]) -> dict[int, Contents]:
    owners = await db.records(_OWNERS, ids=[bill.id for bill in bills])
    found = {bill_id: Contents(Account.of(owner), disputed) for bill_id, owner, disputed in owners}

    async def records(sql: Statement | str) -> list[Any]:
        limits = {"max_items": MAX_ITEMS, "max_lines": MAX_LINES, "max_rows": MAX_ROWS}
        return await db.records(sql, ids=list(found), **limits)

    for item, consumer_code, *of_all in await records(_ITEMS):
        own = found[item["bill_id"]]
        own.items.append((BillItem.of(item), consumer_code))
        own.item_count, own.item_total, own.lines_left_out = of_all
    for (entry,) in await records(_ENTRIES):
        found[entry["bill_id"]].entries.append(LedgerEntry.of(entry))
    for bill_id, demand, amount, total in await records(_ARREARS):
        found[bill_id].arrears.append((Demand.of(demand), amount))
        found[bill_id].arrear_total = total
    for revision, change, total in await records(_REVISIONS):
        found[revision["bill_id"]].revisions.append((Revision.of(revision), change))
        found[revision["bill_id"]].revision_total = total
    return found
