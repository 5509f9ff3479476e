"""Brings a database up to the schema that this code expects."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import asyncpg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, NullPool, text
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.util import await_

from models.db.database import CONNECT_TIMEOUT_SECONDS

T = TypeVar("T")

OLDEST_POSTGRESQL = 15
_MIGRATION_LOCK = 1  # Below every tenant's id, which is its own lock's key.


class UnusableDatabase(Exception):
    """The database answers, but this code cannot run on it."""


async def migrate(url: str) -> None:
    await with_connection(url, upgrade)


async def with_connection(url: str, work: Callable[[Connection], T]) -> T:
    """Run `work` in one transaction, on the kind of connection that Alembic needs."""
    engine = create_async_engine(
        "postgresql+asyncpg://",
        poolclass=NullPool,
        connect_args={
            # asyncpg reads ordinary libpq URLs, `sslmode` included; SQLAlchemy's parser does not.
            "async_creator_fn": lambda: asyncpg.connect(
                url, timeout=CONNECT_TIMEOUT_SECONDS, statement_cache_size=0
            ),
            # Only unnamed statements are safe through a pooler.
            "prepared_statement_name_func": lambda: "",
            "prepared_statement_cache_size": 0,
        },
    )
    async with engine.begin() as connection:
        return await connection.run_sync(work)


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
    if connection.scalar(text("select to_regclass('pgqueuer')")) is None:
        # PgQueuer defines its own tables, in one script that only the driver itself can run.
        from pgqueuer.adapters.persistence.qb import QueryBuilderEnvironment

        raw: Any = connection.connection.driver_connection
        await_(raw.execute(QueryBuilderEnvironment().build_install_query()))
