"""The attempts to send an email routing.

No lock is held while the mail server answers. A claim keeps other workers and staff off the
routing meanwhile, and lapses if its worker dies. Claims and waits are in real time.
"""

from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto

from sqlmodel import select

from auth.credentials import real_time
from billing.core.transaction import Transaction
from billing.extracts import outbox
from models.bills import Bill
from models.db.gauges import database_gauge
from models.db.statements import param
from models.sending import RouteMethod, Routing

METHODS = (RouteMethod.EMAIL,)
CLAIM_LIFETIME = timedelta(minutes=10)
FIRST_WAIT = timedelta(minutes=1)
LONGEST_WAIT = timedelta(hours=4)
MAX_DEFERRALS = 20

_ROUTING = select(Routing).where(Routing.id == param("id"))

database_gauge(
    "duebook_emails",
    "Email routings that were tried and have not gone.",
    "select case when failed_at is null then 'retrying' else 'failed' end, count(*) from routing"
    " where method = 'EMAIL' and sent_at is null and not do_not_send and last_error is not null"
    " group by 1",
    "status",
)


class Cause(Enum):
    # The message or its recipient was turned down for good.
    REFUSED = auto()
    # It was turned down for now.
    DEFERRED = auto()
    # The operator's to mend. It would fail every routing alike, so none is given up for it.
    UNAVAILABLE = auto()


@dataclass
class NotSent(Exception):
    cause: Cause
    # For the tenant's staff.
    reason: str


async def claim(tx: Transaction, routing_id: int, account_id: int) -> tuple[Routing, Bill] | None:
    """Nothing, if the routing is no longer ready to go by email."""
    for routing, bill in await outbox.lock_pending(tx, METHODS, [(routing_id, account_id)]):
        routing.attempts += 1
        routing.claimed_until, routing.retry_at = real_time() + CLAIM_LIFETIME, None
        return routing, bill
    return None


async def record(tx: Transaction, claimed: Routing, failure: NotSent | None) -> None:
    await tx.lock([claimed.account_id])
    [routing] = await tx.load(_ROUTING, id=claimed.id)
    if routing.claimed_until != claimed.claimed_until:
        return  # The claim lapsed, and the routing is somebody else's now.
    routing.claimed_until = None
    await tx.flush()  # The audit trail need not show the claim.
    routing.last_error = failure.reason if failure else None
    if failure is None:
        routing.sent_at = tx.now
        tx.audit("routing.sent", routing, address=routing.address)
        return
    routing.deferrals += failure.cause is Cause.DEFERRED
    if failure.cause is Cause.REFUSED or routing.deferrals >= MAX_DEFERRALS:
        routing.failed_at = tx.now
        tx.audit("routing.failed", routing, address=routing.address)
    else:
        routing.retry_at = real_time() + wait_after(routing.attempts)


def wait_after(attempts: int) -> timedelta:
    return min(FIRST_WAIT * (1 << min(attempts - 1, 20)), LONGEST_WAIT)
