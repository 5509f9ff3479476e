"""Connections to PostgreSQL, and statements with named parameters."""

import asyncio
import re
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeVar, overload

import asyncpg
import orjson
from prometheus_client import Counter
from sqlalchemy import Select

from models.base import Row
from models.db.connector import Connector
from models.db.statements import Statement, as_select, compiled

R = TypeVar("R", bound=Row)

STATEMENT_TIMEOUT_SECONDS = 30.0
CONNECT_TIMEOUT_SECONDS = 5.0
STATEMENTS = Counter("duebook_sql_statements", "SQL statements sent to PostgreSQL.")

_LOST = (
    OSError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    # asyncpg's state after the server ends a session between two statements.
    asyncpg.InternalClientError,
    # A migration changed a table. asyncpg has dropped its caches, so the next try works.
    asyncpg.InvalidCachedStatementError,
    asyncpg.OutdatedSchemaCacheError,
)


class DatabaseUnavailable(Exception):
    """The database is down or too busy. The request can be sent again."""


class StatementTimeout(Exception):
    """A statement ran past the time limit and was cancelled."""


def to_json(value: object) -> bytes:
    return orjson.dumps(value, default=_decimal_text)


def _decimal_text(value: object) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    raise TypeError(f"{type(value).__name__} has no JSON form")


@lru_cache(maxsize=4096)
def _numbered(sql: str) -> tuple[str, tuple[str, ...]]:
    """Turn `:name` into asyncpg's `$1`, leaving casts alone."""
    names: dict[str, int] = {}

    def number(match: re.Match[str]) -> str:
        return f"${names.setdefault(match[1], len(names) + 1)}"

    return re.sub(r"(?<![:\w]):([a-z_]\w*)", number, sql), tuple(names)


class Queries:
    """Runs statements. Values travel only as parameters, never in the SQL text."""

    timeout: float | None

    def _borrow(self) -> AbstractAsyncContextManager[Any]:
        raise NotImplementedError

    async def _run(self, method: str, sql: Statement | str, params: Mapping[str, Any]) -> Any:
        if not isinstance(sql, str):
            found = compiled(sql)
            sql, params = found.sql, {**params, **found.values} if found.values else params
        text, names = _numbered(sql)
        return await self.run(method, text, [params[name] for name in names])

    async def run(self, method: str, text: str, arguments: Sequence[Any]) -> Any:
        """Call one of asyncpg's methods, with its own numbered parameters."""
        STATEMENTS.inc()
        async with self._borrow() as connection:
            try:
                return await getattr(connection, method)(text, *arguments, timeout=self.timeout)
            except (TimeoutError, asyncpg.QueryCanceledError) as error:
                raise StatementTimeout from error
            except _LOST as error:
                raise DatabaseUnavailable from error
            except asyncpg.InterfaceError as error:
                if isinstance(error, ValueError):  # A bad argument, not a lost connection.
                    raise
                raise DatabaseUnavailable from error

    async def execute(self, sql: Statement | str, /, **params: Any) -> None:
        await self._run("execute", sql, params)

    async def records(self, sql: Statement | str, /, **params: Any) -> list[Any]:
        records: list[Any] = await self._run("fetch", sql, params)
        return records

    async def value(self, sql: Statement | str, /, **params: Any) -> Any:
        records = await self.records(sql, **params)
        return records[0][0] if records else None

    async def column(self, sql: Statement | str, /, **params: Any) -> list[Any]:
        return [record[0] for record in await self.records(sql, **params)]

    @overload
    async def rows(self, statement: Select[R], /, **params: Any) -> list[R]: ...
    @overload
    async def rows(self, model: type[R], where: str, /, **params: Any) -> list[R]: ...
    async def rows(self, source: Any, where: str | None = None, /, **params: Any) -> list[Any]:
        """Return the light rows of a `select()` of one table. A condition in SQL text is deprecated."""
        statement = as_select(source, where)
        model = compiled(statement).model
        return [model.of(record) for record in await self.records(statement, **params)]


