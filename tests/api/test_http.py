"""The transport, its limits, and its errors."""

import json
import logging

import pytest
from graphql import get_introspection_query

from gql import context
from models.db.database import Database, StatementTimeout
from tests.support.api import Api, demand_input, error_code

GRAPHQL_RESPONSE = "application/graphql-response+json"
JSON = {"Content-Type": "application/json"}
CREATE = """mutation ($amount: Money!) { demandCreate(input: {service: "WS", consumerCode: "C1",
    periodFrom: "2026-04-01", periodTo: "2026-04-30", lines: [{taxHead: "WS_CHARGE", amount: $amount}]
}) { demand { amount } userErrors { code } } }"""


async def post(api, body, **headers):
    return await api.http.post("/graphql", content=body, headers=api.headers | JSON | headers)


async def with_amount(api, amount, *, literal):
    if literal:
        return await api.send(CREATE.replace("($amount: Money!)", "").replace("$amount", amount))
    body = f'{{"query": {json.dumps(CREATE)}, "variables": {{"amount": {amount}}}}}'
    return (await post(api, body)).json()


@pytest.mark.parametrize("literal", [True, False])
@pytest.mark.parametrize(
    ("amount", "read"),
    [
        ("123456789012345.67", "123456789012345.67"),
        ("0.1", "0.10"),
        ("12", "12.00"),
        ("1.5e2", "150.00"),
        ('"-0.00"', "0.00"),
        ('"1.500"', "1.50"),
    ],
)
async def test_money_is_read_exactly(city, amount, read, literal):
    response = await with_amount(city, amount, literal=literal)
    assert response["data"]["demandCreate"]["demand"] == {"amount": read}


@pytest.mark.parametrize("literal", [True, False])
@pytest.mark.parametrize(
    "amount",
    [
        '"NaN"',
        '"Infinity"',
        "NaN",
        '"1,000"',
        '"1_0"',
        '"\\u0661"',
        '""',
        "true",
        "1e999999",
        "[1]",
    ],
)
async def test_what_is_not_an_amount_is_refused(city, amount, literal):
    response = await with_amount(city, amount, literal=literal)
    assert (error_code(response), "data" in response) == ("INVALID_REQUEST", False)


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("", 400),
        ("{", 400),
        (b"\xff\xfe\xfd", 400),
        ("[]", 400),
        ("{}", 400),
        ('{"query": 1}', 400),
        ('{"query": "{ __typename }", "variables": []}', 400),
        ('{"query": "{ __typename }", "operationName": "Missing"}', 400),
        ("[" * 100_000, 400),
        (" " * (1024 * 1024 + 1), 413),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_bad_body_gets_a_clear_error(city, body, status):
    response = await post(city, body)
    assert response.status_code == status
    assert error_code(response.json()) in ("INVALID_REQUEST", "BODY_TOO_LARGE")


async def test_a_streamed_body_is_cut_off_at_the_limit(city):
    sent = 0

    async def endless():
        nonlocal sent
        while sent < 100:
            sent += 1
            yield b" " * 100_000

    assert (await post(city, endless())).status_code == 413
    assert sent == 11


async def test_a_lone_surrogate_is_refused_by_field(city):
    query = (
        "mutation ($i: AccountCreateInput!) { accountCreate(input: $i) { userErrors { field } } }"
    )
    body = json.dumps({"query": query, "variables": {"i": {"number": "A", "name": "\ud800"}}})
    payload = (await post(city, body)).json()["data"]["accountCreate"]
    assert payload["userErrors"] == [{"field": ["input", "name"]}]


async def test_get_runs_queries_but_no_mutation(city):
    async def get(query):
        return await city.http.get("/graphql", params={"query": query}, headers=city.headers)

    assert (await get("{ viewer { name } }")).json() == {"data": {"viewer": {"name": "admin"}}}
    assert (
        await get('mutation { clockAdvance(input: {to: "2030-01-01T00:00Z"}) { now } }')
    ).status_code == 405


