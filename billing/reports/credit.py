"""The money that accounts hold and that has paid nothing yet."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from sqlalchemy import Select, union_all
from sqlmodel import col, func, select

from auth.permissions import Permission
from auth.scope import TENANT, in_scope
from billing.core.session import CallerContext
from billing.reports.selection import AS_OF, Selection, counted_then
from models.accounts import Account
from models.db.statements import Condition, param
from models.demands import Demand, DemandLine, ReversedAmount
from models.ledger import LedgerEntry, LedgerEntryKind
from models.payments import Allocation

_NOW = select(func.coalesce(func.sum(Account.credit), 0))

_PAYMENT_KINDS = (LedgerEntryKind.PAYMENT, LedgerEntryKind.PAYMENT_REVERSAL)
# An allocation of a negative line is negative, so what such a line left over is counted too.
_held = union_all(
    select(
        LedgerEntry.tenant_id, LedgerEntry.account_id, (-col(LedgerEntry.amount)).label("amount")
    ).where(col(LedgerEntry.kind).in_(_PAYMENT_KINDS), LedgerEntry.accounting_date <= AS_OF),
    select(Demand.tenant_id, Demand.account_id, -col(Allocation.amount))
    .join_from(Demand, DemandLine)
    .join(Allocation, col(Allocation.line_id) == DemandLine.id)
    .where(Allocation.booked_on <= AS_OF),
    select(
        ReversedAmount.tenant_id, ReversedAmount.account_id, -col(ReversedAmount.collected_amount)
    ).where(counted_then(ReversedAmount)),
).subquery("held")
_THEN = (
    select(func.coalesce(func.sum(_held.c.amount), 0))
    .join_from(_held, Account, col(Account.id) == _held.c.account_id)
    .where(_held.c.tenant_id == TENANT)
)


@lru_cache(maxsize=256)
def _credit(readable: Condition, past: bool, of_one_account: bool) -> Select[Any]:
    statement = (_THEN if past else _NOW).where(readable)
    return statement.where(Account.id == param("account")) if of_one_account else statement


async def credit_of(session: CallerContext, selection: Selection) -> Decimal | None:
    """None where the selection is of some services only: credit belongs to a whole account."""
    services = selection.account.services if selection.account else ()
    needed = (Permission.ACCOUNT_READ, Permission.DEMAND_READ)
    if selection.service or not all(session.caller.may(each, services) for each in needed):
        return None
    readable = in_scope(session.caller, Account)
    statement = _credit(readable, selection.as_of is not None, selection.account is not None)
    credit: Decimal = await session.db.value(statement, **selection.params)
    return credit
