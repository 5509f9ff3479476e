"""The programs in examples/, and subscriptions from the manual and from GraphiQL."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from playwright.async_api import async_playwright, expect

from duebook.graphiql import assets
from tests.conftest import serving
from tests.support.processes import ROOT, program, serve
from tests.support.sockets import connected, listening
from tests.support.waiting import until

pytestmark = pytest.mark.heavy

[SUBSCRIPTION] = re.findall(r"```gql\n(.*?)```", (ROOT / "docs/events.md").read_text(), re.DOTALL)


@pytest.fixture(scope="module")
async def server(new_database):
    """A database apart, since the live server sends webhooks."""
    async with serving(await new_database(migrated=True)) as running:
        yield running


@pytest.fixture(scope="module")
def live(server):
    with serve("--database-url", server.url, "--allow-targets", "127.0.0.1") as running:
        yield running


def run(*command, cwd, **environment):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


def keys(api, prefix=""):
    return {f"{prefix}API_ID": api.key[0], f"{prefix}API_KEY": api.key[1]}


async def test_the_typescript_client_takes_an_amendment_from_options_to_approval(
    live, city, tmp_path
):
    npm = program("npm")
    built = shutil.ignore_patterns("node_modules", "dist", "generated")
    folder = shutil.copytree(ROOT / "examples/typescript", tmp_path / "examples/ts", ignore=built)
    shutil.copy(ROOT / "schema.graphql", tmp_path)
    run(npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", cwd=folder)
    run(npm, "run", "build", cwd=folder)

    await city.billed(WS_CHARGE=100)
    both = keys(await city.as_role("WS_CEMP")) | keys(
        await city.as_role("WS_APPROVER"), "APPROVER_"
    )
    start = (npm, "start", "--silent", "--", "WS", "C1", "-25.50")
    output = run(*start, cwd=folder, DUEBOOK_URL=live.url, **both)
    [amendment] = (await city.query("{ amendments { nodes { number } } }"))["nodes"]
    assert output == [
        "C1 owes 100.00",
        f"{amendment['number']} is IN_WORKFLOW",
        f"{amendment['number']} is CONSUMED",
        "The bill now asks for 74.50",
    ]


async def test_the_python_partner_uploads_demands_and_hears_of_each(live, city):
    command = (sys.executable, "partner.py", "demands.csv")
    output = run(*command, cwd=ROOT / "examples/python", DUEBOOK_URL=live.url, **keys(city))
    assert sorted(output) == [
        "Uploaded 2 demands",
        "demand.created PARTNER-1 441.00",
        "demand.created PARTNER-2 180.50",
    ]
    assert await city.query("{ webhookEndpoints { totalCount } }") == {"totalCount": 0}


async def test_the_manuals_subscription_hears_of_what_another_process_did(live, city):
    async with connected(live.url, city) as socket:
        await socket.subscribe(SUBSCRIPTION)
        await city.billed(WS_CHARGE=100)
        event = await socket.event()
    assert event["subject"] == {"status": "READY_FOR_PAYMENT", "amountDue": "100.00"}


async def test_graphiql_runs_a_subscription(server, city, tmp_path):
    chromium, _ = program("chromium"), program("npm")
    assert await asyncio.to_thread(assets.install, tmp_path)
    async with (
        serving(server.url, assets_dir=tmp_path) as other,
        listening(other) as url,
        async_playwright() as playwright,
    ):

        async def subscribers():
            return len(other.app.state.watcher._interests)

        browser = await playwright.chromium.launch(
            executable_path=chromium,
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"],
        )
        page = await browser.new_page()
        await page.goto(f"{url}/graphql")
        for editor, text in (
            (".graphiql-query-editor .CodeMirror", SUBSCRIPTION),
            (
                ".graphiql-editor-tool .graphiql-editor:not(.hidden) .CodeMirror",
                json.dumps(city.headers),
            ),
        ):
            await page.locator(editor).evaluate("(e, text) => e.CodeMirror.setValue(text)", text)
        # GraphiQL saves the text once it has parsed it.
        await until(lambda: page.evaluate("localStorage['graphiql:query']"), SUBSCRIPTION)
        await page.click(".graphiql-execute-button")
        await until(subscribers, 1)
        await city.billed(WS_CHARGE=100)
        await expect(page.locator(".result-window")).to_contain_text("100.00", timeout=45_000)
        await page.click(".graphiql-execute-button")
        await until(subscribers, 0)
        await browser.close()
