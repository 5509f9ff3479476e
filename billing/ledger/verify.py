"""Checks the books from the stored rows alone, sharing no code with what wrote them."""

import logging
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from auth.credentials import real_time
from models.db.database import Connection, Database
from models.verifications import Verification

log = logging.getLogger("duebook")

MAX_FAULTS = 100
VERIFY_EVERY = timedelta(days=1)


@dataclass(frozen=True)
class Check:
    invariant: int
    rule: str
    # Selects the account_id of each row that breaks the rule.
    sql: str


@dataclass(frozen=True)
class Fault:
    invariant: int
    rule: str
    tenant: str
    account: str

    def __str__(self) -> str:
        where = f"tenant {self.tenant}, account {self.account}"
        return f"Invariant {self.invariant} is broken on {where}: {self.rule}."


_OPEN_BILLED = """
    select l.account_id, sum(l.amount - l.collected_amount) as amount,
           bool_or(l.amount <> l.collected_amount) as any_open
    from demand_line l join demand d on d.id = l.demand_id
    where d.status in ('OPEN', 'PAID') group by 1"""

CHECKS = (
    Check(
        1,
        "a ledger entry's postings must sum to zero and start with its amount",
        """select e.account_id from ledger_entry e left join posting p on p.entry_id = e.id
        group by e.id having sum(p.amount) is distinct from 0
            or sum(p.amount) filter (where p.position = 0) is distinct from e.amount""",
    ),
    Check(
        2,
        "the ledger balance must equal the stored balance, and the open billed lines less credit",
        f"""select a.id from account a
        left join (select account_id, sum(amount) as amount from ledger_entry group by 1) e
            on e.account_id = a.id
        left join ({_OPEN_BILLED}) o on o.account_id = a.id
        where coalesce(e.amount, 0) <> a.balance
            or a.balance <> coalesce(o.amount, 0) - a.credit""",
    ),
    Check(
        2,
        "a demand's amounts and status must follow from its lines",
        """select d.account_id from demand d left join demand_line l on l.demand_id = d.id
        group by d.id having d.amount <> coalesce(sum(l.amount), 0)
            or d.collected_amount <> coalesce(sum(l.collected_amount), 0)
            or d.status = 'PAID' and bool_or(l.amount <> l.collected_amount)
            or d.status = 'OPEN' and bool_or(l.amount <> l.collected_amount) is not true
            or d.status in ('UNBILLED', 'CANCELLED') and bool_or(l.collected_amount <> 0)""",
    ),
    Check(
        3,
        "a payment must equal its allocations plus the credit it left, and its ledger entries",
        """select p.account_id from payment p
        left join (select payment_id, sum(amount) as amount from allocation group by 1) a
            on a.payment_id = p.id
        left join (select payment_id, sum(amount) as amount from ledger_entry group by 1) e
            on e.payment_id = p.id,
        lateral (select case p.status when 'SETTLED' then p.amount else 0 end) r (received)
        where r.received <> coalesce(a.amount, 0) + p.credit or r.received <> -coalesce(e.amount, 0)
        """,
    ),
    Check(
        3,
        "the account's credit must be what its payments and negative lines left",
        """select a.id from account a
        left join (select account_id, sum(credit) as amount from payment group by 1) p
            on p.account_id = a.id
        left join (select account_id, sum(amount) as amount from allocation
                   where payment_id is null group by 1) o on o.account_id = a.id
        where a.surplus <> -coalesce(o.amount, 0)
            or a.credit <> a.surplus + coalesce(p.amount, 0)""",
    ),
    Check(
        3,
        "a line's collected amount must equal its allocations, and never pass its amount",
        """select l.account_id from demand_line l left join allocation a on a.line_id = l.id
        group by l.id having l.collected_amount <> coalesce(sum(a.amount), 0)
            or l.collected_amount not between least(l.amount, 0) and greatest(l.amount, 0)""",
    ),
    Check(
        3,
        "a refund must equal its ledger entry",
        """select r.account_id from refund r
        left join ledger_entry e on e.demand_id = r.demand_id and e.kind = 'REFUND'
        group by r.id having sum(e.amount) is distinct from r.amount""",
    ),
    Check(
        4,
        "a frozen item must equal the charge that it posted",
        """select i.account_id from bill_item i
        left join ledger_entry e on e.bill_item_id = i.id and e.kind = 'CHARGE'
        where i.status in ('FROZEN', 'PENDING_CANCEL') and e.amount is distinct from i.amount""",
    ),
    Check(
        4,
        "a billed charge must have exactly one frozen item, and an unbilled one none",
        """select d.account_id from demand d
        left join bill_item i on i.demand_id = d.id and i.status in ('FROZEN', 'PENDING_CANCEL')
        where d.kind in ('CHARGE', 'RATED')
        group by d.id having count(i.id) <> (d.status in ('OPEN', 'PAID'))::int""",
    ),
    Check(
        4,
        "a swept ledger entry must be on a complete bill of its own account",
        """select e.account_id from ledger_entry e join bill b on b.id = e.bill_id
        where b.account_id <> e.account_id or b.status in ('ACTIVE', 'CANCELLED')""",
    ),
    Check(
        5,
        "a bill must start from the ending balance of the last bill that stands",
        """select account_id from (
            select b.account_id, b.previous_balance,
                   lag(b.original_amount, 1, 0) over (partition by b.account_id order by b.id)
            from bill b where b.status not in ('ACTIVE', 'CANCELLED')) b
        where previous_balance is distinct from lag""",
    ),
    Check(
        5,
        "a bill's summary must add up, and match the entries swept onto it",
        """select b.account_id from bill b left join ledger_entry e on e.bill_id = b.id
        where b.status not in ('ACTIVE', 'CANCELLED') group by b.id
        having b.original_amount is distinct from b.previous_balance + coalesce(sum(e.amount), 0)
            or (b.payments, b.adjustments, b.corrections, b.current_charges) <> (
                coalesce(sum(e.amount) filter (where e.section = 'PAYMENTS'), 0),
                coalesce(sum(e.amount) filter (where e.section = 'ADJUSTMENTS'), 0),
                coalesce(sum(e.amount) filter (where e.section = 'CORRECTIONS'), 0),
                coalesce(sum(e.amount) filter (where e.section = 'CURRENT_CHARGES'), 0))""",
    ),
    Check(
        5,
        "an account must name the last bill that stands, and each bill the one before it",
        """select a.id from account a
        left join bill b on b.account_id = a.id and b.status not in ('ACTIVE', 'CANCELLED')
        group by a.id having a.latest_bill_id is distinct from max(b.id)
        union all select account_id from (
            select b.account_id, b.previous_bill_id,
                   lag(b.id) over (partition by b.account_id order by b.id)
            from bill b where b.status not in ('ACTIVE', 'CANCELLED')) b
        where previous_bill_id is distinct from lag""",
    ),
    Check(
        5,
        "a bill's amount due must be what is open of the lines that it asked for",
        f"""select b.account_id from bill b
        left join ({_OPEN_BILLED}) owed on owed.account_id = b.account_id
        left join (select l.account_id, asking.bill_id, sum(l.amount - l.collected_amount) as amount
                   from demand_line l, unnest(l.asked_by) asking (bill_id)
                   where l.amount <> l.collected_amount group by 1, 2) asked
            on (asked.account_id, asked.bill_id) = (b.account_id, b.id)
        where b.status not in ('ACTIVE', 'CANCELLED') and b.amount_due <> greatest(
            0, least(coalesce(asked.amount, 0), b.total_amount, coalesce(owed.amount, 0)))""",
    ),
    Check(
        6,
        "credit must not sit beside an open line, nor negative lines cover all that is open",
        f"""select a.id from account a join ({_OPEN_BILLED}) o on o.account_id = a.id
        where o.any_open and (a.credit > 0 or o.amount <= 0)""",
    ),
    Check(
        7,
        "ledger extracts must match their totals, and hold every entry of the days they complete",
        """with held as (
            select x.extract_id, count(distinct x.entry_id) as entries,
                   sum(greatest(p.amount, 0)) as debits
            from extracted_entry x join posting p using (entry_id) group by 1)
        select e.account_id from ledger_entry e
        left join extracted_entry x on x.entry_id = e.id
        left join held on held.extract_id = x.extract_id
        left join ledger_extract l on l.id = x.extract_id
        left join (select tenant_id, max(complete_through) as day from ledger_extract group by 1) c
            on c.tenant_id = e.tenant_id
        where (held.entries, held.debits) is distinct from (l.entry_count, l.debits)
            or x.id is null and e.accounting_date <= c.day
        union all -- An extract that lost every entry: any that is in none may have been its own.
        select e.account_id from ledger_extract l
        join ledger_entry e on e.tenant_id = l.tenant_id and e.accounting_date <= l.through
        where not exists (select from extracted_entry x where x.extract_id = l.id)
            and not exists (select from extracted_entry x where x.entry_id = e.id)""",
    ),
    Check(
        8,
        "on each accounting date the lines less the payments must move as the ledger does",
        # Equal changes on every day make equal balances on every day, without a running sum.
        """select account_id from (
            select l.account_id, l.booked_on, l.amount
            from demand_line l join demand d on d.id = l.demand_id
            where d.status in ('OPEN', 'PAID')
            union all select account_id, booked_on, amount from reversed_amount
            union all select account_id, reversed_on, -amount from reversed_amount
            union all select account_id, booked_on, -amount from payment where booked_on is not null
            -- A payment does not record the day of its reversal: invariant 3 checks that entry.
            union all select account_id, accounting_date, -amount from ledger_entry
            where kind <> 'PAYMENT_REVERSAL'
        ) moved group by account_id, booked_on having sum(amount) <> 0""",
    ),
    Check(
        8,
        "an allocation must not be dated before its line or its payment",
        """select a.account_id from allocation a join demand_line l on l.id = a.line_id
        left join payment p on p.id = a.payment_id
        where a.booked_on < greatest(l.booked_on, p.booked_on)""",
    ),
)


