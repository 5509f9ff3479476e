"""Asks services to update their demands before an expired bill is replaced.

No lock, transaction or connection is held during a call, so the service can call back. A claim
on the account keeps a fetch that it makes meanwhile from calling it again.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from datetime import timedelta
from time import monotonic
from typing import TypeVar

import httpx
import orjson
from sqlmodel import col, delete, not_, update

from auth.credentials import real_time
from billing.bills.fetching import UpdateNeeded, Updates
from billing.core.session import CallerContext
from billing.errors import Code, Refusal, UserError
from gateways.outbound import client as outbound
from gateways.outbound.client import Network
from models.accounts import Obligation
from models.db.statements import is_in, param
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.update_calls import UpdateCall

T = TypeVar("T")

TIMEOUT_SECONDS = 10.0
# How long a fetch waits for another's call. It may be the service's own, so well under the timeout.
WAIT_SECONDS = 2.0
CLAIM_LIFETIME = timedelta(minutes=1)
_POLL_SECONDS = 0.1

_CLAIMED = is_in(UpdateCall.id, param("ids"))
_TIME_OUT = (
    update(UpdateCall)
    .where(_CLAIMED, col(UpdateCall.account_id) == param("account"))
    .values({col(UpdateCall.timed_out): True})
)
_RELEASE = delete(UpdateCall).where(_CLAIMED, not_(col(UpdateCall.timed_out)))


async def with_updates(
    session: CallerContext, allowed: Sequence[Network], fetch: Callable[[Updates], Awaitable[T]]
) -> T:
    """Run `fetch`, which is one transaction, and again after the updates that it asks for."""
    updates, claims = Updates(), _Claims(session)
    waiting_since = None
    try:
        while True:
            try:
                return await fetch(updates)
            except UpdateNeeded as needed:
                stale = needed.stale
            accounts = {obligation.account_id for obligation in stale}
            if own := await claims.take(accounts):
                await _call_each(claims, allowed, [o for o in stale if o.account_id in own])
                updates.done |= own
                continue
            waiting_since = waiting_since or monotonic()
            if monotonic() - waiting_since < WAIT_SECONDS:
                await asyncio.sleep(_POLL_SECONDS)
            else:
                updates.running |= accounts
    finally:
        await claims.release()


class _Claims:
    def __init__(self, session: CallerContext) -> None:
        self.session = session
        self._ids: list[int] = []

    async def take(self, account_ids: Collection[int]) -> set[int]:
        """Those of the accounts that no other fetch has claimed."""
        now = real_time()
        taken = await self.session.database.records(
            f"""
            insert into update_call as c (id, tenant_id, account_id, actor_id, lapses_at, timed_out)
            select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, account_id, :actor, :lapses_at, false
            from unnest(:accounts::bigint[]) account_id
            on conflict (account_id) do update set id = excluded.id, actor_id = excluded.actor_id,
                lapses_at = excluded.lapses_at, timed_out = false
            where c.lapses_at <= :now or c.timed_out and c.actor_id = excluded.actor_id
            returning id, account_id
            """,
            tenant=self.session.tenant.id,
            accounts=sorted(account_ids),
            actor=self.session.caller.id,
            lapses_at=now + CLAIM_LIFETIME,
            now=now,
        )
        self._ids += [claim["id"] for claim in taken]
        return {claim["account_id"] for claim in taken}

    async def time_out(self, account_id: int) -> None:
        """The service may yet fetch, so the claim stays. Only this caller may try again at once."""
        await self.session.database.execute(_TIME_OUT, ids=self._ids, account=account_id)

    async def release(self) -> None:
        if self._ids:
            await self.session.database.execute(_RELEASE, ids=self._ids)


async def _call_each(
    claims: _Claims, allowed: Sequence[Network], stale: Sequence[Obligation]
) -> None:
    failures = await asyncio.gather(*(_call(claims.session, allowed, o) for o in stale))
    errors = []
    for obligation, failure in zip(stale, failures, strict=True):
        if isinstance(failure, outbound.TimedOut):
            await claims.time_out(obligation.account_id)
        if failure is not None:
            message = (
                f"The update URL of {obligation.service} failed for '{obligation.consumer_code}',"
                f" so the expired bill was not replaced. {failure}"
            )
            errors.append(UserError(Code.UPDATE_URL_FAILED, message))
    if errors:
        raise Refusal.of(errors)


async def _call(
    session: CallerContext, allowed: Sequence[Network], obligation: Obligation
) -> outbound.OutboundError | None:
    url = session.config.service(obligation.service).update_url
    if url is None:  # It was configured after this request signed in.
        return outbound.OutboundError("The configuration has just changed. Fetch again.")
    criteria = {
        "tenantId": session.tenant.code,
        "businessService": obligation.service,
        "consumerCodes": obligation.consumer_code,
    }
    # The caller's token is not the service's to use.
    info = {"apiId": "duebook", "action": "_update", "ts": int(session.now.timestamp()) * 1000}
    try:
        reply = await outbound.post(
            str(httpx.URL(str(url)).copy_merge_params(criteria)),
            orjson.dumps({"RequestInfo": info}),
            {"Content-Type": "application/json"},
            allowed=allowed,
            timeout=TIMEOUT_SECONDS,
        )
    except httpx.InvalidURL:
        return outbound.TargetRefused("The URL is malformed.")
    except outbound.OutboundError as error:
        return error
    return None if reply.ok else outbound.OutboundError(f"It answered {reply.status}.")
