"""The demand lines that a report adds up, as they stand now or stood on an accounting date."""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any

from sqlalchemy import Select, Subquery, label, literal_column, select, true, union_all
from sqlalchemy.orm import aliased
from sqlmodel import and_, case, col, func

from auth.scope import TENANT, in_scope
from billing.core.session import CallerContext
from billing.core.transaction import not_found
from billing.errors import Code, Refusal
from billing.inputs import Day, Input, Key
from models.accounts import Account
from models.db.statements import Condition, as_text, is_in, param
from models.demands import Demand, DemandLine, DemandStatus, ReversedAmount
from models.payments import Allocation

AS_OF = param("as_of")

# A selection calls both a line and a reversed amount `t`, and their demand `d`.
LINE, _REVERSED = aliased(DemandLine, name="t"), aliased(ReversedAmount, name="t")
DEMAND = aliased(Demand, name="d")


def counted_then(amount: type[ReversedAmount]) -> Condition:
    """A reversed amount counted from the day that it was booked until the day that it was undone."""
    return and_(amount.booked_on <= AS_OF, amount.reversed_on > AS_OF)


def _amounts(
    row: type[DemandLine | ReversedAmount], kind: Any, collected: Any, paid: Any
) -> Select[*tuple[Any, ...]]:
    own = row.account_id, row.demand_id, row.service, row.tax_head, row.due_date, row.amount
    named = {"demand_kind": DEMAND.kind, "kind": kind, "collected": collected, "paid": paid}
    columns = *map(col, own), *(label(name, value) for name, value in named.items())
    return select(*columns).join_from(row, DEMAND, col(DEMAND.id) == row.demand_id)


_allocated, _by_payment = func.sum(Allocation.amount), col(Allocation.payment_id).is_not(None)
_paid = select(func.coalesce(_allocated, 0)).where(col(Allocation.line_id) == LINE.id, _by_payment)
_NOW = _amounts(LINE, LINE.kind, LINE.collected_amount, _paid.scalar_subquery())

_then = (
    select(
        func.coalesce(_allocated, 0).label("collected"),
        func.coalesce(_allocated.filter(_by_payment), 0).label("paid"),
    )
    .where(col(Allocation.line_id) == LINE.id, col(Allocation.booked_on) <= AS_OF)
    .correlate(LINE)
    .lateral("allocated")
)
_IS_BILLED = col(DEMAND.status).in_([DemandStatus.OPEN, DemandStatus.PAID])
_LINES_THEN = (
    _amounts(LINE, LINE.kind, _then.c.collected, _then.c.paid)
    .join(_then, true())
    .where(_IS_BILLED, col(LINE.booked_on) <= AS_OF)
)
_REVERSED_THEN = _amounts(
    _REVERSED,
    _REVERSED.line_kind,
    _REVERSED.collected_amount,
    case((col(_REVERSED.by_payment), _REVERSED.collected_amount), else_=0),
).where(counted_then(_REVERSED))

_ACCOUNT = select(Account).where(col(Account.number) == param("number"))
_OF_TENANT = col(DEMAND.tenant_id) == TENANT
_OF_SERVICE = col(DEMAND.service) == param("service")
_OF_ACCOUNT = col(DEMAND.account_id) == param("account")
_OF_OWN_ACCOUNTS = is_in(DEMAND.account_id, param("caller_accounts"))


@lru_cache(maxsize=256)
def _text(*conditions: Condition) -> str:
    return as_text(LINE, and_(*conditions))


@lru_cache(maxsize=256)
def _condition(where: str) -> Condition:
    return literal_column(f"({where})")


@lru_cache(maxsize=256)
def _billed(where: Condition, past: bool, settled_too: bool) -> Subquery:
    if past:
        return union_all(_LINES_THEN.where(where), _REVERSED_THEN.where(where)).subquery("billed")
    status = _IS_BILLED if settled_too else col(DEMAND.status) == DemandStatus.OPEN
    return _NOW.where(where, status).subquery("billed")


class ReportInput(Input):
    service: Key | None = None
    """Only this service."""
    account_number: Key | None = None
    """Only this account."""
    as_of: Day | None = None
    """The end of this accounting date. The default is the books as they stand now."""


@dataclass(frozen=True)
class Selection:
    """A condition on `LINE` and `DEMAND`, with its parameters."""

    # Compiled to text, so that one condition serves both of the tables that are called `t`.
    where: str
    params: dict[str, Any]
    as_of: date | None = None
    # What the caller narrowed it to.
    service: str | None = None
    account: Account | None = None

    @classmethod
    async def of(cls, session: CallerContext, input: ReportInput) -> "Selection":
        conditions = [in_scope(session.caller, LINE), _OF_TENANT]
        params, account = {**session.caller.params, "as_of": input.as_of}, None
        if input.service is not None:
            if input.service not in session.config.services:
                raise Refusal(Code.UNKNOWN_SERVICE, "There is no such service.", "service")
            conditions.append(_OF_SERVICE)
            params["service"] = input.service
        if input.account_number is not None:
            found = await session.visible(_ACCOUNT, number=input.account_number)
            if not found:
                raise not_found(Account, "account_number")
            [account] = found
            conditions.append(_OF_ACCOUNT)
            params["account"] = account.id
        elif session.caller.account_ids is not None:
            # Scope has said this of the lines, but only demands have an index for it.
            conditions.append(_OF_OWN_ACCOUNTS)
        return cls(_text(*conditions), params, input.as_of, input.service, account)

    @property
    def condition(self) -> Condition:
        return _condition(self.where)

    def narrowed(self, condition: Condition, **params: Any) -> "Selection":
        where = f"{self.where} and ({_text(condition)})"
        return replace(self, where=where, params=self.params | params)

    def billed(self, *, settled_too: bool) -> Subquery:
        """A query for the amounts in the balance, with what was `collected`, and `paid` by payments.

        On a past day one line can be several rows, so only their sums mean anything.
        """
        return _billed(self.condition, self.as_of is not None, settled_too)
