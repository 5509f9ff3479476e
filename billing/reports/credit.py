"""The money that accounts hold and that has paid nothing yet."""

from decimal import Decimal

from auth.permissions import Permission
from auth.scope import scope
from billing.core.session import CallerContext
from billing.reports.selection import COUNTED_THEN, Selection
from models.accounts import Account

_NOW = "select coalesce(sum(t.credit), 0) from account t where {accounts}"
# An allocation of a negative line is negative, so what such a line left over is counted too.
_THEN = f"""
    select coalesce(sum(held.amount), 0) from (
        select tenant_id, account_id, -amount as amount from ledger_entry
        where kind in ('PAYMENT', 'PAYMENT_REVERSAL') and accounting_date <= :as_of
        union all
        select d.tenant_id, d.account_id, -a.amount
        from demand d join demand_line l on l.demand_id = d.id join allocation a on a.line_id = l.id
        where a.booked_on <= :as_of
        union all
        select tenant_id, account_id, -collected_amount from reversed_amount r
        where {COUNTED_THEN.format(t="r")}
    ) held join account t on t.id = held.account_id
    where held.tenant_id = :tenant_id and {{accounts}}"""


async def credit_of(session: CallerContext, selection: Selection) -> Decimal | None:
    """None where the selection is of some services only: credit belongs to a whole account."""
    services = selection.account.services if selection.account else ()
    needed = (Permission.ACCOUNT_READ, Permission.DEMAND_READ)
    if selection.service or not all(session.caller.may(each, services) for each in needed):
        return None
    accounts = scope(session.caller, Account)
    accounts += " and t.id = :account" if selection.account else ""
    sql = (_NOW if selection.as_of is None else _THEN).format(accounts=accounts)
    credit: Decimal = await session.db.value(sql, **selection.params)
    return credit
