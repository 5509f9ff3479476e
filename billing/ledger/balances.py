"""What accounts owe, and the trial balance."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from auth.scope import scope
from billing.core.session import CallerContext
from billing.rules.money import total
from models.base import ZERO
from models.ledger import Posting


@dataclass(frozen=True)
class TrialBalanceLine:
    distribution_code: str
    debits: Decimal
    credits: Decimal

    @property
    def balance(self) -> Decimal:
        return self.debits - self.credits


@dataclass(frozen=True)
class TrialBalance:
    lines: list[TrialBalanceLine]

    @property
    def debits(self) -> Decimal:
        return total(line.debits for line in self.lines)

    @property
    def credits(self) -> Decimal:
        return total(line.credits for line in self.lines)


async def balances_at(
    session: CallerContext, account_ids: Sequence[int], moment: datetime
) -> list[Decimal]:
    """The balances of accounts that the caller was already found to see."""
    records = await session.db.records(
        "select account_id, sum(amount) from ledger_entry"
        " where account_id = any(:ids) and posted_at <= :moment group by account_id",
        ids=account_ids,
        moment=moment,
    )
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def balances_on(
    session: CallerContext, account_ids: Sequence[int], day: date
) -> list[Decimal]:
    """Like `balances_at`, at the end of an accounting date."""
    records = await session.db.records(
        "select account_id, sum(amount) from ledger_entry"
        " where account_id = any(:ids) and accounting_date <= :day group by account_id",
        ids=account_ids,
        day=day,
    )
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def past_due(session: CallerContext, account_ids: Sequence[int]) -> list[Decimal]:
    """What is open on lines whose due date has passed, but no more than each account owes."""
    records = await session.db.records(
        """
        select d.account_id, greatest(0, least(sum(open), coalesce(
            sum(open) filter (where l.due_date < :today), 0)))
        from demand d join demand_line l on l.demand_id = d.id,
            lateral (select l.amount - l.collected_amount) unsettled (open)
        where d.account_id = any(:ids) and d.status = 'OPEN' group by 1
        """,
        ids=account_ids,
        today=session.today,
    )
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def trial_balance(
    session: CallerContext, first: date | None, last: date | None
) -> TrialBalance:
    records = await session.db.records(
        f"""
        select t.distribution_code, sum(greatest(t.amount, 0)), -sum(least(t.amount, 0))
        from posting t join ledger_entry e on e.id = t.entry_id
        where {scope(session.caller, Posting)} and e.accounting_date between :first and :last
        group by 1 order by 1
        """,
        **session.caller.params,
        first=first or date.min,
        last=last or date.max,
    )
    return TrialBalance([TrialBalanceLine(*record) for record in records])
