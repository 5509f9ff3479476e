"""Turns events into deliveries, and sends those that are due.

An endpoint has at most one job, on whichever worker, and that job takes one short turn. So an
endpoint never has more than `REQUESTS_AT_ONCE` requests open, and a slow one fills one slot.
A delivery stays due until its outcome is stored, so a crash can repeat it but never lose it.
"""

import asyncio
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from time import monotonic
from typing import Any

from sqlalchemy import null, true
from sqlmodel import and_, col, delete, func, or_, select, update

from auth.credentials import real_time
from billing.core.perform import transact
from billing.core.session import system_session
from billing.events import numbering
from billing.events.catalogue import MATCHES
from gateways.outbound import client as outbound
from gateways.outbound.webhooks import endpoints, messages
from models.accounts import Account
from models.audit import Event
from models.db.database import Database
from models.db.jobs import enqueue
from models.db.statements import constant, param, whole
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.tenants import Tenant
from models.webhooks import WebhookDelivery, WebhookDeliveryStatus, WebhookEndpoint

JOB = "webhook"
ENDPOINTS_AT_ONCE = 64
REQUESTS_AT_ONCE = 4
TIMEOUT_SECONDS = 15.0
# With the timeout, less than the time that a stopping worker gives its jobs.
TURN_SECONDS = 4.0
ATTEMPTS_KEPT = 30
KEPT_FOR = timedelta(days=30)
_READ_AT_ONCE = 100
_GONE = 410

_IS_PENDING = col(WebhookDelivery.status) == WebhookDeliveryStatus.PENDING
_next_attempt = select(func.min(col(WebhookDelivery.next_attempt_at))).where(
    WebhookDelivery.endpoint_id == WebhookEndpoint.id, _IS_PENDING
)
_WITH_WORK = (
    select(WebhookEndpoint.id)
    .where(
        col(WebhookEndpoint.enabled),
        or_(
            col(WebhookEndpoint.position) < numbering.head_of(col(WebhookEndpoint.tenant_id)),
            numbering.has_waiting(col(WebhookEndpoint.tenant_id)),
            _next_attempt.scalar_subquery() <= param("now"),
        ),
    )
    .order_by(col(WebhookEndpoint.id))
)
_IS_ENABLED_ENDPOINT = and_(WebhookEndpoint.id == param("id"), col(WebhookEndpoint.enabled))
_ENDPOINT = select(WebhookEndpoint).where(_IS_ENABLED_ENDPOINT)
_LOCK_ENDPOINT = _ENDPOINT.with_for_update(key_share=True)
_TENANT_OF_ENDPOINT = (
    select(Tenant.id, Tenant.code)
    .join(WebhookEndpoint, col(WebhookEndpoint.tenant_id) == Tenant.id)
    .where(_IS_ENABLED_ENDPOINT)
)
_account_number = select(Account.number).where(Account.id == Event.account_id)
_DUE = (
    select(whole(WebhookDelivery), whole(Event), _account_number.scalar_subquery())
    .join_from(WebhookDelivery, Event, col(Event.id) == WebhookDelivery.event_id)
    .where(WebhookDelivery.endpoint_id == param("id"), _IS_PENDING)
    .where(col(WebhookDelivery.next_attempt_at) <= param("now"))
    .order_by(col(WebhookDelivery.next_attempt_at), col(WebhookDelivery.id))
    .limit(constant(_READ_AT_ONCE))
)
_STORE_ATTEMPTS = (
    update(WebhookDelivery)
    .where(col(WebhookDelivery.id) == param("id"))
    .values({col(WebhookDelivery.attempts): param("attempts")})
)
_STORE_OUTCOME = (
    _STORE_ATTEMPTS.where(col(WebhookDelivery.next_attempt_at) == param("was_due"))
    .values(
        {
            col(WebhookDelivery.status): param("status"),
            col(WebhookDelivery.failures): param("failures"),
            col(WebhookDelivery.next_attempt_at): param("next"),
            col(WebhookDelivery.finished_at): param("finished"),
        }
    )
    .returning(true())
)


async def find_work(database: Database) -> None:
    """Polled, so that the transaction that writes an event need not know of any endpoint."""
    due = await database.column(_WITH_WORK, now=real_time())
    await enqueue(database, JOB, [{"endpoint": endpoint_id} for endpoint_id in due], once=True)


async def take_turn(
    database: Database, payload: Any, *, allowed: Sequence[outbound.Network]
) -> None:
    await _Turn(database, payload["endpoint"], allowed, monotonic() + TURN_SECONDS).run()


