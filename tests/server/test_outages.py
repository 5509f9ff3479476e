"""What asyncpg and PgQueuer do when the database fails, each at an exact point."""

import asyncio
import contextlib
import socket
from datetime import timedelta
from types import SimpleNamespace

import asyncpg
import httpx
import pytest

from billing.core.perform import transact
from billing.core.session import system_session
from duebook import worker
from duebook.app import create_app
from duebook.errors import CommandError
from duebook.queue import Queue
from duebook.settings import Settings
from duebook.storage import reaching_database
from duebook.worker import JobKind, Lane, working
from models.db import database as databases
from models.db.connector import _keep_alive
from models.db.database import Database, DatabaseUnavailable
from models.db.jobs import enqueue
from tests.conftest import serving
from tests.support.api import Api, error_code
from tests.support.waiting import until


async def test_a_job_that_fails_while_the_queue_is_unreachable_runs_again_at_once(
    own_server, monkeypatch
):
    runs = []

    async def interrupted(database, payload):
        runs.append(payload)
        if len(runs) == 1:
            raise DatabaseUnavailable

    async def unreachable(*arguments):
        raise ConnectionRefusedError

    monkeypatch.setattr(Queue, "retry_job", unreachable)
    monkeypatch.setattr(worker, "HEARTBEAT_TIMEOUT", timedelta(minutes=10))
    await enqueue(own_server.database, "chunk", [{}])
    async with working(own_server.url, [Lane(2, [JobKind("chunk", interrupted)])]):
        await until(lambda: own_server.database.value("select count(*) from pgqueuer"), 0)
    assert len(runs) == 2


async def test_a_process_starts_while_the_database_is_down_and_says_so():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        app = create_app(
            Settings(database_url=f"postgres://me@127.0.0.1:{closed.getsockname()[1]}/x")
        )
        async with (
            app.router.lifespan_context(app),
            httpx.AsyncClient(
                transport=httpx.ASGITransport(app), base_url="http://localhost"
            ) as http,
        ):
            assert [(await http.get(path)).status_code for path in ("/healthz", "/readyz")] == [
                200,
                503,
            ]
            [error] = (await Api(http, "dbt_9999999999_" + "0" * 64).send("{ viewer { name } }"))[
                "errors"
            ]
    assert (error["extensions"]["code"], error["extensions"]["retryable"]) == ("UNAVAILABLE", True)


async def test_a_full_pool_turns_requests_away_and_their_keys_stay_free(server, city, monkeypatch):
    await city.billed(WS_CHARGE=100)
    async with serving(server.url, pool_size=1) as small:
        api = Api(small.http, city.token)
        payment = {"accountNumber": "C1", "amount": "1", "method": "CASH"}
        async with small.database.transaction():
            with monkeypatch.context() as impatient:
                impatient.setattr(databases, "CONNECT_TIMEOUT_SECONDS", 0.05)
                crowd = (
                    api.send_mutation("paymentCreate", key=f"k{n}", **payment) for n in range(20)
                )
                assert {error_code(each) for each in await asyncio.gather(*crowd)} == {
                    "UNAVAILABLE"
                }
        await api.pay(1, key="k0")
    assert await city.standing() == (99, 0)


async def test_a_transaction_that_postgresql_rolled_back_is_not_acknowledged(server):
    async with server.database.transaction() as db:
        with contextlib.suppress(asyncpg.DivisionByZeroError):
            await db.execute("select 1 / 0")
        with pytest.raises(RuntimeError, match="its error was ignored"):
            await db.commit()


async def test_a_deadlock_that_outlasts_its_retries_is_retryable(server, city):
    async def deadlocking(tx):
        await tx.db.execute("do $$ begin raise deadlock_detected; end $$")

    session = await system_session(server.database, city.tenant, "test")
    with pytest.raises(DatabaseUnavailable):
        await transact(session, deadlocking)


async def test_a_column_added_under_a_running_server_costs_only_retries(own_server):
    api = await own_server.tenant()
    await api.billed(WS_CHARGE=100)
    await api.pay(1)
    await own_server.database.execute(
        "alter table account add note text; alter table payment add note text;"
        " alter table demand_line add note text"
    )
    payment = {"accountNumber": "C1", "amount": "9", "method": "CASH", "key": "k"}
    for _ in range(10):
        if "errors" not in (answer := await api.send_mutation("paymentCreate", **payment)):
            break
        assert error_code(answer) == "UNAVAILABLE"
    assert await api.standing() == (90, 0)


async def test_a_list_of_any_length_is_one_parameter(server):
    """PostgreSQL takes 32,767 parameters in a statement, and 8,000 bytes in a notification."""
    async with server.database.transaction() as db:
        await enqueue(db, "many", [{}] * 33_000 + [{"text": "x" * 9000}])
        assert await db.value("select count(*) from pgqueuer where entrypoint = 'many'") == 33_001


async def test_losing_the_session_of_a_dry_run_does_not_spoil_its_answer(server, city, monkeypatch):
    execute = databases.Connection.execute

    async def losing(self, sql, /, **params):
        if sql == "rollback":
            sql = "select pg_terminate_backend(pg_backend_pid())"
        await execute(self, sql, **params)

    await city.billed(WS_CHARGE=100)
    with monkeypatch.context() as patched:
        patched.setattr(databases.Connection, "execute", losing)
        assert (await city.pay(5, dry_run=True))["amount"] == "5.00"
    assert await city.standing() == (100, 0)


async def test_a_wrong_database_name_is_told_as_such_by_a_command_that_does_not_migrate(server):
    url = server.url.replace("/duebook_test_", "/absent_")
    with pytest.raises(CommandError, match="does not exist"), reaching_database():
        async with Database.open(url) as database:
            await database.value("select 1")


async def test_a_tcp_connection_probes_a_silent_host():
    with socket.create_server(("127.0.0.1", 0)) as host:
        _, writer = await asyncio.open_connection(*host.getsockname())
        _keep_alive(SimpleNamespace(_transport=writer.transport))
        link = writer.get_extra_info("socket")
        assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        writer.close()
