"""Real serving processes: their variables, shared metrics, logs, traces and shutdown."""

import asyncio
import json
import signal

import httpx
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.api import Api
from tests.support.loopback import AUDIENCE, http_server, local_issuer
from tests.support.metrics import scrape
from tests.support.processes import eventually, serve

TRACE_ID, PARENT_ID = "ab" * 16, "cd" * 8
METRICS_TOKEN = "a-token-for-prometheus"


def client(running):
    """A new connection for each request, so that any process may take it."""
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.AsyncClient(base_url=running.url, limits=limits, timeout=60)


@pytest.mark.heavy
async def test_two_processes_take_the_variables_share_their_metrics_and_log_json(server, city):
    with (
        local_issuer() as issuer,
        serve(
            DUEBOOK_DATABASE_URL=server.url,
            DUEBOOK_WORKERS="2",
            DUEBOOK_POOL_SIZE="3",
            DUEBOOK_ACCESS_LOG="true",
            DUEBOOK_METRICS_TOKEN=METRICS_TOKEN,
            DUEBOOK_OIDC_ISSUER=issuer.url,
            DUEBOOK_OIDC_AUDIENCE=AUDIENCE,
            DUEBOOK_OIDC_TENANT=city.tenant,
        ) as running,
    ):
        # Read as it is written, since a full pipe would stop the server.
        output = asyncio.create_task(asyncio.to_thread(running.process.stdout.read))
        async with client(running) as http:
            assert (await http.get("/metrics")).status_code == 401
            http.headers["Authorization"] = f"Bearer {METRICS_TOKEN}"

            async def reaches(series, value):
                async def check():
                    return (await scrape(http)).get(series) == value

                await eventually(check)

            await reaches(("duebook_pool_max_connections",), 6)
            user = Api(http, issuer.token({"roles": ["CLERK"]}))
            answers = await asyncio.gather(*(user.query("{ viewer { name } }") for _ in range(20)))
            assert answers == [{"name": "u1"}] * 20
            await reaches(("duebook_http_requests_total", "POST", "/graphql", "200"), 20)
            await http.get("/nowhere", headers={"X-Forwarded-For": "192.0.2.7"})
        running.process.terminate()
        lines = [json.loads(line) for line in (await output).splitlines()]
        assert running.process.wait() == 0
    assert [line["tenant"] for line in lines if line["route"] == "/graphql"] == [city.tenant] * 20
    assert METRICS_TOKEN not in str(lines)
    assert [line["client"] for line in lines if line["status"] == 404] == ["192.0.2.7"]


@pytest.mark.parametrize(("workers", "stop"), [(1, signal.SIGHUP), (2, signal.SIGTERM)])
@pytest.mark.heavy
async def test_a_payment_in_flight_is_finished_before_the_server_stops(server, city, workers, stop):
    await city.billed(WS_CHARGE=100)

    async def is_blocked():
        return await server.database.value(
            "select count(*) from pg_stat_activity"
            " where datname = current_database() and wait_event_type = 'Lock'"
        )

    with serve("--database-url", server.url, "--workers", workers) as running:
        async with client(running) as http, server.database.transaction() as db:
            await db.execute("lock table payment")
            payment = asyncio.create_task(Api(http, city.token).pay(100))
            await eventually(is_blocked)
            # A stopping server closes its idle connections, which shows that the signal arrived.
            reader, writer = await asyncio.open_connection("127.0.0.1", http.base_url.port)
            writer.write(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            await reader.readuntil(b"}")
            running.process.send_signal(stop)
            await reader.read()
            writer.close()
            assert not payment.done()
            await db.commit()
            assert (await payment)["amount"] == "100.00"
        assert (running.process.communicate(timeout=60)[0], running.process.returncode) == ("", 0)
    assert await city.standing() == (0, 0)


@pytest.mark.heavy
async def test_spans_join_the_callers_trace_hold_no_path_and_are_sent_before_exit(server, city):
    received = []

    def collect(path, body):
        received.append(body)
        return 200, b""

    with (
        http_server(collect) as collector,
        serve(
            "--database-url", server.url, "--traces-endpoint", f"{collector}/v1/traces"
        ) as running,
    ):
        async with client(running) as http:
            headers = city.headers | {"traceparent": f"00-{TRACE_ID}-{PARENT_ID}-01"}
            body = {"query": "query Me { viewer { name } }", "operationName": "Me"}
            await http.post("/graphql", json=body, headers=headers)
            await http.get("/graphiql/hunter2?key=hunter2")
        running.process.terminate()
        assert running.process.communicate(timeout=60)[0] == ""

    spans = {
        span.name: span
        for body in received
        for resource in ExportTraceServiceRequest.FromString(body).resource_spans
        for span in resource.scope_spans[0].spans
    }
    assert spans.keys() == {"GET /readyz", "POST /graphql", "GET /graphiql/{name}"}
    span = spans["POST /graphql"]
    assert (span.trace_id.hex(), span.parent_span_id.hex()) == (TRACE_ID, PARENT_ID)
    told = {each.key: each.value.string_value or each.value.int_value for each in span.attributes}
    assert (told["graphql.operation.name"], told["duebook.tenant"]) == ("Me", city.tenant)
    assert told["http.response.status_code"] == 200
    for secret in ("hunter2", city.token):
        assert secret.encode() not in b"".join(received)