async def verify(database: Database, tenant_code: str | None = None) -> list[Fault]:
    """Every broken invariant, as of one moment, up to 100 accounts for each rule."""
    async with database.transaction(snapshot=True) as db:
        return await faults_in(db, tenant_code)


async def faults_in(db: Connection, tenant_code: str | None = None) -> list[Fault]:
    """The faults that a transaction sees."""
    # Every check reads whole tables. On statistics from before a bill run, PostgreSQL would choose
    # nested loops, which are quadratic here. The penalty that bars them would set off the JIT.
    await db.execute("set local enable_nestloop = off; set local jit = off")
    faults = []
    for check in CHECKS:
        records = await db.records(
            f"""
            select distinct t.code, a.number from ({check.sql}) faulty (account_id)
            join account a on a.id = faulty.account_id join tenant t on t.id = a.tenant_id
            where t.code = coalesce(:code, t.code) order by 1, 2 limit {MAX_FAULTS}
            """,
            code=tenant_code,
        )
        faults += [Fault(check.invariant, check.rule, *record) for record in records]
    return faults


async def verify_when_due(database: Database, payload: Any) -> None:
    """A job. Broken books are checked at every turn, so that the alarm ends soon after a repair."""
    now = real_time()
    if await database.rows(
        Verification, "faults = 0 and checked_at > :since", since=now - VERIFY_EVERY
    ):
        return
    faults = await verify(database)
    for fault in faults:
        log.error("%s", fault, extra={"fields": {"tenant": fault.tenant, "account": fault.account}})
    await database.execute(
        "insert into verification (id, checked_at, faults) values (1, :now, :faults)"
        " on conflict (id) do update set checked_at = :now, faults = :faults",
        now=now,
        faults=len(faults),
    )
