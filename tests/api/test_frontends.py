"""What browsers and GraphQL clients rely on: CORS, persisted queries, compression, the audit."""

import hashlib
import json
import shutil
import subprocess

import pytest
from pydantic import ValidationError
from starlette.responses import StreamingResponse

from duebook.http import persisted
from duebook.settings import Options
from tests.conftest import serving
from tests.support.api import error_code
from tests.support.processes import ROOT, program, serve

PORTAL = "https://pay.example.org"
VIEWER = "query Me { viewer { name } }"
ADMIN = {"data": {"viewer": {"name": "admin"}}}
LARGE = {"query": "{ __schema { types { name description } } }"}


@pytest.fixture(scope="module")
async def portal(server):
    origins = ["HTTPS://Pay.example.org:443/"]
    async with serving(server.url, cors_origins=origins, compression=False) as running:
        yield running.http


async def allowed_origins(http, origin):
    """What a preflight and the request itself each tell the browser."""
    asks = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    preflight = await http.options("/graphql", headers={"Origin": origin} | asks)
    request = await http.post("/graphql", json={"query": VIEWER}, headers={"Origin": origin})
    return [each.headers.get("access-control-allow-origin") for each in (preflight, request)]


async def test_only_a_listed_origin_may_read_answers(portal, server):
    assert await allowed_origins(portal, PORTAL) == [PORTAL, PORTAL]
    for other in ("http://pay.example.org", f"{PORTAL}.example.net", f"{PORTAL}:8443", "null"):
        assert await allowed_origins(portal, other) == [None, None]
    assert await allowed_origins(server.http, PORTAL) == [None, None]


async def test_a_listed_origin_can_read_errors_and_their_headers_but_sends_no_cookies(portal):
    headers = (await portal.get("/nowhere", headers={"Origin": PORTAL})).headers
    assert "Retry-After, X-Request-Id" in headers["access-control-expose-headers"]
    assert "access-control-allow-credentials" not in headers


@pytest.mark.parametrize("origin", ["*", "null", "https://*.example.org", f"{PORTAL}/app"])
def test_an_origin_is_one_site_without_a_path(origin):
    with pytest.raises(ValidationError, match="no path and no wildcard"):
        Options(cors_origins=[origin])


async def test_large_answers_are_compressed_for_those_who_ask(server, portal):
    async def post(http, body, accepted):
        return await http.post("/graphql", json=body, headers={"Accept-Encoding": accepted})

    packed, plain = [
        await post(server.http, LARGE, how) for how in ("br, gzip;q=0.5", "gzip;q=0.0")
    ]
    assert (packed.headers["content-encoding"], packed.json()) == ("gzip", plain.json())
    assert int(packed.headers["content-length"]) < len(plain.content) / 2
    small = await post(server.http, {"query": "{ __typename }"}, "gzip")
    for response in (
        plain,
        small,
        await post(server.http, LARGE, "identity"),
        await post(portal, LARGE, "gzip"),
    ):
        assert "content-encoding" not in response.headers


@pytest.mark.parametrize(("kind", "encoding"), [("text/csv", "gzip"), ("application/pdf", None)])
async def test_a_streamed_download_arrives_whole_and_is_not_compressed_twice(
    server, kind, encoding
):
    async def download(request):
        return StreamingResponse(iter([b"a,b\n", b"1,2\n" * 500]), media_type=kind)

    async with serving(server.url) as running:
        running.app.add_route("/download", download)
        response = await running.http.get("/download")
    assert response.headers.get("content-encoding") == encoding
    assert response.text == "a,b\n" + "1,2\n" * 500


def hashed(query):
    digest = hashlib.sha256(query.encode()).hexdigest()
    return {"persistedQuery": {"version": 1, "sha256Hash": digest}}


async def send(api, extensions, **body):
    body = {"extensions": extensions, **body}
    return await api.http.post("/graphql", json=body, headers=api.headers)


async def is_kept(api, query):
    return "PersistedQueryNotFound" not in (await send(api, hashed(query))).text


