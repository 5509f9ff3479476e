"""Reads what bills hold: five statements, however many bills, and a bounded number of rows each.

Nothing here is scoped. Scope decides whether a bill may be seen, and never what is on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from models.accounts import Account
from models.base import ZERO
from models.bills import Bill, BillItem, Revision
from models.db.database import Queries
from models.demands import Demand
from models.ledger import LedgerEntry

# A longer table ends in one row for the rest, so that it still adds up.
MAX_ITEMS = 2000
MAX_ROWS = 1000
# Where the listed items have more lines than this, they print without them.
MAX_LINES = 6000

_OWNERS = """
    select b.id, a, case when b.automatic_payment_status = 'SCHEDULED' then (
        select greatest(sum(l.amount - l.collected_amount), 0)
        from demand d join demand_line l on l.demand_id = d.id
        where d.account_id = a.id and d.status = 'OPEN' and d.disputed and b.id = any(l.asked_by)
    ) else 0 end
    from bill b join account a on a.id = b.account_id where b.id = any(:ids)
"""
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
_ENTRIES = """
    select entry from (
        select t as entry, t.id, row_number() over (partition by bill_id, section order by id) as n
        from ledger_entry t
        where bill_id = any(:ids) and not hidden and section <> 'CURRENT_CHARGES'
    ) s where n <= :max_rows order by id
"""
_ARREARS = """
    select s.bill_id, d, s.amount, s.total from (
        select bill_id, demand_id, sum(amount) as amount,
            sum(sum(amount)) over (partition by bill_id) as total,
            row_number() over (partition by bill_id order by min(id)) as n
        from bill_due where bill_id = any(:ids) and purpose = 'ARREAR'
        group by bill_id, demand_id having sum(amount) <> 0
    ) s join demand d on d.id = s.demand_id where n <= :max_rows order by n
"""
_REVISIONS = """
    select revision, change, total from (
        select t as revision, t.id, change, sum(change) over (partition by bill_id) as total,
            row_number() over (partition by bill_id order by id) as n
        from revision t, lateral (select case adjustment_type
            when 'INCREASE' then amount when 'DECREASE' then -amount else 0 end) signed (change)
        where bill_id = any(:ids) and not absorbed
    ) s where n <= :max_rows order by id
"""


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

    async def records(sql: str) -> list[Any]:
        limits = {"max_items": MAX_ITEMS, "max_lines": MAX_LINES, "max_rows": MAX_ROWS}
        return await db.records(sql, ids=list(found), **limits)

    for item, consumer_code, *whole in await records(_ITEMS):
        own = found[item["bill_id"]]
        own.items.append((BillItem.of(item), consumer_code))
        own.item_count, own.item_total, own.lines_left_out = whole
    for (entry,) in await records(_ENTRIES):
        found[entry["bill_id"]].entries.append(LedgerEntry.of(entry))
    for bill_id, demand, amount, total in await records(_ARREARS):
        found[bill_id].arrears.append((Demand.of(demand), amount))
        found[bill_id].arrear_total = total
    for revision, change, total in await records(_REVISIONS):
        found[revision["bill_id"]].revisions.append((Revision.of(revision), change))
        found[revision["bill_id"]].revision_total = total
    return found
