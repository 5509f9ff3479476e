"""Finding the routings that are ready to go."""

import re
from collections.abc import Collection, Sequence
from typing import Annotated

from sqlalchemy import true
from sqlmodel import and_, col, func, not_, select

from auth.credentials import real_time
from billing.bills.sending import routings
from billing.bills.sending.routings import RoutingStatus
from billing.core.filters import OfAccount
from billing.core.search import Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.inputs import IdOf
from models.accounts import Account
from models.bills import Bill, BillStatus
from models.db.statements import is_in, param
from models.sending import RouteMethod, Routing

_BELOW_THRESHOLD = and_(
    col(Bill.final), not_(col(Routing.reprint)), col(Account.balance) < param("threshold")
)
_NOT_YET = func.greatest(Routing.claimed_until, Routing.retry_at) > param("real_time")
# The routings whose status is PENDING. Those held back must not use up a limit, so SQL leaves
# them out; `lock_pending` has the last word.
_PENDING = (
    select(Routing.id, Routing.account_id)
    .join(Bill, col(Bill.id) == Routing.bill_id)
    .join(Account, col(Account.id) == Routing.account_id)
    .where(
        Routing.tenant_id == param("tenant"),
        is_in(Routing.method, param("methods")),
        col(Routing.sent_at).is_(None),
        not_(col(Routing.do_not_send)),
        col(Routing.failed_at).is_(None),
        col(Routing.intercept).is_(None),
        col(Bill.status).not_in([BillStatus.ACTIVE, BillStatus.CANCELLED]),
        _BELOW_THRESHOLD.is_not(true()),
        _NOT_YET.is_not(true()),
    )
    .order_by(col(Routing.id))
    .limit(param("limit"))
)
_ROUTINGS = select(Routing).where(is_in(Routing.id, param("ids")))
_BILLS = select(Bill).where(is_in(Bill.id, param("ids")))


class RoutingFilter(OfAccount):
    """Which routings to find. Every field given must match."""

    model = Routing

    bill: Annotated[
        Annotated[int, IdOf(Bill)] | None, Where(lambda value: col(Routing.bill_id) == value)
    ] = None
    """Its bill."""
    method: Annotated[RouteMethod | None, Where(lambda value: col(Routing.method) == value)] = None
    """How it is sent."""
    sent: Annotated[
        bool | None, Where(lambda value: col(Routing.sent_at).is_not(None) == value)
    ] = None
    """Whether it has gone."""
    failed: Annotated[
        bool | None, Where(lambda value: col(Routing.failed_at).is_not(None) == value)
    ] = None
    """Whether its email could not be delivered, and is not tried any more."""


async def find_pending(
    session: CallerContext, methods: Collection[RouteMethod], limit: int
) -> list[tuple[int, int]]:
    """Each routing's id with its account's, oldest first. Nothing is locked yet."""
    records = await session.db.records(
        _PENDING,
        tenant=session.tenant.id,
        methods=list(methods),
        threshold=session.config.billing.final_bill_threshold,
        real_time=real_time(),
        limit=limit,
    )
    return [(routing_id, account_id) for routing_id, account_id in records]


async def lock_pending(
    tx: Transaction, methods: Collection[RouteMethod], found: Sequence[tuple[int, int]]
) -> list[tuple[Routing, Bill]]:
    """Those that are still ready once their accounts are locked."""
    accounts = {account.id: account for account in await tx.lock({owner for _, owner in found})}
    loaded = await tx.load(_ROUTINGS, ids=[id for id, _ in found])
    of_routings = await tx.db.rows(_BILLS, ids=[r.bill_id for r in loaded])
    bills = {bill.id: bill for bill in of_routings}
    threshold = tx.config.billing.final_bill_threshold

    def ready(routing: Routing) -> bool:
        bill, account = bills[routing.bill_id], accounts[routing.account_id]
        return (
            routing.method in methods
            and routings.status(routing, bill, account, threshold) is RoutingStatus.PENDING
            and (routing.retry_at is None or routing.retry_at <= real_time())
        )

    return [(routing, bills[routing.bill_id]) for routing in loaded if ready(routing)]


def file_stem(bill_number: str) -> str:
    """A number's format is the tenant's to choose, and may hold slashes or anything else."""
    return re.sub(r"[^A-Za-z0-9-]+", "_", bill_number)[:64]
