"""What an operator relies on: errors, logs, metrics and traces."""

import io
import json
import logging
import re

import pytest
from starlette.responses import StreamingResponse

from auth.errors import Forbidden, RequestError, Unauthenticated
from auth.throttle import RateLimited
from billing.errors import Code, Refusal
from duebook.logs import JsonFormatter, redact
from gateways.shared.http import HttpError, session_of
from models.db import gauges
from models.db.database import DatabaseUnavailable, StatementTimeout
from tests.conftest import serving
from tests.support.metrics import scrape

PORTAL = "https://pay.example.org"
ROUTE = "/try/{name}/{secret}"
FAILURES = {
    "expired": (Unauthenticated("TOKEN_EXPIRED", "Expired."), 401, "TOKEN_EXPIRED"),
    "forbidden": (Forbidden("No."), 403, "FORBIDDEN"),
    "request": (RequestError("ODD", "Odd."), 400, "ODD"),
    "http": (HttpError(413, "BODY_TOO_LARGE", "Large."), 413, "BODY_TOO_LARGE"),
    "absent": (Refusal(Code.NOT_FOUND, "No such bill.", "id"), 404, "NOT_FOUND"),
    "refused": (Refusal(Code.DUPLICATE, "Twice.", "rows", 2), 422, "DUPLICATE"),
    "limited": (RateLimited("Slower.", 1.2), 429, "RATE_LIMITED"),
    "down": (DatabaseUnavailable(), 503, "UNAVAILABLE"),
    "slow": (StatementTimeout(), 504, "TIMEOUT"),
    "bug": (KeyError("private detail"), 500, "INTERNAL_ERROR"),
}


async def failing(request):
    name = request.path_params["name"]
    if name == "echo":
        await session_of(request)
        raise ValueError(request.headers["authorization"])

    async def half():
        yield b"half"
        raise OSError("disk")

    if name == "half":
        return StreamingResponse(half())
    raise FAILURES[name][0]


@pytest.fixture(scope="module")
async def http(server):
    async with serving(server.url, access_log=True, cors_origins=[PORTAL]) as running:
        running.app.add_route(ROUTE, failing)
        yield running.http


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, "duebook")
    stream = io.StringIO()
    handler = logging.StreamHandler(stream)
    handler.setFormatter(JsonFormatter())
    logging.getLogger("duebook").addHandler(handler)
    yield lambda: [json.loads(line) for line in stream.getvalue().splitlines()]
    logging.getLogger("duebook").removeHandler(handler)


@pytest.mark.parametrize("name", FAILURES)
async def test_what_a_route_raises_becomes_json_that_a_browser_can_read(http, name):
    response = await http.get(f"/try/{name}/x", headers={"Origin": PORTAL})
    assert (response.status_code, response.json()["code"]) == FAILURES[name][1:]
    assert response.json().keys() >= {"message", "errorId", "errorDate"}
    assert response.headers.get("retry-after") == {"limited": "2", "down": "5"}.get(name)
    assert ("www-authenticate" in response.headers) == (name == "expired")
    assert response.headers["access-control-allow-origin"] == PORTAL
    assert "private detail" not in response.text


async def test_a_refusal_names_its_field(http):
    errors = (await http.get("/try/refused/x")).json()["userErrors"]
    assert errors == [{"code": "DUPLICATE", "field": ["rows", "2"], "message": "Twice."}]


async def test_an_unknown_route_or_method_gets_the_same_form(http):
    assert (await http.get("/nowhere")).json()["code"] == "NOT_FOUND"
    response = await http.get("/oauth/token")
    assert (response.json()["code"], response.headers["allow"]) == ("METHOD_NOT_ALLOWED", "POST")


async def test_an_answer_that_fails_half_way_is_never_completed(http, logged):
    with pytest.raises(OSError, match="disk"):
        await http.get("/try/half/x")
    assert "disk" in logged()[0]["exception"]


async def test_an_error_is_logged_with_its_request_and_caller_but_no_token(http, city, logged):
    response = await http.get("/try/echo/x", headers=city.headers)
    error, access = logged()
    assert (error["level"], error["errorId"]) == ("error", response.json()["errorId"])
    assert error["exception"].endswith("ValueError: Bearer [secret]")
    for line in (error, access):
        assert line["requestId"] == response.headers["x-request-id"]
        assert (line["tenant"], line["caller"]) == (city.tenant, city.key[0])


