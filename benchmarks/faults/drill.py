"""The order of the drill."""

import asyncio
import itertools
import json
import random
import ssl
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager

import httpx

from benchmarks.faults import audit
from benchmarks.faults.cluster import Cluster
from benchmarks.faults.receiver import receiving
from benchmarks.faults.traffic import HANG_SECONDS, HOT, Traffic
from benchmarks.stage import county_with_fees
from duebook.embedded import embedded_postgresql
from models.db.database import Database
from models.db.migrate import migrate

ACCOUNTS = 12
CLERKS = 6
# Three times the connections of both API processes.
CROWD = 60
_CRASHES = ("postmaster", "backend", "postgresql")
# In this order, over and over. An outage also kills an API process while the database is down.
KILLS = ("worker", "outage", *_CRASHES, "api", *_CRASHES, "worker", *_CRASHES[:2])
# What ends a drill that would otherwise never end.
PATIENCE_SECONDS = 300
# Never used on loopback, but each client would spend time on making its own.
_TLS = ssl.create_default_context()
_HOOK = "mutation ($url: String!) { webhookEndpointCreate(input: {url: $url}) { secret } }"


async def drill(folder, kills, seed=1, *, crowd=True):
    """Run the drill. Return the figures, and what went wrong."""
    chance, began = random.Random(seed), time.monotonic()
    cluster = Cluster(folder, chance)
    async with AsyncExitStack() as stack:
        receiver = stack.enter_context(receiving())
        stack.callback(_stop, cluster)
        # Left before the first kill, so that this process is not the one that starts it again.
        with embedded_postgresql(cluster.data_dir) as url:
            await migrate(url)
            database = await stack.enter_async_context(Database.open(url, timeout=None))
            _, key = await county_with_fees(database, "drill", ACCOUNTS)
            await cluster.start()
        http = await stack.enter_async_context(_client(cluster.url))
        await _sign_in(http, key)
        traffic = Traffic(http, chance)
        receiver.secret = (await traffic.insist(_HOOK, url=receiver.url))["secret"]
        first_position = await database.value("select position from webhook_endpoint")

        run = _Run(cluster, traffic, database)
        async with asyncio.TaskGroup() as clients:
            for client in (traffic.biller, *[traffic.clerk] * CLERKS):
                clients.create_task(client())
            await run.recovery()
            for kind in itertools.cycle(KILLS):
                if run.kills.total() >= kills:
                    break
                await asyncio.sleep(chance.uniform(0.1, 1))
                await run.kill(kind)
            traffic.stopping = True
        if crowd:
            await run.crowd()
        await _until("The workers did not finish", lambda: _is_drained(database))
        stored = await audit.read(database, first_position)

    opening = {f"A{n}": 10 + n for n in range(ACCOUNTS)}
    problems = audit.problems(traffic.requests, opening, stored, receiver.messages)
    problems += traffic.problems + _logged_errors(cluster)
    figures = {
        "kills": dict(run.kills),
        "mutations": dict(Counter(request.outcome for request in traffic.requests)),
        "acknowledged": dict(traffic.acknowledged),
        "sent twice at once": traffic.repeats,
        "failures that clients saw": dict(traffic.failures),
        "events": len(stored.event_ids),
        "webhooks received": receiver.count,
        "deadlocks in PostgreSQL's log": _deadlocks(cluster),
        "longest, in seconds": {name: round(took, 2) for name, took in run.longest.items()},
        "seconds": round(time.monotonic() - began),
    }
    return figures, problems


