"""`migrate` keeps PgQueuer's tables up with PgQueuer."""

import asyncio

import asyncpg
import pytest
from pgqueuer import Queries

from models.db.migrate import migrate

# As an earlier PgQueuer left it: without a column, an index and one of the statuses.
OLDER = """
    comment on table pgqueuer is null;
    alter table pgqueuer drop column headers;
    drop index pgqueuer_unique_dedupe_key;
    alter type pgqueuer_status rename value 'picked' to 'taken'"""


@pytest.fixture
async def queue(new_database):
    """A migrated database's URL, and a connection to it."""
    url = await new_database(migrated=True)
    connection = await asyncpg.connect(url)
    yield url, connection
    await connection.close()


async def still_to_do(connection):
    return (await Queries.from_asyncpg_connection(connection).plan_upgrade()).statements


async def test_concurrent_starts_upgrade_an_older_queue_and_keep_its_jobs(queue):
    url, connection = queue
    await Queries.from_asyncpg_connection(connection).enqueue("waiting", b"{}")
    await connection.execute(OLDER)
    assert len(await still_to_do(connection)) >= 3
    await asyncio.gather(*(migrate(url) for _ in range(3)))
    assert await still_to_do(connection) == ()
    assert await connection.fetchval("select array_agg(entrypoint) from pgqueuer") == ["waiting"]


@pytest.mark.parametrize("first_start", [False, True], ids=["marked", "as 0.1.0 left it"])
async def test_a_start_with_nothing_to_upgrade_does_not_wait_for_a_busy_queue(queue, first_start):
    url, connection = queue
    if first_start:
        await connection.execute("comment on table pgqueuer is null")
    name = await connection.fetchval("select current_database()")
    await connection.execute(f"alter database {name} set lock_timeout = 1")
    async with connection.transaction():
        await Queries.from_asyncpg_connection(connection).enqueue("uncommitted", b"{}")
        await migrate(url)
    assert await connection.fetchval("select obj_description('pgqueuer'::regclass, 'pg_class')")


async def test_an_older_process_leaves_a_newer_queue_alone(queue):
    url, connection = queue
    await connection.execute(f"{OLDER}; comment on table pgqueuer is 'PgQueuer 10.0.0'")
    before = await still_to_do(connection)
    await migrate(url)
    assert await still_to_do(connection) == before != ()
