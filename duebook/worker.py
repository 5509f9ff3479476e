"""Runs queued and periodic jobs, inside `duebook serve` or as `duebook worker`."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import orjson
from pgqueuer import Job, RetryRequested

from duebook.queue import open_queue
from models.db.database import Database, DatabaseUnavailable
from models.db.jobs import enqueue

log = logging.getLogger("duebook")

# A job whose worker has been silent for this long goes to another worker.
HEARTBEAT_TIMEOUT = timedelta(seconds=15)
_POLL = timedelta(seconds=5)
# Behind a pooler no notification arrives.
_POOLED_POLL = timedelta(seconds=1)
_LONGEST_BACKOFF_SECONDS = 600
_STOP_SECONDS = 20


@dataclass(frozen=True)
class JobKind:
    """A job runs at least once, so `run` must do no harm when it runs again."""

    name: str
    run: Callable[[Database, Any], Awaitable[None]]
    every: timedelta | None = None
    # Whether a periodic job also runs as soon as a worker starts.
    at_start: bool = False


@dataclass(frozen=True)
class Lane:
    """Kinds of job that share slots. Each lane has its own, so a slow one delays no other."""

    slots: int
    kinds: Sequence[JobKind]
    # Called every second by every worker, to queue the work that nothing announces.
    find: Callable[[Database], Awaitable[None]] | None = None


@contextlib.asynccontextmanager
async def working(url: str, lanes: Sequence[Lane]) -> AsyncIterator[None]:
    """Works until the block ends, and outlives any outage of the database."""
    stop = asyncio.Event()
    async with Database.open(url, size=6, timeout=None) as database:
        kinds = [kind for lane in lanes for kind in lane.kinds]
        tasks = [asyncio.create_task(_keep_periodic_jobs_queued(database, kinds, stop))]
        tasks += [asyncio.create_task(_run_lane(url, database, lane, stop)) for lane in lanes]
        finders = [lane.find for lane in lanes if lane.find]
        tasks += [asyncio.create_task(_keep_finding(database, find, stop)) for find in finders]
        try:
            yield
        finally:
            stop.set()
            _, late = await asyncio.wait(tasks, timeout=_STOP_SECONDS)
            for task in late:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _pause(stop: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)


async def _keep_periodic_jobs_queued(
    database: Database, kinds: Sequence[JobKind], stop: asyncio.Event
) -> None:
    started = False
    while not stop.is_set():
        try:
            for kind in kinds:
                if kind.at_start and not started:
                    await enqueue(database, kind.name, [{"at_start": True}], once=True)
                if kind.every is not None:
                    # The queue remembers the delay, so restarts neither skip nor repeat a turn.
                    await enqueue(database, kind.name, [{}], delay=kind.every, once=True)
            started = True
        except Exception as error:
            log.warning("Cannot queue periodic jobs, and will try again: %r", error)
        await _pause(stop, _POLL.total_seconds())


async def _keep_finding(
    database: Database, find: Callable[[Database], Awaitable[None]], stop: asyncio.Event
) -> None:
    while not stop.is_set():
        try:
            await find(database)
        except Exception as error:
            log.warning("Cannot look for work, and will try again: %r", error)
        await _pause(stop, 1)


async def _run_lane(url: str, database: Database, lane: Lane, stop: asyncio.Event) -> None:
    owner = uuid.uuid4()
    while not stop.is_set():
        try:
            await _manage_queue(url, database, lane, owner, stop)
        except Exception as error:
            log.warning("The job queue stopped, and will start again: %r", error)
        await _pause(stop, 1)


async def _manage_queue(
    url: str, database: Database, lane: Lane, owner: uuid.UUID, stop: asyncio.Event
) -> None:
    async with open_queue(url) as queue:
        # Whatever this lane still holds has ended, so nobody need wait for its heartbeat to lapse.
        await queue.give_back(owner)
        manager = queue.manager_for(owner)
        for kind in lane.kinds:
            manager.entrypoint(kind.name)(_entrypoint(database, kind))
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: manager.shutdown.set())
        try:
            await manager.run(
                dequeue_timeout=_POLL if queue.listens else _POOLED_POLL,
                batch_size=max(1, lane.slots // 4),
                max_concurrent_tasks=lane.slots,
                shutdown_on_listener_failure=queue.listens,
                heartbeat_timeout=HEARTBEAT_TIMEOUT,
            )
        finally:
            stopping.cancel()


def _entrypoint(database: Database, kind: JobKind) -> Callable[[Job], Awaitable[None]]:
    # PgQueuer drops a job that raises or is cancelled. Here no job is ever dropped.
    async def run(job: Job) -> None:
        try:
            await kind.run(database, orjson.loads(job.payload or b"{}"))
        except (asyncio.CancelledError, DatabaseUnavailable) as error:
            raise RetryRequested(timedelta(seconds=1)) from error
        except Exception as error:
            log.exception("The job %s failed, and will be tried again.", kind.name)
            seconds = min(2 ** min(job.attempts, 20), _LONGEST_BACKOFF_SECONDS)
            raise RetryRequested(timedelta(seconds=seconds)) from error

    return run
