"""What the resolvers of one request share."""

from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import AsyncExitStack
from typing import Any, TypeAlias

import strawberry
from aiodataloader import DataLoader

from auth.caller import Caller
from auth.errors import RequestError
from billing.core.session import CallerContext
from models.db.json_rows import JsonSql

MAX_ROWS = 250_000

Batch = Callable[[CallerContext, list[Any]], Awaitable[Sequence[Any]]]


class Context:
    def __init__(
        self, signed_in: CallerContext | Exception, *, writes_raw_json: bool = False
    ) -> None:
        """Keep a failed sign-in for the fields that need a caller to raise, so introspection works."""
        self._committed = self._current = signed_in
        # Whether the answer's writer takes a `JsonRow` row's JSON as it is.
        self.writes_raw_json = writes_raw_json
        # `gql.query_cache` puts here those that were compiled for the document before.
        self.shapes: dict[Hashable, JsonSql | None] = {}
        self._loaders: dict[Hashable, DataLoader[Any, Any]] = {}
        self._rows_left = MAX_ROWS
        # Holds a dry run's transaction open while its result is read.
        self.dry_run = AsyncExitStack()

    @property
    def session(self) -> CallerContext:
        if isinstance(self._current, Exception):
            raise self._current
        return self._current

    @property
    def caller(self) -> Caller:
        return self.session.caller

    def load(self, name: Hashable, batch: Batch, key: Hashable) -> Awaitable[Any]:
        """Load `key` together with all the others that are wanted under `name`."""
        loader = self._loaders.get(name)
        if loader is None:
            session = self.session

            async def load_batch(keys: list[Any]) -> list[Any]:
                return list(await batch(session, keys))

            loader = self._loaders[name] = DataLoader(load_batch)
        return loader.load(key)

    def count_rows(self, count: int) -> None:
        """Refuse an answer with too many rows, since query cost only guesses a list's length."""
        self._rows_left -= count
        if self._rows_left < 0:
            message = f"The answer would hold more than {MAX_ROWS} rows. Ask for less at once."
            raise RequestError("QUERY_TOO_COMPLEX", message)

    def read_in(self, session: CallerContext, *, committed: bool) -> None:
        self._current = session
        self._loaders = {}
        if committed:
            self._committed = session

    async def reset(self) -> None:
        """Roll back the last dry run and forget what was loaded: before a mutation, and last."""
        self._current = self._committed
        self._loaders = {}
        await self.dry_run.aclose()


Info: TypeAlias = strawberry.Info[Context, Any]
