"""The demand lines that a report adds up, as they stand now or stood on an accounting date."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from auth.scope import scope
from billing.core.session import CallerContext
from billing.core.transaction import not_found
from billing.errors import Code, Refusal
from billing.inputs import Day, Input, Key
from models.accounts import Account
from models.demands import DemandLine

# A reversed amount counted from the day that it was booked until the day that it was undone.
COUNTED_THEN = "{t}.booked_on <= :as_of and {t}.reversed_on > :as_of"

_COLUMNS = "t.account_id, t.demand_id, t.service, t.tax_head, t.due_date, d.kind as demand_kind"
_NOW = f"""
    select {_COLUMNS}, t.kind, t.amount, t.collected_amount as collected, (
        select coalesce(sum(a.amount), 0) from allocation a
        where a.line_id = t.id and a.payment_id is not null) as paid
    from demand_line t join demand d on d.id = t.demand_id where {{where}}"""
_THEN = f"""
    select {_COLUMNS}, t.kind, t.amount, allocated.collected, allocated.paid
    from demand_line t join demand d on d.id = t.demand_id, lateral (
        select coalesce(sum(a.amount), 0) as collected,
            coalesce(sum(a.amount) filter (where a.payment_id is not null), 0) as paid
        from allocation a where a.line_id = t.id and a.booked_on <= :as_of) allocated
    where {{where}} and d.status in ('OPEN', 'PAID') and t.booked_on <= :as_of
    union all
    select {_COLUMNS}, t.line_kind, t.amount, t.collected_amount,
        case when t.by_payment then t.collected_amount else 0 end
    from reversed_amount t join demand d on d.id = t.demand_id
    where {{where}} and {COUNTED_THEN.format(t="t")}"""


class ReportInput(Input):
    service: Key | None = None
    """Only this service."""
    account_number: Key | None = None
    """Only this account."""
    as_of: Day | None = None
    """The end of this accounting date. The default is the books as they stand now."""


@dataclass(frozen=True)
class Selection:
    """A condition on a line `t` and its demand `d`, with its parameters."""

    where: str
    params: dict[str, Any]
    as_of: date | None = None
    # What the caller narrowed it to.
    service: str | None = None
    account: Account | None = None

    @classmethod
    async def of(cls, session: CallerContext, input: ReportInput) -> "Selection":
        conditions = [scope(session.caller, DemandLine), "d.tenant_id = :tenant_id"]
        params, account = {**session.caller.params, "as_of": input.as_of}, None
        if input.service is not None:
            if input.service not in session.config.services:
                raise Refusal(Code.UNKNOWN_SERVICE, "There is no such service.", "service")
            conditions.append("d.service = :service")
            params["service"] = input.service
        if input.account_number is not None:
            found = await session.visible(Account, "t.number = :n", n=input.account_number)
            if not found:
                raise not_found(Account, "account_number")
            [account] = found
            conditions.append("d.account_id = :account")
            params["account"] = account.id
        elif session.caller.account_ids is not None:
            # Scope has said this of the lines, but only demands have an index for it.
            conditions.append("d.account_id = any(:caller_accounts)")
        return cls(" and ".join(conditions), params, input.as_of, input.service, account)

    def billed(self, *, settled_too: bool) -> str:
        """A query for the amounts in the balance, with what was `collected`, and `paid` by payments.

        On a past day one line can be several rows, so only their sums mean anything.
        """
        if self.as_of is not None:
            return _THEN.format(where=self.where)
        statuses = "'OPEN', 'PAID'" if settled_too else "'OPEN'"
        return _NOW.format(where=f"{self.where} and d.status in ({statuses})")
