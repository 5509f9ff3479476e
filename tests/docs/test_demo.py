"""The demo, its GraphiQL page, and the examples in the docs, against one live server."""

import asyncio
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import httpx
import pytest
from emanifest import RcrainfoClient
from playwright.async_api import async_playwright, expect

from duebook.embedded import embedded_postgresql
from duebook.graphiql.page import example_tabs
from models.db.database import Database
from tests.conftest import serving
from tests.support.api import Api, error_code
from tests.support.manual import blocks
from tests.support.processes import ROOT, duebook, program, serve

pytestmark = pytest.mark.heavy

DOCS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def data_dir():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture(scope="module")
def demo(data_dir):
    with serve("--demo", "--data-dir", data_dir) as running:
        yield running
        assert duebook("verify", "--data-dir", data_dir).stdout == "The books are in order.\n"


@pytest.fixture
async def http(demo):
    async with httpx.AsyncClient(base_url=demo.url, timeout=60) as client:
        yield client


def problems(value):
    if isinstance(value, dict):
        own = value.get("errors") or value.get("userErrors") or []
        return [*own, *(found for item in value.values() for found in problems(item))]
    return [found for item in value for found in problems(item)] if isinstance(value, list) else []


async def test_the_demo_has_a_year_of_bills(demo, http):
    api = await Api.sign_in(http, *demo.keys()["municipal"])
    bills = (await api.account("bills { nodes { billDate } }", "WS-1001"))["bills"]["nodes"]
    assert len({bill["billDate"][:7] for bill in bills}) == 12


@pytest.mark.parametrize(
    "tab", example_tabs({}), ids=lambda tab: re.search(r"(?:query|mutation) (\w+)", tab["query"])[1]
)
async def test_each_tab_runs_as_it_stands_and_again(demo, http, tab):
    page = (await http.get("/graphql")).text
    served = json.loads(re.search(r"const \{ tabs, keys \} = (.*);", page)[1])["tabs"]
    tab = served[example_tabs({}).index(tab)]
    api = await Api.sign_in(http, *demo.keys()[json.loads(tab["headers"])["Demo-Key"]])
    for _ in range(2):
        response = await api.send(tab["query"])
        assert problems(response) == []
        assert all(response["data"].values())


def test_the_readmes_curl_lines_raise_bill_and_pay(demo):
    program("curl"), program("jq")
    [script] = [
        block for block in blocks((ROOT / "README.md").read_text(), "sh") if "curl" in block
    ]
    api_id, api_key = demo.keys()["municipal"]
    output = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script.replace("http://127.0.0.1:8000", demo.url)],
        env=os.environ | {"API_ID": api_id, "API_KEY": api_key},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert re.findall(r'"status": *"(\w+)"', output) == ["UNBILLED", "READY_FOR_PAYMENT", "PAID"]


@pytest.mark.parametrize(
    ("page", "key", "field"),
    [
        ("concepts.md", "municipal", "data"),
        ("amendments.md", "municipal", "uploadId"),
        ("emanifest.md", "emanifest", "billsInfo"),
    ],
)
async def test_the_curl_lines_of_a_page_get_their_answer(demo, http, tmp_path, page, key, field):
    program("curl"), program("jq")
    [script] = [
        block for block in blocks((ROOT / "docs" / page).read_text(), "sh") if "curl" in block
    ]
    api = await Api.sign_in(http, *demo.keys()[key])
    (tmp_path / "order.pdf").write_bytes(b"%PDF-1.7")
    token = {} if "TOKEN=" in script else {"TOKEN": api.token}
    process = await asyncio.create_subprocess_exec(
        *("bash", "-euo", "pipefail", "-c", script.replace("http://127.0.0.1:8000", demo.url)),
        env=os.environ | {"API_ID": api.key[0], "API_KEY": api.key[1]} | token,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
    )
    answer = json.loads((await process.communicate())[0])
    assert problems(answer) == []
    assert answer[field]


@pytest.mark.parametrize(
    "file", [f for f in DOCS if blocks(f.read_text(), "graphql")], ids=lambda f: f.name
)
async def test_the_graphql_examples_of_a_page_run_in_order(demo, http, file):
    for example in blocks(file.read_text(), "graphql"):
        named = re.match(r"# Demo key: (.+)", example)
        api = await Api.sign_in(http, *demo.keys()[named[1] if named else "municipal"])
        response = await api.send(example)
        assert problems(response) == [], example
        assert all(response["data"].values()), example