async def _add_deliveries(database: Database, endpoint_id: int) -> bool:
    """Move the endpoint along the feed by one batch. Returns whether it has further to go."""
    async with database.transaction() as db:
        for endpoint in await db.rows(_LOCK_ENDPOINT, id=endpoint_id):
            head = await numbering.head(db, endpoint.tenant_id)
            if head == endpoint.position:
                break
            until = min(head, endpoint.position + numbering.BATCH)
            # A delivery exists already only if the endpoint was wound back for a replay.
            await db.execute(
                f"""
                with moved as (update webhook_endpoint set position = :until where id = :id)
                insert into webhook_delivery
                    (id, tenant_id, endpoint_id, event_id, status, failures, attempts, next_attempt_at)
                select (select {NEXT_ID_BLOCK}) * {IDS_PER_BLOCK} + t.position - :after,
                    t.tenant_id, :id, t.id, 'PENDING', 0, '[]', :now
                from event t where t.tenant_id = :tenant and {MATCHES}
                    and t.position > :after and t.position <= :until
                on conflict (endpoint_id, event_id) do update set {endpoints.DUE_AGAIN}
                """,
                id=endpoint.id,
                tenant=endpoint.tenant_id,
                types=endpoint.event_types,
                after=endpoint.position,
                until=until,
                now=real_time(),
            )
            await db.commit()
            return until < head
    return False


@dataclass(frozen=True)
class _Due:
    delivery: WebhookDelivery
    event: Event
    account_number: str | None


@dataclass(frozen=True)
class _Turn:
    database: Database
    endpoint_id: int
    allowed: Sequence[outbound.Network]
    # No request starts after this. What is left waits for the next turn.
    ends: float

    async def run(self) -> None:
        more = True
        while more and monotonic() < self.ends:
            tenants = await self.database.records(_TENANT_OF_ENDPOINT, id=self.endpoint_id)
            if not tenants:
                return
            [(tenant_id, tenant_code)] = tenants
            more = await numbering.number_some(self.database, tenant_id)
            more |= await _add_deliveries(self.database, self.endpoint_id)
            due = await self._due()
            more |= bool(due)
            # Each sender ends by itself, so that one's failure abandons no request of another's.
            senders = (self._send_each(tenant_code, due) for _ in range(REQUESTS_AT_ONCE))
            for ended in await asyncio.gather(*senders, return_exceptions=True):
                if ended is not None:
                    raise ended

    async def _due(self) -> list[_Due]:
        records = await self.database.records(_DUE, id=self.endpoint_id, now=real_time())
        return [_Due(WebhookDelivery.of(d), Event.of(e), number) for d, e, number in records]

    async def _send_each(self, tenant_code: str, queue: list[_Due]) -> None:
        while queue and monotonic() < self.ends:
            due = queue.pop(0)
            # Read each time, so that a new URL or secret, or disabling, takes effect at once.
            found = await self.database.rows(_ENDPOINT, id=self.endpoint_id)
            if not found:
                return
            await self._send(tenant_code, found[0], due)

    async def _send(self, tenant_code: str, endpoint: WebhookEndpoint, due: _Due) -> None:
        body = messages.body(due.event, tenant_code, due.account_number)
        now, started = real_time(), monotonic()
        reply, error = None, None
        try:
            reply = await outbound.post(
                endpoint.url,
                body,
                messages.headers(endpoint, due.event, body, now),
                allowed=self.allowed,
                timeout=TIMEOUT_SECONDS,
                max_reply_bytes=1,
            )
        except outbound.OutboundError as failure:
            error = str(failure)
        # The reply's body is never kept: it would let a tenant read whatever the URL reaches.
        attempt = {
            "at": now,
            "milliseconds": round((monotonic() - started) * 1000),
            "status": reply and reply.status,
            "error": error,
        }
        await self._record(due.delivery, attempt, reply)
        if reply and reply.status == _GONE:
            session = await system_session(self.database, tenant_code, "webhooks")
            await transact(session, lambda tx: endpoints.disable_as_gone(tx, endpoint))

    async def _record(
        self, delivery: WebhookDelivery, attempt: Mapping[str, Any], reply: outbound.Reply | None
    ) -> None:
        now, failures, wait = real_time(), delivery.failures, None
        status = WebhookDeliveryStatus.DELIVERED
        if not (reply and reply.ok):
            failures += 1
            retry_after = reply.headers.get("retry-after", "") if reply else ""
            wait = messages.wait_after(failures, retry_after, random.random())
            status = WebhookDeliveryStatus.PENDING if wait else WebhookDeliveryStatus.FAILED
        params = {"id": delivery.id, "attempts": [*delivery.attempts, attempt][-ATTEMPTS_KEPT:]}
        stored = await self.database.value(
            _STORE_OUTCOME,
            **params,
            status=status,
            failures=failures,
            next=now + wait if wait else None,
            finished=None if wait else now,
            was_due=delivery.next_attempt_at,
        )
        if not stored:  # It was replayed meanwhile, and so is due again whatever came of this.
            await self.database.execute(_STORE_ATTEMPTS, **params)


async def forget_old(database: Database, payload: Any) -> None:
    """Their events stay in the feed, so a replay from a cursor can still send them."""
    now = real_time()
    await database.execute(
        delete(WebhookDelivery).where(col(WebhookDelivery.finished_at) < now - KEPT_FOR)
    )
    expires_at = col(WebhookEndpoint.previous_secret_expires_at)
    await database.execute(
        update(WebhookEndpoint)
        .where(expires_at < now)
        .values({col(WebhookEndpoint.previous_secret): null(), expires_at: null()})
    )
