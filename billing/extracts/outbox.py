"""Finding the routings that are ready to go."""

import re
from collections.abc import Collection, Sequence
from typing import Annotated

from sqlmodel import col

from auth.credentials import real_time
from billing.bills.sending import routings
from billing.bills.sending.routings import RoutingStatus
from billing.core.filters import OfAccount
from billing.core.search import Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.inputs import IdOf
from models.bills import Bill
from models.sending import RouteMethod, Routing

# The routings whose status is PENDING. Those held back must not use up a limit, so SQL leaves
# them out; `lock_pending` has the last word.
_PENDING = """
    select t.id, t.account_id
    from routing t join bill b on b.id = t.bill_id join account a on a.id = t.account_id
    where t.tenant_id = :tenant and t.method = any(:methods)
        and t.sent_at is null and not t.do_not_send and t.failed_at is null and t.intercept is null
        and b.status not in ('ACTIVE', 'CANCELLED')
        and (b.final and not t.reprint and a.balance < :threshold) is not true
        and (greatest(t.claimed_until, t.retry_at) > :real_time) is not true
    order by t.id limit :limit
"""


class RoutingFilter(OfAccount):
    """Which routings to find. Every field given must match."""

    model = Routing

    bill: Annotated[
        Annotated[int, IdOf(Bill)] | None, Where(lambda value: col(Routing.bill_id) == value)
    ] = None
    """Its bill."""
    method: Annotated[RouteMethod | None, Where(lambda value: col(Routing.method) == value)] = None
    """How it is sent."""
    sent: Annotated[bool | None, Where("(t.sent_at is not null) = ?")] = None
    """Whether it has gone."""
    failed: Annotated[bool | None, Where("(t.failed_at is not null) = ?")] = None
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
    loaded = await tx.load(Routing, "t.id = any(:ids)", ids=[id for id, _ in found])
    of_routings = await tx.db.rows(Bill, "t.id = any(:ids)", ids=[r.bill_id for r in loaded])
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
