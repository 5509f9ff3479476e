"""`/metrics`, for Prometheus. With several processes, whichever answers speaks for them all."""

import asyncio
import hmac
import logging
import os
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    REGISTRY,
    Counter,
    Gauge,
    Histogram,
    Metric,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import Response

from auth.credentials import digest
from auth.errors import Unauthenticated
from gateways.shared.http import bearer_token
from models.db.database import Database
from models.db.gauges import GAUGES, DatabaseGauge

log = logging.getLogger("duebook")

# Where prometheus_client keeps each process's figures, if it is set before that is imported.
SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
SAMPLE_SECONDS = 1
READ_SECONDS = 2

_REQUESTS = Counter("duebook_http_requests", "Requests answered.", ["method", "route", "status"])
_DURATION = Histogram(
    "duebook_http_request_duration_seconds",
    "Time from a request's headers to the end of its answer.",
    ["method", "route"],
    buckets=(0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30),
)
_POOL = Gauge(
    "duebook_pool_connections", "Open database connections.", ["state"], multiprocess_mode="livesum"
)
_POOL_LIMIT = Gauge(
    "duebook_pool_max_connections", "Connections that may be open.", multiprocess_mode="livesum"
)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return _REQUESTS.labels(method, route, status), _DURATION.labels(method, route)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    requests, duration = _series(method, route, status)
    requests.inc()
    duration.observe(seconds)


def _sample(database: Database) -> None:
    idle = database.pool.get_idle_size()
    _POOL.labels("idle").set(idle)
    _POOL.labels("busy").set(database.pool.get_size() - idle)
    _POOL_LIMIT.set(database.pool.get_max_size())


@asynccontextmanager
async def sampling(database: Database) -> AsyncIterator[None]:
    """Keeps this process's pool figures current for the scrapes that another one answers."""

    async def keep_sampling() -> None:
        while True:
            _sample(database)
            await asyncio.sleep(SAMPLE_SECONDS)

    task = asyncio.create_task(keep_sampling())
    try:
        yield
    finally:
        task.cancel()


async def metrics(request: Request) -> Response:
    if (token := request.app.state.settings.metrics_token) is not None:
        _check_token(bearer_token(request), token)
    database = request.app.state.database
    _sample(database)
    scrape = _Scrape([*_process_metrics(), *await _database_metrics(database)])
    return Response(generate_latest(scrape), media_type=CONTENT_TYPE_LATEST)


def _check_token(given: str | None, token: str) -> None:
    if given is None:
        raise Unauthenticated("UNAUTHENTICATED", "Send 'Authorization: Bearer <metrics token>'.")
    # Digests have one length, so the time taken tells nothing of the token's either.
    if not hmac.compare_digest(digest(given), digest(token)):
        raise Unauthenticated("TOKEN_INVALID", "This is not the metrics token.")


@dataclass
class _Scrape(Collector):
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


def _process_metrics() -> Iterable[Metric]:
    folder = os.environ.get(SHARED_FOLDER_VARIABLE)
    if not folder:
        return REGISTRY.collect()
    # A process that died keeps its counts, but holds no connections.
    for file in Path(folder).glob("gauge_live*.db"):
        if not _is_running(int(file.stem.rpartition("_")[2])):
            file.unlink(missing_ok=True)
    collector: Any = multiprocess.MultiProcessCollector
    return list(collector(None, folder).collect())


def _is_running(pid: int) -> bool:
    try:
        if os.name == "posix":  # Elsewhere, signal 0 is more than a question.
            os.kill(pid, 0)
    except OSError:
        return False
    return True


async def _database_metrics(database: Database) -> list[Metric]:
    """A scrape matters most when the database is in trouble, so no failure here stops it."""
    found: list[Metric] = []
    up = False
    try:
        # The pool is used directly, so that watching does not add to the count of statements.
        async with database.pool.acquire(timeout=READ_SECONDS) as connection:
            up = await connection.fetchval("select true", timeout=READ_SECONDS)
            for gauge in GAUGES.values():
                found += await _read(connection, gauge)
    except Exception as error:
        log.warning("Cannot read metrics from the database: %r", error)
    description = "Whether this scrape got an answer from the database."
    return [GaugeMetricFamily("duebook_database_up", description, value=up), *found]


async def _read(connection: Any, gauge: DatabaseGauge) -> list[Metric]:
    family = GaugeMetricFamily(gauge.name, gauge.description, labels=gauge.labels)
    try:
        for *labels, value in await connection.fetch(gauge.sql, timeout=READ_SECONDS):
            family.add_metric([str(label) for label in labels], float(value or 0))
    except Exception as error:
        log.warning("Cannot read the gauge %s: %r", gauge.name, error)
        return []
    return [family]
