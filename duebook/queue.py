"""PgQueuer's queue, made safe for a database that goes away and for a pooler.

This is the one module that overrides PgQueuer's methods or sets its attributes.
"""

import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import asyncpg
from pgqueuer import AsyncpgPoolDriver, Queries, QueueManager
from pgqueuer.types import QueueManagerId

from models.db.connector import Connector
from models.db.database import CONNECT_TIMEOUT_SECONDS, STATEMENT_TIMEOUT_SECONDS


class Queue(Queries):
    listens = True
    # Called when a job has ended and the queue could not be told to run it again.
    on_lost_track: Callable[[], None]

    async def log_jobs(self, job_status: list[Any]) -> None:
        """Only success takes a job off the queue.

        When the database is down as a job asks for a retry, PgQueuer notes the job as failed,
        and would delete it as soon as the database is back.
        """
        done = [entry for entry in job_status if entry[1] == "successful"]
        if len(done) < len(job_status):
            self.on_lost_track()
        if done:
            await super().log_jobs(done)

    def manager_for(self, owner: uuid.UUID) -> QueueManager:
        """A manager that picks jobs as `owner`, and stops if the queue loses track of one."""
        manager = QueueManager(self)
        manager.queue_manager_id = QueueManagerId(owner)
        self.on_lost_track = manager.shutdown.set
        return manager

    async def give_back(self, owner: uuid.UUID) -> None:
        """Make the jobs that `owner` picked look abandoned, so that any worker takes them."""
        await self.driver.execute(
            "update pgqueuer set heartbeat = now() - interval '1 hour'"
            " where queue_manager_id = $1 and status = 'picked'",
            owner,
        )


class _PollingDriver(AsyncpgPoolDriver):
    async def add_listener(self, channel: str, callback: Any) -> None:
        """Through a pooler, LISTEN would stay behind in a session that others then use."""


@asynccontextmanager
async def open_queue(url: str) -> AsyncIterator[Queue]:
    # A pool of its own: PgQueuer holds one connection to LISTEN, and wants asyncpg's own codecs.
    connector = Connector()
    pool = await asyncpg.create_pool(
        url,
        min_size=0,
        init_size=1,
        max_size=2,
        connect=connector,
        timeout=CONNECT_TIMEOUT_SECONDS,
        command_timeout=STATEMENT_TIMEOUT_SECONDS,
    )
    try:
        queue = Queue(_PollingDriver(pool) if connector.pooled else AsyncpgPoolDriver(pool))
        queue.listens = not connector.pooled
        yield queue
    finally:
        pool.terminate()