class Connection(Queries):
    """One connection in a transaction. Concurrent callers take turns."""

    def __init__(self, raw: Any, timeout: float | None) -> None:
        self.raw = raw
        self.timeout = timeout
        self._turn = asyncio.Lock()
        self.ended = False

    @asynccontextmanager
    async def _borrow(self) -> AsyncIterator[Any]:
        async with self._turn:
            if self.ended:  # A task that outlived the transaction: the connection is another's now.
                raise DatabaseUnavailable("The transaction has ended.")
            yield self.raw

    async def commit(self) -> None:
        try:
            status = await self.run("execute", "commit", ())
        except StatementTimeout as error:  # It may have committed, so the client must ask again.
            raise DatabaseUnavailable from error
        if status != "COMMIT":  # PostgreSQL raises nothing when it rolls back instead.
            raise RuntimeError("A statement failed, and its error was ignored.")


class Database(Queries):
    """A pool. Each statement run on it commits by itself."""

    def __init__(self, pool: Any, timeout: float | None) -> None:
        self.pool = pool
        self.timeout = timeout

    @classmethod
    @asynccontextmanager
    async def open(
        cls,
        url: str,
        *,
        size: int = 10,
        timeout: float | None = STATEMENT_TIMEOUT_SECONDS,
        statement_cache: bool | None = None,
    ) -> AsyncIterator["Database"]:
        async with asyncpg.create_pool(
            url,
            min_size=0,  # So that a process can start while the database is down.
            max_size=size,
            timeout=CONNECT_TIMEOUT_SECONDS,
            connect=Connector(statement_cache),
            init=_prepare_connection,
            reset=_keep_session,
            server_settings={"application_name": "duebook"},
        ) as pool:
            yield cls(pool, timeout)

    @asynccontextmanager
    async def _borrow(self) -> AsyncIterator[Any]:
        try:
            raw = await self.pool.acquire(timeout=CONNECT_TIMEOUT_SECONDS)
        except (*_LOST, asyncpg.InterfaceError, asyncpg.PostgresError) as error:
            raise DatabaseUnavailable from error
        try:
            yield raw
        finally:
            with suppress(*_LOST, asyncpg.InterfaceError):  # The pool closes such a connection.
                await self.pool.release(raw)

    @asynccontextmanager
    async def transaction(self, *first: str, snapshot: bool = False) -> AsyncIterator[Connection]:
        """Open a transaction that rolls back unless it is committed.

        The statements in `first` share the round trip of `begin`, so they take no parameters.
        """
        mode = "repeatable read read only" if snapshot else "read committed"
        async with self._borrow() as raw:
            connection = Connection(raw, self.timeout)
            try:
                await connection.execute("; ".join((f"begin isolation level {mode}", *first)))
                yield connection
            finally:
                if _in_transaction(raw):
                    with suppress(DatabaseUnavailable):  # A lost session has rolled back.
                        await connection.execute("rollback")
                connection.ended = True


def _in_transaction(raw: Any) -> bool:
    try:
        return bool(raw.is_in_transaction())
    except asyncpg.InterfaceError:  # The pool already took back a connection that was lost.
        return False


async def _prepare_connection(connection: Any) -> None:
    # Binary, because asyncpg cannot decode a row value that holds a text-format column.
    await connection.set_type_codec(
        "jsonb",
        schema="pg_catalog",
        format="binary",
        # A str is JSON already, as it is to asyncpg's own codec and so to PgQueuer.
        encoder=lambda value: b"\x01" + (value.encode() if type(value) is str else to_json(value)),
        decoder=lambda data: orjson.loads(data[1:]),
    )


async def _keep_session(connection: Any) -> None:
    """Skip the pool's usual reset, which would waste a round trip: nothing sets session state."""