@pytest.mark.parametrize(
    "headers", [{"Host": "rebound.example"}, {"X-Forwarded-For": "203.0.113.9"}]
)
async def test_the_page_holds_keys_only_when_asked_for_on_loopback(http, headers):
    assert "dbk_" in (await http.get("/graphql")).text
    assert "dbk_" not in (await http.get("/graphql", headers=headers)).text


async def test_the_embedded_postgresql_of_a_server_flushes_each_commit(demo, data_dir):
    with embedded_postgresql(data_dir) as url:
        async with Database.open(url) as database:
            for setting in ("fsync", "synchronous_commit"):
                assert await database.value(f"show {setting}") == "on"


async def test_demo_keys_and_keys_made_with_them_work_only_with_demo(demo, http, data_dir):
    admin = await Api.sign_in(http, *demo.keys()["municipal"])
    clerk = await admin.as_role("CLERK")
    with embedded_postgresql(data_dir) as url:
        async with serving(url) as plain:
            assert "dbk_" not in (await plain.http.get("/graphql")).text
            for api in (admin, clerk):
                response = await Api(plain.http, api.token).send("{ viewer { name } }")
                assert error_code(response) == "TOKEN_INVALID"
                grant = {"grant_type": "client_credentials"}
                assert (await plain.http.post("/oauth/token", data=grant, auth=api.key)).is_error


async def test_graphiql_runs_a_tab_in_a_browser_on_a_closed_network(demo, http, data_dir):
    chromium, _ = program("chromium"), program("npm")
    assert "cdn.jsdelivr.net/npm/graphiql@" in (await http.get("/graphql")).text
    assert duebook("graphiql", "install", "--data-dir", data_dir).stdout == ""

    elsewhere = []

    async def only_the_demo(route):
        if route.request.url.startswith(demo.url):
            await route.continue_()
        else:
            elsewhere.append(route.request.url)
            await route.abort()

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium,
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"],
        )
        page = await browser.new_page(viewport={"width": 1640, "height": 860})
        await page.route("**", only_the_demo)
        await page.goto(f"{demo.url}/graphql")
        await expect(page.get_by_role("tab")).to_have_count(len(example_tabs({})))
        await expect(page.locator(".graphiql-editor-tool")).to_contain_text("Demo-Key")
        await page.click(".graphiql-execute-button")
        await expect(page.locator(".result-window")).to_contain_text("Station Bazaar Laundry")
        if screenshot := os.environ.get("DUEBOOK_TEST_SCREENSHOT"):
            await page.screenshot(path=screenshot)
        await page.get_by_role("tab").nth(1).click()
        await page.click(".graphiql-execute-button")
        await expect(page.locator(".result-window")).to_contain_text("receiptNumber")
        await browser.close()
    assert elsewhere == []


def test_epas_own_client_gets_a_bill_a_history_and_a_search(demo):
    address = f"{demo.url}/rcrainfo/rest/api/"

    class LoopbackClient(RcrainfoClient):
        # The client swaps any base URL without "https" in it for EPA's own host.
        base_url = property(lambda self: address, lambda self, value: None)

        def send(self, request, **options):
            assert request.url.startswith(address)
            return super().send(request, **options | {"allow_redirects": False})

    api_id, api_key = demo.keys()["emanifest"]
    with LoopbackClient(address, api_id=api_id, api_key=api_key) as client:
        client.trust_env = False
        assert client.base_url == address
        client.authenticate()
        assert client.is_authenticated

        site = "OHTESTTSDF003"
        history = client.get_billing_history(billing_account=site, start_month_year="07/2018")
        sent = [b for b in history.json()["billsInfo"] if b["billStatus"] == "SentToCollections"]
        # The later ones only carried the first one's debt.
        collected = min(sent, key=lambda bill: bill["billId"])
        bill = client.get_bill(billingAccount=site, billId=str(collected["billId"])).json()
        assert [item["amount"] for item in bill["billItems"]] == [bill["totalAmount"]] == [22]
        dates = {"startDate": "2019-01-01T00:00:00.000-0500", "endDate": bill["updatedDate"]}
        found = client.search_bill(billStatus="SendToCollections", **dates).json()
        assert {match["billId"] for match in found["bills"]} == {bill["billId"] for bill in sent}
