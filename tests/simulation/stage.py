"""The application on a new database, called from synchronous code, as Hypothesis needs."""

import asyncio
import json
import uuid
from contextlib import AsyncExitStack, contextmanager
from urllib.parse import urlsplit

import asyncpg
import uvloop

from billing import schedule
from billing.core.perform import transact
from billing.core.session import system_session
from billing.ledger.verify import CHECKS
from billing.runs import chunks, jobs
from tests.conftest import serving

_JOBS = {chunks.PLAN_JOB: jobs.plan_job, chunks.CHUNK_JOB: jobs.chunk_job}
# All of `duebook verify` in one statement, for a few accounts.
_VERIFY = " union all ".join(
    f"select {n} from ({check.sql}) faulty (account_id) where account_id = any($1)"
    for n, check in enumerate(CHECKS)
)


class Stage:
    def __init__(self, runner):
        self.run = runner.run
        self.stack = AsyncExitStack()

    async def open(self, postgresql):
        name = f"duebook_simulation_{uuid.uuid4().hex}"
        admin = await asyncpg.connect(postgresql)
        self.stack.push_async_callback(admin.close)
        await admin.execute(f"create database {name}")
        self.stack.push_async_callback(admin.execute, f"drop database {name} with (force)")
        await admin.execute(f"alter database {name} set synchronous_commit = off")
        url = urlsplit(postgresql)._replace(path=f"/{name}").geturl()
        self.server = await self.stack.enter_async_context(serving(url))
        planned_once = {"plan_cache_mode": "force_generic_plan"}
        self.connection = await asyncpg.connect(url, server_settings=planned_once)
        self.stack.push_async_callback(self.connection.close)

    async def broken_invariants(self, account_ids):
        return [CHECKS[n].rule for (n,) in await self.connection.fetch(_VERIFY, account_ids)]

    async def set_clock(self, tenant, moment):
        """Unlike `clockAdvance`, this does none of the work on the way."""
        update = "update tenant set sandbox_clock = $1::text::timestamptz where code = $2"
        await self.connection.execute(update, moment, tenant)

    async def do_scheduled_work(self, tenant, through):
        """A worker's catching up, as far as one day."""
        session = await system_session(self.server.database, tenant, schedule.ACTOR)
        while work := await schedule.next_work(session, through):
            await transact(session, work.run)

    async def finish_bill_runs(self):
        """Do a worker's part here and now, so that a seed always gives the same run."""
        take = "delete from pgqueuer where entrypoint = any($1) returning entrypoint, payload"
        while jobs := await self.connection.fetch(take, list(_JOBS)):
            for name, payload in jobs:
                await _JOBS[name](self.server.database, json.loads(payload))


@contextmanager
def staged(postgresql):
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        stage = Stage(runner)
        try:
            stage.run(stage.open(postgresql))
            yield stage
        finally:
            stage.run(stage.stack.aclose())
