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

from auth.credentials import real_time
from billing.core.perform import transact
from billing.core.session import system_session
from billing.events import numbering
from billing.events.catalogue import MATCHES
from gateways.outbound import client as outbound
from gateways.outbound.webhooks import endpoints, messages
from models.audit import Event
from models.db.database import Database
from models.db.jobs import enqueue
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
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


async def find_work(database: Database) -> None:
    """Polled, so that the transaction that writes an event need not know of any endpoint."""
    due = await database.column(
        f"""
        select e.id from webhook_endpoint e where e.enabled and (
            e.position < {numbering.head_sql("e.tenant_id")} or {numbering.waiting_sql("e.tenant_id")}
            or (select min(next_attempt_at) from webhook_delivery
                where endpoint_id = e.id and status = 'PENDING') <= :now)
        order by e.id
        """,
        now=real_time(),
    )
    await enqueue(database, JOB, [{"endpoint": endpoint_id} for endpoint_id in due], once=True)


async def take_turn(
    database: Database, payload: Any, *, allowed: Sequence[outbound.Network]
) -> None:
    await _Turn(database, payload["endpoint"], allowed, monotonic() + TURN_SECONDS).run()


async def _add_deliveries(database: Database, endpoint_id: int) -> bool:
    """Move the endpoint along the feed by one batch. Returns whether it has further to go."""
    async with database.transaction() as db:
        locked = "t.id = :id and t.enabled for no key update"
        for endpoint in await db.rows(WebhookEndpoint, locked, id=endpoint_id):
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
            tenants = await self.database.records(
                "select t.id, t.code from tenant t join webhook_endpoint e on e.tenant_id = t.id"
                " where e.id = :id and e.enabled",
                id=self.endpoint_id,
            )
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
        records = await self.database.records(
            "select d, e, (select number from account where id = e.account_id)"
            " from webhook_delivery d join event e on e.id = d.event_id"
            " where d.endpoint_id = :id and d.status = 'PENDING' and d.next_attempt_at <= :now"
            f" order by d.next_attempt_at, d.id limit {_READ_AT_ONCE}",
            id=self.endpoint_id,
            now=real_time(),
        )
        return [_Due(WebhookDelivery.of(d), Event.of(e), number) for d, e, number in records]

    async def _send_each(self, tenant_code: str, queue: list[_Due]) -> None:
        while queue and monotonic() < self.ends:
            due = queue.pop(0)
            # Read each time, so that a new URL or secret, or disabling, takes effect at once.
            where = "t.id = :id and t.enabled"
            found = await self.database.rows(WebhookEndpoint, where, id=self.endpoint_id)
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
            "update webhook_delivery set attempts = :attempts, status = :status,"
            " failures = :failures, next_attempt_at = :next, finished_at = :finished"
            " where id = :id and next_attempt_at = :was_due returning true",
            **params,
            status=status,
            failures=failures,
            next=now + wait if wait else None,
            finished=None if wait else now,
            was_due=delivery.next_attempt_at,
        )
        if not stored:  # It was replayed meanwhile, and so is due again whatever came of this.
            sql = "update webhook_delivery set attempts = :attempts where id = :id"
            await self.database.execute(sql, **params)


async def forget_old(database: Database, payload: Any) -> None:
    """Their events stay in the feed, so a replay from a cursor can still send them."""
    now = real_time()
    await database.execute(
        "delete from webhook_delivery where finished_at < :then", then=now - KEPT_FOR
    )
    await database.execute(
        "update webhook_endpoint set previous_secret = null, previous_secret_expires_at = null"
        " where previous_secret_expires_at < :now",
        now=now,
    )