async def get(api, query):
    params = {"extensions": json.dumps(hashed(query)), "variables": ""}
    return await api.http.get("/graphql", params=params, headers=api.headers)


async def test_a_hash_stands_for_a_query_once_both_were_sent(city):
    miss = await send(city, hashed(VIEWER))
    assert (miss.status_code, error_code(miss.json())) == (200, "PERSISTED_QUERY_NOT_FOUND")
    assert miss.json()["errors"][0]["message"] == "PersistedQueryNotFound"
    assert (await send(city, hashed(VIEWER), query=VIEWER)).json() == ADMIN
    assert (await send(city, hashed(VIEWER))).json() == ADMIN
    assert (await get(city, VIEWER)).json() == ADMIN


async def test_the_documented_hash_is_that_of_its_query(city):
    page = (ROOT / "docs" / "frontends.md").read_text()
    extensions = json.loads(page.split("```json")[1].split("```")[0])["extensions"]
    await send(city, extensions, query="{ __typename }")
    assert (await send(city, extensions)).json() == {"data": {"__typename": "Query"}}


async def test_a_persisted_query_runs_as_its_caller_and_stays_in_its_tenant(city, tenant):
    await send(city, hashed(VIEWER), query=VIEWER)
    clerk = await city.as_role("CLERK")
    assert (await get(clerk, VIEWER)).json() == {"data": {"viewer": {"name": "CLERK"}}}
    assert not await is_kept(await tenant(), VIEWER)


async def test_a_persisted_mutation_does_not_run_by_get(city):
    mutation = 'mutation { clockAdvance(input: {to: "2027-01-01T00:00Z"}) { now } }'
    await send(city, hashed(mutation), query=mutation)
    response = await get(city, mutation)
    assert (response.status_code, response.headers["allow"]) == (405, "POST")


@pytest.mark.parametrize(
    "extension",
    [
        hashed(VIEWER)["persistedQuery"],
        hashed("{ __typename }")["persistedQuery"] | {"version": 2},
        {"version": 1, "sha256Hash": 7},
        "text",
    ],
    ids=["another query's hash", "version", "hash", "shape"],
)
async def test_a_bad_persisted_query_is_refused_and_not_kept(city, extension):
    response = await send(city, {"persistedQuery": extension}, query="{ __typename }")
    assert (response.status_code, "persistedQuery" in response.text) == (400, True)
    assert not await is_kept(city, VIEWER)


@pytest.mark.parametrize("query", ["{ nothing }", VIEWER + " " * 100_000], ids=["invalid", "long"])
async def test_an_invalid_or_very_long_query_is_not_kept(city, query):
    await send(city, hashed(query), query=query)
    assert not await is_kept(city, query)


@pytest.mark.parametrize(("limit", "value"), [("MAX_QUERIES", 2), ("MAX_BYTES", 40)])
async def test_the_query_unused_for_longest_makes_room(city, monkeypatch, limit, value):
    monkeypatch.setattr(persisted, limit, value)
    a, b, c = (f"{{ {alias}: __typename }}" for alias in "abc")
    for query in (a, b):
        await send(city, hashed(query), query=query)
    await get(city, a)
    await send(city, hashed(c), query=c)
    assert [await is_kept(city, query) for query in (a, b, c)] == [True, False, True]


@pytest.mark.heavy
def test_the_graphql_over_http_audit_passes_in_full(server, tmp_path):
    npm, node = program("npm"), program("node")
    folder = shutil.copytree(ROOT / "tests" / "audit", tmp_path / "audit")
    install = [npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund"]
    subprocess.run(install, cwd=folder, check=True, timeout=120)
    with serve("--database-url", server.url) as running:
        audit = [node, "audit.js", f"{running.url}/graphql"]
        results = json.loads(subprocess.check_output(audit, cwd=folder, timeout=120))
    assert {result["name"].split()[0] for result in results} == {"MUST", "SHOULD", "MAY"}
    assert [result for result in results if result["status"] != "ok"] == []
