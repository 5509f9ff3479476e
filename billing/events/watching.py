"""Wakes a process's subscribers when there may be an event for them.

It polls, because NOTIFY would make every commit take a global lock, and LISTEN would need a
session of its own. A wake-up is only a hint: the subscriber then reads the feed, in its own scope.
"""

import asyncio
import contextvars
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sqlalchemy import BigInteger, cast
from sqlalchemy.dialects.postgresql import ARRAY
from sqlmodel import col, func, select

from billing.events import numbering
from models.audit import Event
from models.db.database import Database
from models.db.statements import param

log = logging.getLogger("duebook")

POLL_SECONDS = 0.25

_watched = (
    func.unnest(cast(param("tenants"), ARRAY(BigInteger)))
    .table_valued("id")
    .render_derived("watched")
)
_HEADS = select(
    _watched.c.id, numbering.head_of(_watched.c.id), numbering.has_waiting(_watched.c.id)
)
_TOUCHED = (
    select(Event.subject_type, Event.account_id)
    .where(Event.tenant_id == param("tenant"))
    .where(col(Event.position) > param("told"), col(Event.position) <= param("head"))
    .distinct()
)


@dataclass(eq=False)
class Interest:
    tenant_id: int
    subject_type: str
    # None stands for every account.
    account_ids: frozenset[int] | None
    woken: asyncio.Event = field(default_factory=asyncio.Event)


class Watcher:
    """One statement a poll for the whole process, and none while nobody is subscribed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._interests: set[Interest] = set()
        # By tenant, the position up to which subscribers have been told.
        self._told: dict[int, int] = {}
        self._polling: asyncio.Task[None] | None = None

    @contextmanager
    def watching(self, interest: Interest) -> Iterator[None]:
        self._interests.add(interest)
        if self._polling is None:
            # In a context of its own, so that its log lines do not name the first subscriber.
            self._polling = asyncio.create_task(self._keep_polling(), context=contextvars.Context())
        try:
            yield
        finally:
            self._interests.remove(interest)
            if not self._interests:
                self._polling.cancel()
                self._polling = None

    async def _keep_polling(self) -> None:
        while True:
            try:
                await self._poll()
            except Exception as error:
                log.warning("Cannot look for events, and will try again: %r", error)
                await asyncio.sleep(1)
            await asyncio.sleep(POLL_SECONDS)

    async def _poll(self) -> None:
        tenants = {interest.tenant_id for interest in self._interests}
        self._told = {tenant: told for tenant, told in self._told.items() if tenant in tenants}
        for tenant_id, head, waiting in await self._database.records(_HEADS, tenants=list(tenants)):
            if waiting:
                await numbering.number_some(self._database, tenant_id)
                head = await numbering.head(self._database, tenant_id)
            if head != self._told.get(tenant_id):
                await self._tell(tenant_id, head)

    async def _tell(self, tenant_id: int, head: int) -> None:
        told = self._told.get(tenant_id)
        everyone = told is None or head - told > 2 * numbering.BATCH
        touched: dict[str, set[int]] = defaultdict(set)
        if not everyone:
            for subject_type, account_id in await self._database.records(
                _TOUCHED, tenant=tenant_id, told=told, head=head
            ):
                touched[subject_type].add(account_id)
        for interest in self._interests:
            accounts, own = touched[interest.subject_type], interest.account_ids
            if interest.tenant_id == tenant_id and (
                everyone or (accounts if own is None else accounts & own)
            ):
                interest.woken.set()
        self._told[tenant_id] = head
