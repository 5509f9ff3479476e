"""A service's update URL, played by a server that the test starts on loopback."""

import asyncio
import json
from urllib.parse import parse_qsl, urlsplit

import pytest

from billing.ledger.verify import verify
from gateways.outbound import update_urls
from tests.conftest import serving
from tests.support.api import error_code, lines
from tests.support.digit import Digit
from tests.support.loopback import http_server

TOMORROW = "2026-07-02T10:00:00+05:30"


class Module:
    """The revenue module of WS. Each call runs `work` on the test's loop, then gives `status`."""

    def __init__(self):
        self.loop = asyncio.get_running_loop()
        self.calls, self.status, self.work = [], 200, None

    def answer(self, path, body):
        self.calls.append((dict(parse_qsl(urlsplit(path).query)), json.loads(body)))
        if self.work:
            asyncio.run_coroutine_threadsafe(self.work(), self.loop).result(30)
        return self.status, b"{}"

    async def serve(self, api):
        """Gives C1 a bill of 100 that has expired."""
        setting = f'name = "Water"\nupdate_url = "{self.url}/update?key=secret"'
        await api.configure(('name = "Water"', setting))
        self.demand = await api.demand(WS_CHARGE=100)
        self.bill = await api.fetch()
        assert (await api.fetch())["id"] == self.bill["id"]
        await api.advance(TOMORROW)
        assert self.calls == []


@pytest.fixture(scope="module")
async def narrow(server):
    """With one connection, a call that held it would starve the module's own requests."""
    async with serving(server.url, allow_targets=["127.0.0.1"], pool_size=1) as running:
        yield running


@pytest.fixture
async def module():
    module = Module()
    with http_server(module.answer) as module.url:
        yield module


@pytest.fixture
async def city(narrow, module):
    api = await narrow.tenant()
    await module.serve(api)
    yield api
    assert await verify(narrow.database, api.tenant) == []


@pytest.mark.parametrize("over_rest", [False, True])
async def test_the_new_bill_has_what_the_module_added(city, module, over_rest):
    penalty = lines(WS_TIME_PENALTY=10)
    module.work = lambda: city.do("demandUpdate", id=module.demand["id"], lines=penalty)
    for _ in range(2):
        bill = await (Digit(city).fetch() if over_rest else city.fetch())
        assert str(bill["totalAmount"]) == "110.00"
        assert bill["id"] != module.bill["id"]
    [(criteria, body)] = module.calls
    expected = {"tenantId": city.tenant, "businessService": "WS", "consumerCodes": "C1"}
    assert criteria == expected | {"key": "secret"}
    assert city.token not in str(body["RequestInfo"])


@pytest.mark.parametrize("status", [500, 302])
async def test_a_failed_call_changes_nothing_and_the_next_fetch_tries_again(city, module, status):
    module.status = status
    assert await city.refused("billFetch", accountNumber="C1") == ("UPDATE_URL_FAILED", "")
    code, message = await Digit(city).refused("bill/_fetchbill", demandId=module.demand["id"])
    assert code == "UPDATE_URL_FAILED"
    assert f"answered {status}" in message
    assert "secret" not in message
    module.status = 200
    assert (await city.fetch())["id"] != module.bill["id"]
    assert len(module.calls) == 3


async def test_a_private_url_is_not_called_unless_the_operator_allows_it(tenant, module):
    api = await tenant()
    await module.serve(api)
    [error] = (await api.attempt("billFetch", accountNumber="C1"))["userErrors"]
    assert "private or reserved" in error["message"]
    assert module.calls == []


async def test_a_dry_run_a_replay_and_a_stranger_call_nothing(city, module):
    await city.do("billFetch", accountNumber="C1", dry_run=True)
    await city.do("accountCreate", number="C2", name="Neighbour")
    neighbour = await city.as_role("CITIZEN", accounts=["C2"])
    assert (await neighbour.refused("billFetch", accountNumber="C1"))[0] == "NOT_FOUND"
    reader = await city.as_role("WS_APPROVER", "SW_CEMP")
    assert error_code(await reader.send_mutation("billFetch", accountNumber="C1")) == "FORBIDDEN"
    response = await Digit(reader).send("bill/_fetchbill", demandId=module.demand["id"])
    assert (response.status_code, module.calls) == (403, [])

    first = await city.do("billFetch", accountNumber="C1", key="once")
    await city.advance("2026-07-03T10:00:00+05:30")
    assert (await city.do("billFetch", accountNumber="C1", key="once"))["id"] == first["id"]
    assert len(module.calls) == 1


async def test_a_paid_bill_is_not_replaced_and_so_calls_nothing(city, module):
    await city.pay(100)
    assert (await city.fetch(), module.calls) == (None, [])


async def test_a_fetch_by_the_module_gets_the_expired_bill(city, module, monkeypatch):
    monkeypatch.setattr(update_urls, "WAIT_SECONDS", 0)
    seen = []

    async def fetch_back():
        seen.append(await city.attempt("billFetch", accountNumber="C1"))

    module.work = fetch_back
    assert (await city.fetch())["id"] != module.bill["id"]
    [inner] = seen
    assert inner["bill"]["id"] == module.bill["id"]
    assert [warning["code"] for warning in inner["warnings"]] == ["UPDATE_IN_PROGRESS"]


async def test_a_fetch_during_anothers_call_waits_for_the_same_new_bill(city, module, monkeypatch):
    monkeypatch.setattr(update_urls, "WAIT_SECONDS", 60)
    take, refused = update_urls._Claims.take, asyncio.Event()

    async def watched(claims, accounts):
        if not (taken := await take(claims, accounts)):
            refused.set()
        return taken

    monkeypatch.setattr(update_urls._Claims, "take", watched)
    module.work = refused.wait
    first, second = await asyncio.gather(city.fetch(), Digit(city).fetch())
    assert first["id"] == second["id"] != module.bill["id"]
    assert len(module.calls) == 1


async def test_a_module_that_fetches_after_its_timeout_is_not_called_again(
    city, module, monkeypatch
):
    own_key, given_up = await city.as_role("WS_CEMP"), asyncio.Event()
    module.work = given_up.wait
    with monkeypatch.context() as patch:
        patch.setattr(update_urls, "TIMEOUT_SECONDS", 0.2)
        patch.setattr(update_urls, "WAIT_SECONDS", 0)
        [error] = (await city.attempt("billFetch", accountNumber="C1"))["userErrors"]
        assert "within 0.2 seconds" in error["message"]
        given_up.set()
        assert (await own_key.fetch())["id"] == module.bill["id"]
    assert (await city.fetch())["id"] != module.bill["id"]


async def test_the_claim_of_a_process_that_died_lapses(city, module, narrow):
    await narrow.database.execute(
        "insert into update_call (id, tenant_id, account_id, actor_id, lapses_at, timed_out)"
        " select a.id, a.tenant_id, a.id, 'gone', '2000-01-01', false"
        " from account a join tenant t on t.id = a.tenant_id where t.code = :code",
        code=city.tenant,
    )
    assert (await city.fetch())["id"] != module.bill["id"]
    assert len(module.calls) == 1
