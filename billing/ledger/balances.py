"""What accounts owe, and the trial balance."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from sqlmodel import col, func, select

from billing.core.session import CallerContext
from billing.rules.money import total
from models.base import ZERO
from models.db.statements import is_in, param
from models.demands import Demand, DemandLine, DemandStatus
from models.ledger import LedgerEntry, Posting

_BALANCES = (
    select(LedgerEntry.account_id, func.sum(LedgerEntry.amount))
    .where(is_in(LedgerEntry.account_id, param("ids")))
    .group_by(col(LedgerEntry.account_id))
)
_BALANCES_AT = _BALANCES.where(LedgerEntry.posted_at <= param("moment"))
_BALANCES_ON = _BALANCES.where(LedgerEntry.accounting_date <= param("day"))

_open = func.sum(DemandLine.amount - DemandLine.collected_amount)
_overdue = func.coalesce(_open.filter(col(DemandLine.due_date) < param("today")), 0)
_PAST_DUE = (
    select(Demand.account_id, func.greatest(0, func.least(_open, _overdue)))
    .join_from(Demand, DemandLine)
    .where(is_in(Demand.account_id, param("ids")), Demand.status == DemandStatus.OPEN)
    .group_by(col(Demand.account_id))
)

_TRIAL_BALANCE = (
    select(
        Posting.distribution_code,
        func.sum(func.greatest(Posting.amount, 0)),
        -func.sum(func.least(Posting.amount, 0)),
    )
    .join_from(Posting, LedgerEntry)
    .where(col(LedgerEntry.accounting_date).between(param("first"), param("last")))
    .group_by(Posting.distribution_code)
    .order_by(Posting.distribution_code)
)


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
    records = await session.db.records(_BALANCES_AT, ids=account_ids, moment=moment)
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def balances_on(
    session: CallerContext, account_ids: Sequence[int], day: date
) -> list[Decimal]:
    """Like `balances_at`, at the end of an accounting date."""
    records = await session.db.records(_BALANCES_ON, ids=account_ids, day=day)
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def past_due(session: CallerContext, account_ids: Sequence[int]) -> list[Decimal]:
    """What is open on lines whose due date has passed, but no more than each account owes."""
    records = await session.db.records(_PAST_DUE, ids=account_ids, today=session.today)
    found = dict(records)
    return [found.get(account_id, ZERO) for account_id in account_ids]


async def trial_balance(
    session: CallerContext, first: date | None, last: date | None
) -> TrialBalance:
    records = await session.db.records(
        session.scoped(_TRIAL_BALANCE),
        **session.caller.params,
        first=first or date.min,
        last=last or date.max,
    )
    return TrialBalance([TrialBalanceLine(*record) for record in records])