@pytest.mark.parametrize(
    ("accept", "answered"),
    [
        ("*/*", "application/json"),
        ("application/json, Application/GraphQL-Response+JSON", GRAPHQL_RESPONSE),
        (f"{GRAPHQL_RESPONSE}, application/json;q=0.9", GRAPHQL_RESPONSE),
        (f"{GRAPHQL_RESPONSE};q=0.5, application/json", "application/json"),
        (f"{GRAPHQL_RESPONSE}; q=0", "application/json"),
    ],
)
async def test_the_answer_has_the_media_type_that_the_client_prefers(city, accept, answered):
    response = await post(city, '{"query": "{ nothing }"}', Accept=accept)
    assert response.headers["content-type"] == f"{answered}; charset=utf-8"
    assert response.status_code == (400 if answered == GRAPHQL_RESPONSE else 200)


@pytest.mark.parametrize(
    ("content_type", "status"),
    [
        ('Application/JSON; charset="UTF-8"', 200),
        ("application/json; charset=latin-1", 415),
        ("application/jsonp", 415),
        ("text/plain", 415),
    ],
)
async def test_a_body_must_be_json_in_utf_8(city, content_type, status):
    response = await post(city, '{"query": "{ __typename }"}', **{"Content-Type": content_type})
    assert response.status_code == status


def nested(depth):
    return (
        "{ bills(first: 1) { nodes { "
        + "account { latestBill { " * depth
        + "id"
        + " } }" * (depth + 1)
        + " }"
    )


FRAGMENT_BOMB = "{ ...F0 } fragment F40 on Query { viewer { name } }" + "".join(
    f" fragment F{n} on Query {{ ...F{n + 1} ...F{n + 1} }}" for n in range(40)
)
TWO_PAGES = "query ($n: Int = 500) { bills(first: 500) { nodes { billItems(first: $n) { nodes { id } } } } }"


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        (nested(9), "deeper than 20"),
        ("{ a " * 2000 + "}" * 2000, "deeper than 20"),
        ("{" + " ".join(f"a{n}: __typename" for n in range(101)) + "}", "101 aliases"),
        ("{" + " __typename" * 10_000 + "}", "more than 10000 tokens"),
        (TWO_PAGES, "cost is 251001"),
        (FRAGMENT_BOMB, "cost is"),
    ],
    ids=["depth", "stack", "aliases", "tokens", "cost", "fragments"],
)
async def test_a_query_past_a_limit_is_refused_before_it_runs(city, query, reason):
    response = await city.send(query)
    assert (error_code(response), "data" in response) == ("QUERY_TOO_COMPLEX", False)
    assert reason in response["errors"][0]["message"]


async def test_a_query_within_the_limits_runs(city):
    assert await city.query(nested(8)) == {"nodes": []}
    assert await city.query(TWO_PAGES, n=100) == {"nodes": []}


async def test_plain_lists_that_outgrow_their_guessed_cost_are_stopped(city, monkeypatch):
    monkeypatch.setattr(context, "MAX_ROWS", 30)
    await city.do("demandCreateMany", "id", demands=[demand_input(COUNTER_FEE=1)] * 6)
    await city.fetch()
    response = await city.send(
        "{ bills { nodes { dues { demand { bill { dues { amount } } } } } } }"
    )
    assert error_code(response) == "QUERY_TOO_COMPLEX"


async def test_the_standard_introspection_query_passes_without_a_token(server):
    query = get_introspection_query(
        specified_by_url=True, directive_is_repeatable=True, input_value_deprecation=True
    )
    assert (await Api(server.http).query(query))["queryType"]["name"] == "Query"


async def test_an_unexpected_error_is_masked_and_logged_under_its_id(own_server, caplog):
    api = await own_server.tenant()
    await own_server.database.execute("alter table demand_line rename to elsewhere")
    with caplog.at_level(logging.ERROR):
        [error] = (await api.send_mutation("demandCreate", **demand_input(WS_CHARGE=1)))["errors"]
    assert error["extensions"]["code"] == "INTERNAL_ERROR"
    assert "demand_line" not in json.dumps(error)
    assert error["extensions"]["errorId"] in caplog.text
    assert "demand_line" in caplog.text
    assert await api.account("id") is None


async def test_a_statement_past_the_timeout_is_cancelled_and_its_connection_reused(server):
    async with Database.open(server.url, size=1, timeout=0.2) as database:
        with pytest.raises(StatementTimeout):
            async with database.transaction() as db:
                await db.value("select pg_sleep(60)")
        database.timeout = None
        assert await database.value("select 1") == 1


async def test_health_routes_answer(server):
    for route in ("/healthz", "/readyz"):
        assert (await server.http.get(route)).json() == {"status": "ok"}