class _Run:
    def __init__(self, cluster, traffic, database):
        self.cluster = cluster
        self.traffic = traffic
        self.database = database
        self.kills = Counter()
        self.longest = Counter()

    @contextmanager
    def _timing(self, name):
        began = time.monotonic()
        yield
        self.longest[name] = max(self.longest[name], time.monotonic() - began)

    async def kill(self, kind):
        if kind == "outage":
            await self._outage()
        with self._timing(f"recovery from {kind}"):
            if kind == "worker":
                await self.cluster.kill_worker()
            elif kind != "outage":
                getattr(self.cluster, f"kill_{kind}")()
            await self.recovery()
        self.kills.update(["postgresql", "api"] if kind == "outage" else [kind])

    async def recovery(self):
        """Wait until both API processes are back, and a new payment has gone through."""
        await asyncio.sleep(0.1)  # A signal takes a moment to arrive.
        await self._both_serving()
        async with asyncio.timeout(PATIENCE_SECONDS):
            await self.traffic.send(self.traffic.payment())
        await _until("/readyz did not recover", lambda: self._readyz_is(200))

    async def _both_serving(self):
        async def check():
            async with _client(self.cluster.url) as http:  # New connections, for a new process.
                await asyncio.gather(*(_status(http, "/healthz") for _ in range(4)))
                return self.cluster.are_serving()

        await _until("An API process did not come back", check)

    async def _readyz_is(self, status):
        return await _status(self.traffic.http, "/readyz") == status

    async def _outage(self):
        with self.cluster.outage():
            await _until("/readyz did not see the outage", lambda: self._readyz_is(503))
            self.cluster.kill_api()
            await asyncio.sleep(0.1)
            await self._both_serving()
            async with _client(self.cluster.url, self.traffic.http.headers) as http:
                for _ in range(10):
                    with self._timing("answer while the database is down"):
                        response = await http.post(
                            "/graphql", json={"query": "{ viewer { name } }"}
                        )
                    told = response.json()["errors"][0]["extensions"]
                    seen = told["code"], told.get("retryable")
                    seen += await _status(http, "/readyz"), await _status(http, "/healthz")
                    if seen != ("UNAVAILABLE", True, 503, 200):
                        self.traffic.problems.append(f"With the database down, a client saw {seen}")

    async def crowd(self):
        """Make every connection wait for a lock, so that the requests behind them must be turned away."""
        traffic, before = self.traffic, self.traffic.failures["UNAVAILABLE"]

        async def is_shedding():
            return traffic.failures["UNAVAILABLE"] - before >= CROWD * 2 // 3

        async with asyncio.TaskGroup() as clients, self.database.transaction() as db:
            await db.execute(
                "select from account where number = any(:hot) order by id for update", hot=HOT
            )
            with self._timing("refusal by a full pool"):
                for _ in range(CROWD):
                    clients.create_task(traffic.send(traffic.payment()))
                await _until("A full pool turned nobody away", is_shedding)


def _client(url, headers=None):
    limits = httpx.Limits(max_connections=None)
    return httpx.AsyncClient(
        base_url=url,
        headers=headers,
        timeout=HANG_SECONDS,
        limits=limits,
        trust_env=False,
        verify=_TLS,
    )


async def _sign_in(http, key):
    form = {"grant_type": "client_credentials", "client_id": key.key.api_id}
    response = await http.post("/oauth/token", data=form | {"client_secret": key.secret})
    http.headers["Authorization"] = f"Bearer {response.json()['access_token']}"


async def _status(http, path):
    try:
        return (await http.get(path)).status_code
    except httpx.TransportError:
        return None


async def _until(failure, check):
    ends = time.monotonic() + PATIENCE_SECONDS
    while not await check():
        assert time.monotonic() < ends, failure
        await asyncio.sleep(0.2)


async def _is_drained(database):
    return await database.value(
        """
        select not exists (select from bill_run where status in ('QUEUED', 'RUNNING'))
            and not exists (select from audit_event where position is null)
            and (select position from webhook_endpoint) = (select max(position) from event)
            and not exists (select from webhook_delivery where status = 'PENDING')
        """
    )


def _stop(cluster):
    cluster.stop()
    # If no process could stop PostgreSQL on its way out, this does.
    with embedded_postgresql(cluster.data_dir):
        pass


def _logged_errors(cluster):
    """Find Duebook's own errors in the log. An outage is worth only a warning."""
    lines = [json.loads(line) for line in cluster.log.read_text().splitlines() if line[:1] == "{"]
    return [
        f"The log has an error: {line}"
        for line in lines
        if (line["logger"], line["level"]) == ("duebook", "error")
    ]


def _deadlocks(cluster):
    return (cluster.data_dir / "postgresql" / "log").read_text().count("deadlock detected")
