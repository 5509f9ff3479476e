"""Finds the database that a command was pointed at, and makes it ready."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import asyncpg
from sqlalchemy.exc import DBAPIError

from duebook.embedded import embedded_postgresql
from duebook.errors import CommandError
from models.db.database import Database, DatabaseUnavailable
from models.db.migrate import UnusableDatabase, migrate

T = TypeVar("T")

DEFAULT_DATA_DIR = Path(".duebook")


@dataclass(frozen=True)
class Storage:
    data_dir: Path | None
    database_url: str | None

    @property
    def assets_dir(self) -> Path:
        return (self.data_dir or DEFAULT_DATA_DIR).expanduser().resolve() / "graphiql"

    @contextmanager
    def running(self, *, create: bool = True) -> Iterator[str]:
        """Yields the URL of a running database, as it is."""
        data_dir = self.data_dir or DEFAULT_DATA_DIR
        if not (create or self.database_url or (data_dir.expanduser() / "postgresql").is_dir()):
            raise CommandError(f"{data_dir} holds no database. Give --data-dir or --database-url.")
        given = self.database_url
        with nullcontext(given) if given else embedded_postgresql(data_dir) as url:
            yield url

    @contextmanager
    def ready(self, *, create: bool = True) -> Iterator[str]:
        """Yields the URL of a running, migrated database."""
        with self.running(create=create) as url:
            with reaching_database():
                asyncio.run(migrate(url))
            yield url

    def run(self, work: Callable[[Database], Awaitable[T]], *, create: bool = False) -> T:
        with self.ready(create=create) as url:
            return run_on(url, work)


def run_on(url: str, work: Callable[[Database], Awaitable[T]]) -> T:
    """Commands may run for as long as they need, so there is no statement timeout."""

    async def run() -> T:
        async with Database.open(url, timeout=None) as database:
            return await work(database)

    return asyncio.run(run())


@contextmanager
def reaching_database() -> Iterator[None]:
    """Says in one line why the block could not use the database."""
    try:
        try:
            yield
        except DatabaseUnavailable as error:
            raise error.__cause__ or error from None
    except UnusableDatabase as error:
        raise CommandError(str(error)) from None
    except DBAPIError as error:
        raise CommandError(f"Cannot use the database: {_first_line(error.orig)}") from None
    except ValueError:
        # The parser's own message may quote the password.
        message = "The database URL is not of the form postgres://user:password@host:port/name."
        raise CommandError(message) from None
    except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        raise CommandError(f"Cannot reach the database: {_first_line(error)}") from None


def _first_line(error: BaseException | None) -> str:
    return (str(error) or "it did not answer in time").splitlines()[0]
