"""Tells a pooler, such as PgBouncer, from PostgreSQL itself.

In transaction mode a pooler gives each transaction whichever session is free, so nothing that
lives in a session can be relied on: neither a prepared statement nor LISTEN.
"""

from typing import Any

import asyncpg

CACHED_STATEMENTS = 512


class Connector:
    """Makes the connections of one asyncpg pool. The first finds out what it is talking to."""

    def __init__(self, statement_cache: bool | None = None) -> None:
        self._statement_cache = statement_cache
        self.pooled: bool | None = None

    async def __call__(self, url: str, **options: Any) -> Any:
        if self.pooled is None:
            self.pooled = await _is_pooled(url, options["timeout"])
        cache = not self.pooled if self._statement_cache is None else self._statement_cache
        return await asyncpg.connect(url, statement_cache_size=CACHED_STATEMENTS * cache, **options)


async def _is_pooled(url: str, timeout: float) -> bool:
    """A pooler must make up the process id in its greeting, since no one process will serve."""
    connection = await asyncpg.connect(url, timeout=timeout, statement_cache_size=0)
    try:
        serving: int = await connection.fetchval("select pg_backend_pid()", timeout=timeout)
        return serving != connection.get_server_pid()
    finally:
        connection.terminate()
