"""Makes connections, to PostgreSQL itself or to a pooler such as PgBouncer.

In transaction mode a pooler gives each transaction whichever session is free, so nothing that
lives in a session can be relied on: neither a prepared statement nor LISTEN.

`_keep_alive` is the one use of asyncpg's internals.
"""

import socket
from typing import Any

import asyncpg

CACHED_STATEMENTS = 512
# asyncpg, unlike libpq, sets no keepalive, and would wait for ever on a host that has vanished.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class Connector:
    """Makes the connections of one asyncpg pool. The first finds out what it is talking to."""

    def __init__(self, statement_cache: bool | None = None) -> None:
        self._statement_cache = statement_cache
        self.pooled: bool | None = None

    async def __call__(self, *arguments: Any, **options: Any) -> Any:
        [url] = arguments
        if self.pooled is None:
            self.pooled = await _is_pooled(url, options["timeout"])
        cache = not self.pooled if self._statement_cache is None else self._statement_cache
        size = CACHED_STATEMENTS if cache else 0
        connection = await asyncpg.connect(url, statement_cache_size=size, **options)
        _keep_alive(connection)
        return connection


def _keep_alive(connection: Any) -> None:
    link = connection._transport.get_extra_info("socket")
    if link is not None and link.family in (socket.AF_INET, socket.AF_INET6):
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def _is_pooled(url: str, timeout: float) -> bool:
    """A pooler must make up the process id in its greeting, since no one process will serve."""
    connection = await asyncpg.connect(url, timeout=timeout, statement_cache_size=0)
    try:
        serving: int = await connection.fetchval("select pg_backend_pid()", timeout=timeout)
        return serving != connection.get_server_pid()
    finally:
        connection.terminate()