async def test_logs_and_metrics_name_the_route_but_never_the_path_or_query(http, logged):
    await http.get("/try/forbidden/hunter2?key=hunter2")
    await http.request("HUNTER2", "/hunter2")
    seen = [(line["method"], line["route"], line["status"]) for line in logged()]
    assert seen == [("GET", ROUTE, 403), ("OTHER", "unmatched", 404)]
    assert "hunter2" not in f"{logged()} {await scrape(http)}".lower()


async def test_a_graphql_request_is_logged_by_its_operation_and_error(http, logged):
    body = {"query": "query Me { viewer { name } }", "operationName": "Me"}
    await http.post("/graphql", json=body)
    [line] = logged()
    assert (line["operation"], line["errorCode"]) == ("Me", "UNAUTHENTICATED")


async def test_requests_are_not_logged_unless_asked_for(server, logged):
    await server.http.get("/healthz")
    assert logged() == []


async def test_a_proxys_request_id_is_kept_only_if_it_is_plain(http):
    async def answered(given):
        return (await http.get("/healthz", headers={"X-Request-Id": given})).headers["x-request-id"]

    assert await answered("edge-17") == "edge-17"
    made = {await answered(given) for given in ('a "b"', "x" * 65, "")}
    assert [bool(re.fullmatch("[0-9a-f]{32}", id)) for id in made] == [True] * 3


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"/auth/id/dbk_{'a1' * 32}?x", "/auth/id/[secret]?x"),
        ("got eyJhbGciOiJSUzI1NiJ9.e30.c2ln-_ here", "got [secret] here"),
        ("postgres://me:hunter2@db/books", "postgres://[secret]@db/books"),
        ("?password=hunter2&a=1", "?password=[secret]&a=1"),
    ],
)
def test_what_looks_like_a_secret_is_removed_from_a_log_line(text, shown):
    assert redact(text) == shown


async def test_requests_and_the_pool_are_measured(server):
    before = await scrape(server.http)
    for _ in range(3):
        await server.http.get("/readyz")
    async with server.database.transaction(), server.database.transaction():
        after = await scrape(server.http)
    for series in (
        ("duebook_http_requests_total", "GET", "/readyz", "200"),
        ("duebook_http_request_duration_seconds_count", "GET", "/readyz"),
    ):
        assert after[series] - before.get(series, 0) == 3
    assert after["duebook_pool_connections", "busy"] == 2
    assert after[("duebook_pool_max_connections",)] == 10


async def test_a_database_gauge_is_read_at_each_scrape_and_a_broken_one_is_left_out(server, city):
    sql = f"""select service, count(*) from demand d join tenant t on t.id = d.tenant_id
        where t.code = '{city.tenant}' group by 1"""
    gauges.database_gauge("test_broken", "Fails.", "select 1 / 0")
    gauges.database_gauge("test_demands", "Demands.", sql, "service")
    try:
        for count in (1, 2):
            await city.demand(f"C{count}", WS_CHARGE=1)
            found = await scrape(server.http)
            assert (found["test_demands", "WS"], ("test_broken",) in found) == (count, False)
        again = await scrape(server.http)
        assert again[("duebook_sql_statements_total",)] == found[("duebook_sql_statements_total",)]
    finally:
        del gauges.GAUGES["test_broken"], gauges.GAUGES["test_demands"]


async def test_with_a_metrics_token_nothing_else_opens_the_metrics(server, city, logged):
    token = "a-token-for-prometheus"
    async with serving(server.url, metrics_token=token, access_log=True) as guarded:
        for header in (None, token, f"Bearer {token[:-1]}", f"Bearer {token}x", b"Bearer \xff"):
            headers = {"Authorization": header} if header else {}
            refused = await guarded.http.get("/metrics", headers=headers)
            assert (refused.status_code, "duebook_" in refused.text) == (401, False), header
        assert (await guarded.http.get("/metrics", headers=city.headers)).status_code == 401
        answer = await guarded.http.get("/metrics", headers={"Authorization": f"Bearer {token}"})
        assert "duebook_database_up 1.0" in answer.text
        assert (await guarded.http.get("/readyz")).status_code == 200
    assert [line["status"] for line in logged()] == [401] * 6 + [200] * 2
    assert token[:-1] not in f"{logged()} {guarded.app.state.settings!r}"


async def test_metrics_still_answer_without_the_database(server):
    async with serving(server.url) as running:
        assert (await scrape(running.http))[("duebook_database_up",)] == 1
        await running.database.pool.close()
        assert (await scrape(running.http))[("duebook_database_up",)] == 0
