"""Everything through PgBouncer in transaction mode, with fewer sessions than clients."""

import asyncio
import io
import os
import subprocess
import tempfile
from pathlib import Path

import asyncpg
import pytest

from billing.ledger.verify import verify
from duebook.worker import JobKind, Lane, working
from models.db import backup
from models.db.database import Database
from models.db.jobs import enqueue
from tests.conftest import serving
from tests.support.api import Api
from tests.support.processes import eventually, program
from tests.support.waiting import until

SETTINGS = """
[databases]
* = host={host} port={port} user={user} {password}
[pgbouncer]
unix_socket_dir = {folder}
listen_addr =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""


@pytest.fixture(scope="module")
async def pooled(postgresql, new_database):
    """Makes databases, and gives their URLs by way of PgBouncer."""
    command = program("/usr/sbin/pgbouncer")
    direct = await asyncpg.connect(postgresql)
    address, login = direct._addr, direct._params
    await direct.close()
    host, port = address.split("/.s.PGSQL.") if isinstance(address, str) else address
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), None
        if os.geteuid() == 0:  # It refuses to run as root, and must reach PostgreSQL's socket.
            user = Path(host).stat().st_uid if isinstance(address, str) else 65534  # noqa: ASYNC240
            os.chown(folder, user, -1)
        password = f"password={login.password}" if login.password else ""
        settings = folder / "pgbouncer.ini"
        settings.write_text(
            SETTINGS.format(host=host, port=port, user=login.user, password=password, folder=folder)
        )
        process = await asyncio.create_subprocess_exec(
            command, "--quiet", settings, user=user, stdin=subprocess.DEVNULL
        )

        async def is_listening():
            assert process.returncode is None
            return (folder / ".s.PGSQL.6432").exists()

        async def create():
            database = (await new_database()).partition("?")[0].rpartition("/")[2]
            return f"postgresql://{login.user}@/{database}?host={folder}&port=6432"

        try:
            await eventually(is_listening)
            yield create
        finally:
            process.terminate()
            await process.wait()


@pytest.mark.heavy
async def test_migrations_the_api_backup_and_restore_need_no_direct_connection(pooled):
    async with serving(await pooled()) as server:
        api = await server.tenant()
        numbers = [f"C{n}" for n in range(8)]
        await asyncio.gather(*(api.billed(number, WS_CHARGE=100) for number in numbers))
        await asyncio.gather(*(api.pay(30, number, key=number) for number in numbers * 2))
        await api.pay(5, dry_run=True)
        await api.advance("2026-08-01T00:00:00Z")
        assert await asyncio.gather(*map(api.standing, numbers)) == [(70, 0)] * 8
        assert await verify(server.database) == []
        file = io.BytesIO()
        await backup.write(server.database, file)
    url = await pooled()
    await backup.restore(url, file)
    async with serving(url) as copy:
        assert await Api(copy.http, api.token).standing() == (70, 0)


@pytest.mark.heavy
async def test_a_worker_finds_its_jobs_and_leaves_nothing_in_a_session(pooled):
    seen = []

    async def note(database, payload):
        seen.append(payload["n"])

    async with serving(await pooled()) as server:
        database = server.database
        async with working(server.url, [Lane(2, [JobKind("note", note)])]):
            for n in range(2):
                await enqueue(database, "note", [{"n": n}])
                await until(lambda: database.value("select count(*) from pgqueuer"), 0)
            async with (
                database.transaction() as one,
                database.transaction() as two,
                database.transaction() as three,
            ):
                for session in (one, two, three):
                    assert await session.column("select pg_listening_channels()") == []
                    assert await session.column("select name from pg_prepared_statements") == []
    assert seen == [0, 1]


async def test_statements_stay_prepared_on_a_direct_connection_unless_that_is_turned_off(server):
    for choice, kept in ((None, 1), (False, 0)):
        async with Database.open(server.url, statement_cache=choice) as database:
            assert await database.value("select count(*) from pg_prepared_statements") == kept
