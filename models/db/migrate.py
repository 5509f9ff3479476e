"""Brings a database up to the schema that this code expects."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import asyncpg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, NullPool, text
from sqlalchemy.engine import AdaptedConnection
from sqlalchemy.ext.asyncio import create_async_engine

from models.db import queue_schema
from models.db.database import CONNECT_TIMEOUT_SECONDS

T = TypeVar("T")

OLDEST_POSTGRESQL = 15
_MIGRATION_LOCK = 1  # Below every tenant's id, which is its own lock's key.


class UnusableDatabase(Exception):
    """The database answers, but this code cannot run on it."""


class _Unnamed(asyncpg.Connection):
    """Prepares only unnamed statements, since no others are safe through a pooler."""

    async def prepare(self, query: str, **options: Any) -> Any:
        options["name"] = ""
        return await super().prepare(query, **options)


async def migrate(url: str) -> None:
    """Upgrade Duebook's tables, and then PgQueuer's, which can take a second transaction."""

    def work(connection: Connection) -> bool:
        upgrade(connection)
        return on_driver(connection, queue_schema.upgrade)

    while not await with_connection(url, work):
        pass


async def with_connection(url: str, work: Callable[[Connection], T]) -> T:
    """Run `work` in one transaction, on the kind of connection that Alembic needs."""
    engine = create_async_engine(
        "postgresql+asyncpg://",
        poolclass=NullPool,
        # asyncpg reads ordinary libpq URLs, `sslmode` included; SQLAlchemy's parser does not.
        async_creator=lambda: asyncpg.connect(
            url, timeout=CONNECT_TIMEOUT_SECONDS, statement_cache_size=0, connection_class=_Unnamed
        ),
    )
    async with engine.begin() as connection:
        return await connection.run_sync(work)


def on_driver(connection: Connection, work: Callable[..., Awaitable[T]], *arguments: Any) -> T:
    """Await `work(raw, *arguments)`, where `raw` is asyncpg's connection under this one."""
    adapted = cast(AdaptedConnection, connection.connection.dbapi_connection)
    return adapted.run_async(lambda raw: work(raw, *arguments))


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    location = str(Path(__file__).parents[1] / "migrations")
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def known_versions(connection: Connection) -> set[str]:
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    return {script.revision for script in scripts.walk_revisions()}


def lock_schema(connection: Connection) -> str | None:
    """The schema's version, which nobody else can change until the transaction ends."""
    version = int((connection.dialect.server_version_info or (0,))[0])
    if version < OLDEST_POSTGRESQL:
        raise UnusableDatabase(
            f"This is PostgreSQL {version}; Duebook needs {OLDEST_POSTGRESQL} or later."
        )
    if (encoding := connection.scalar(text("show server_encoding"))) != "UTF8":
        raise UnusableDatabase(f"The database's encoding is {encoding}; Duebook needs UTF8.")
    connection.execute(text(f"select pg_advisory_xact_lock({_MIGRATION_LOCK})"))
    current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in known_versions(connection):
        raise UnusableDatabase(
            f"The database is at schema version {current}, newer than this Duebook;"
            " upgrade Duebook."
        )
    return current


def upgrade(connection: Connection, version: str = "head") -> None:
    lock_schema(connection)
    command.upgrade(alembic_config(connection), version)
    on_driver(connection, queue_schema.install)
