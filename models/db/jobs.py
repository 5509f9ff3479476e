"""Putting jobs on PgQueuer's queue, in the caller's transaction."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

from models.db.database import Queries, to_json
from models.db.gauges import database_gauge

database_gauge(
    "duebook_jobs",
    "Jobs that are due or running.",
    "select entrypoint, status::text, count(*) from pgqueuer where execute_after <= now() group by 1, 2",
    "kind",
    "status",
)


class _Driver:
    """As much of a PgQueuer driver as enqueueing uses."""

    def __init__(self, db: Queries) -> None:
        self.db = db

    async def fetch(self, sql: str, *arguments: Any) -> list[dict[str, Any]]:
        return [dict(record) for record in await self.db.run("fetch", sql, arguments)]


async def enqueue(
    db: Queries,
    kind: str,
    payloads: Sequence[Mapping[str, Any]],
    *,
    delay: timedelta = timedelta(0),
    once: bool = False,
) -> None:
    """With `once`, a job that is queued or running already is not added again."""
    from pgqueuer import Queries as Queue  # Slow to import, and most commands never do.

    if not payloads:
        return
    encoded = [to_json(payload) for payload in payloads]
    driver: Any = _Driver(db)
    await Queue(driver).enqueue(
        [kind] * len(encoded),
        list(encoded),
        [0] * len(encoded),
        [delay] * len(encoded),
        [f"{kind} {payload.decode()}" if once else None for payload in encoded],
        on_conflict="skip",
    )
