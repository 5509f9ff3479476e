"""Webhooks, sent only to receivers on loopback that the tests start."""

import asyncio
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from standardwebhooks import WebhookVerificationError

from duebook.jobs import lanes
from duebook.settings import WorkerOptions
from duebook.worker import working
from gateways.outbound import client as outbound
from gateways.outbound.webhooks import dispatch, endpoints, messages
from tests.conftest import serving
from tests.support.api import demand_input, error_code
from tests.support.metrics import scrape
from tests.support.processes import serve
from tests.support.receiver import LOOPBACK, receiving, take_turn
from tests.support.waiting import until

LOG = """{ webhookDeliveries(orderBy: OLDEST_FIRST) { nodes {
    id status nextAttemptDate event { id } attempts { attemptedDate responseStatus error } } } }"""


@pytest.fixture(scope="module")
async def server(new_database):
    """A database apart, so that no other test's worker calls these endpoints."""
    async with serving(await new_database(migrated=True), allow_targets=LOOPBACK) as running:
        yield running


@pytest.fixture(autouse=True)
async def leave_no_endpoint(server):
    yield
    await server.database.execute("delete from webhook_delivery; delete from webhook_endpoint")


@pytest.fixture
def receiver():
    with receiving() as running:
        yield running


@pytest.fixture
def later(monkeypatch):
    """Moves the sender's real time forward."""

    def later(**span):
        now = dispatch.real_time() + timedelta(**span)
        monkeypatch.setattr(dispatch, "real_time", lambda: now)

    return later


async def hook(api, receiver, *types):
    made = await api.attempt("webhookEndpointCreate", url=receiver.url, eventTypes=types or None)
    assert made["userErrors"] == []
    return made["endpoint"], made["secret"]


async def log(api):
    return (await api.query(LOG))["nodes"]


async def outcomes(api):
    return [(d["status"], [a["responseStatus"] for a in d["attempts"]]) for d in await log(api)]


async def test_an_endpoint_is_sent_the_later_events_that_it_asked_for_signed(
    server, city, tenant, receiver
):
    await city.billed("EARLIER", WS_CHARGE=1)
    endpoint, secret = await hook(city, receiver, "bill.completed", "payment.*")
    await (await tenant()).billed("ANOTHER_TENANTS", WS_CHARGE=1)
    bill = await city.billed(WS_CHARGE=100)
    await city.do("paymentCreate", dry_run=True, bill=bill["id"], amount="1", method="CASH")
    await city.pay(100)
    for _ in range(2):
        await take_turn(server, endpoint)

    completed, paid = sorted(receiver.received, key=lambda message: message.type)
    assert paid.verified(secret)["type"] == "payment.settled"
    assert completed.verified(secret) == {
        "type": "bill.completed",
        "timestamp": "2026-07-01T04:30:00+00:00",
        "data": {
            "id": completed.id,
            "tenant": city.tenant,
            "accountId": (await city.account("id"))["id"],
            "accountNumber": "C1",
            "subjectType": "Bill",
            "subjectId": bill["id"],
        },
    }
    assert await city.node(completed.id, "Event", "subjectId") == {"subjectId": bill["id"]}
    assert await outcomes(city) == [("DELIVERED", [204])] * 2
    found = "query ($id: ID) { webhookDeliveries(filter: {event: $id}) { nodes { event { id } } } }"
    assert (await city.query(found, id=paid.id))["nodes"] == [{"event": {"id": paid.id}}]


async def test_a_delivery_is_tried_ten_times_over_three_days_and_can_then_be_replayed(
    server, city, receiver, later
):
    endpoint, _ = await hook(city, receiver, "demand.created")
    await city.demand(WS_CHARGE=1)
    receiver.status = 500
    later(seconds=0)
    await take_turn(server, endpoint)
    # The specification's schedule, in seconds. Each wait may be up to a tenth longer.
    waits = [5, 300, 1800, 7200, 18_000, 36_000, 50_400, 72_000, 86_400]
    assert sum(waits) > 3 * 86_400
    for made, wait in enumerate(waits, 1):
        later(seconds=wait - 1)
        await take_turn(server, endpoint)
        assert len(receiver.received) == made
        later(seconds=wait / 10 + 1)
        await take_turn(server, endpoint)
        assert len(receiver.received) == made + 1
    assert await outcomes(city) == [("FAILED", [500] * 10)]
    assert (await scrape(server.http))["duebook_webhook_deliveries_failed",] == 1

    receiver.status = 200
    await city.do("webhookEndpointReplay", **endpoint)
    gauges = await scrape(server.http)
    assert [gauges[f"duebook_webhook_deliveries_{s}",] for s in ("failed", "pending")] == [0, 1]
    await take_turn(server, endpoint)
    assert await outcomes(city) == [("DELIVERED", [*[500] * 10, 200])]
    assert len({(message.id, message.body) for message in receiver.received}) == 1

    for days, kept in ((29, 1), (2, 0)):
        later(days=days)
        await dispatch.forget_old(server.database, {})
        assert len(await log(city)) == kept


@pytest.mark.parametrize(
    ("retry_after", "seconds"), [("120", 120), ("1", 5), ("86400", 3600), ("soon", 5), ("-9", 5)]
)
def test_retry_after_can_lengthen_a_wait_up_to_an_hour(retry_after, seconds):
    assert messages.wait_after(1, retry_after, 0) == timedelta(seconds=seconds)


async def test_a_redirect_is_a_failure_and_is_not_followed(server, city, receiver):
    endpoint, _ = await hook(city, receiver, "demand.created")
    receiver.status, receiver.reply_headers = 307, {"Location": "/moved", "Retry-After": "600"}
    await city.demand(WS_CHARGE=1)
    await take_turn(server, endpoint)
    assert [message.path for message in receiver.received] == ["/hook"]
    assert await outcomes(city) == [("PENDING", [307])]
    [delivery] = await log(city)
    tried, due = delivery["attempts"][0]["attemptedDate"], delivery["nextAttemptDate"]
    assert datetime.fromisoformat(due) - datetime.fromisoformat(tried) >= timedelta(seconds=600)


async def test_410_disables_an_endpoint_and_enabling_it_loses_nothing(
    server, city, receiver, later
):
    endpoint, _ = await hook(city, receiver, "demand.created")
    receiver.status = 410
    await city.demand(WS_CHARGE=1)
    await take_turn(server, endpoint)
    assert await city.node(endpoint["id"], "WebhookEndpoint", "enabled") == {"enabled": False}

    receiver.status = 204
    await city.demand("C2", WS_CHARGE=1)
    later(minutes=1)
    await take_turn(server, endpoint)
    assert len(receiver.received) == 1
    await city.do("webhookEndpointUpdate", enabled=True, **endpoint)
    await take_turn(server, endpoint)
    assert await outcomes(city) == [("DELIVERED", [410, 204]), ("DELIVERED", [204])]


async def test_a_replay_sends_one_delivery_again_or_everything_after_a_cursor(
    server, city, receiver
):
    await city.demand("EARLIER", WS_CHARGE=1)
    endpoint, secret = await hook(city, receiver, "demand.created")
    await city.demand(WS_CHARGE=1)
    await take_turn(server, endpoint)
    [delivery] = await log(city)
    await city.do("webhookDeliveryReplay", id=delivery["id"])
    await take_turn(server, endpoint)
    assert [message.id for message in receiver.received] == [delivery["event"]["id"]] * 2

    bad = await city.refused("webhookEndpointReplay", after="x", **endpoint)
    assert bad == ("INVALID_INPUT", "after")
    await city.do("webhookEndpointReplay", after="start", **endpoint)
    await take_turn(server, endpoint)
    again = [message.verified(secret)["data"]["accountNumber"] for message in receiver.received[2:]]
    assert sorted(again) == ["C1", "EARLIER"]


async def test_a_replay_asked_for_during_an_attempt_is_not_lost(server, city, receiver):
    endpoint, _ = await hook(city, receiver, "demand.created")
    await city.demand(WS_CHARGE=1)
    receiver.answering.clear()
    turn = asyncio.create_task(take_turn(server, endpoint))
    await until(receiver.count, 1)
    await city.do("webhookEndpointReplay", **endpoint)
    receiver.answering.set()
    await turn
    await take_turn(server, endpoint)
    assert await outcomes(city) == [("DELIVERED", [204, 204])]


async def test_a_delivery_whose_sender_dies_is_sent_again(server, city, receiver):
    endpoint, _ = await hook(city, receiver, "demand.created")
    await city.demand(WS_CHARGE=1)
    receiver.answering.clear()
    turn = asyncio.create_task(take_turn(server, endpoint))
    await until(receiver.count, 1)
    turn.cancel()
    await asyncio.wait([turn])
    receiver.answering.set()
    await take_turn(server, endpoint)
    first, second = receiver.received
    assert (first.id, await outcomes(city)) == (second.id, [("DELIVERED", [204])])


async def test_both_secrets_sign_until_the_overlap_ends(server, city, receiver, monkeypatch):
    endpoint, first = await hook(city, receiver, "demand.created")

    async def rotate(hours, hours_ago=0):
        then = datetime.now(UTC) - timedelta(hours=hours_ago)
        monkeypatch.setattr(endpoints, "real_time", lambda: then)
        made = await city.attempt("webhookEndpointRotateSecret", overlapHours=hours, **endpoint)
        await city.demand(f"C{len(receiver.received)}", WS_CHARGE=1)
        await take_turn(server, endpoint)
        return made["secret"]

    def accepts(secret):
        try:
            return bool(receiver.received[-1].verified(secret))
        except WebhookVerificationError:
            return False

    second = await rotate(24, hours_ago=23)
    assert (accepts(first), accepts(second)) == (True, True)
    third = await rotate(24, hours_ago=25)
    assert (accepts(first), accepts(second), accepts(third)) == (False, False, True)
    fourth = await rotate(0)
    assert (accepts(third), accepts(fourth)) == (False, True)


async def test_a_secret_is_shown_once_and_neither_it_nor_the_path_is_kept_elsewhere(
    server, city, receiver
):
    new = {"url": f"{receiver.url}/hunter2"}
    made = await city.attempt("webhookEndpointCreate", key="k", **new)
    again = await city.attempt("webhookEndpointCreate", key="k", **new)
    assert made["secret"].startswith("whsec_")
    assert (again["endpoint"], again["secret"]) == (made["endpoint"], None)
    await city.attempt("webhookEndpointRotateSecret", key="r", **made["endpoint"])
    await city.do("webhookEndpointUpdate", url=f"{receiver.url}/hunter3", **made["endpoint"])
    await take_turn(server, made["endpoint"])
    assert {message.path for message in receiver.received} == {"/hook/hunter3"}
    for table in ("audit_event", "idempotency_record", "webhook_delivery"):
        leaks = f"select count(*) from {table} t where t::text ~ 'whsec_|hunter'"
        assert await server.database.value(leaks) == 0


async def test_deleting_an_endpoint_ends_its_deliveries(server, city, receiver):
    endpoint, _ = await hook(city, receiver, "demand.created")
    receiver.status = 503
    await city.demand(WS_CHARGE=1)
    await take_turn(server, endpoint)
    assert await city.do("webhookEndpointDelete", **endpoint) == endpoint["id"]
    await city.demand("C2", WS_CHARGE=1)
    await take_turn(server, endpoint)
    assert (len(receiver.received), await log(city)) == (1, [])
    assert await city.refused("webhookEndpointDelete", **endpoint) == ("NOT_FOUND", "id")


async def test_a_bad_endpoint_is_refused_when_it_is_saved(city, receiver, monkeypatch):
    # Dry runs, so that only the address check ever sees these.
    for url in ("http://10.0.0.1/", "http://169.254.0.1/", "http://[::1]/", "ftp://x.invalid", "x"):
        refusal = await city.refused("webhookEndpointCreate", dry_run=True, url=url)
        assert refusal == ("INVALID_INPUT", "url")
    endpoint, _ = await hook(city, receiver)
    moved = {"dry_run": True, "url": "http://10.0.0.1/", **endpoint}
    assert await city.refused("webhookEndpointUpdate", **moved) == ("INVALID_INPUT", "url")
    typo = {"url": receiver.url, "eventTypes": ["bill.*", "bill.paid"]}
    assert await city.refused("webhookEndpointCreate", **typo) == ("INVALID_INPUT", "eventTypes.1")

    monkeypatch.setattr(endpoints, "MAX_ENDPOINTS", 2)
    racing = [city.attempt("webhookEndpointCreate", url=receiver.url) for _ in range(3)]
    errors = [e["code"] for made in await asyncio.gather(*racing) for e in made["userErrors"]]
    assert errors == ["INVALID_STATE"] * 2


async def test_loopback_is_refused_unless_the_operator_allows_it(
    server, city, receiver, monkeypatch
):
    async with serving(server.url) as strict:
        api = await strict.tenant()
        for url in (receiver.url, receiver.url.replace("127.0.0.1", "localhost")):
            refusal = await api.refused("webhookEndpointCreate", dry_run=True, url=url)
            assert refusal == ("INVALID_INPUT", "url")

    async def resolve(target):
        return [ip_address("127.0.0.1")]

    monkeypatch.setattr(outbound, "_resolve", resolve)
    named = receiver.url.replace("127.0.0.1", "partner.invalid")
    endpoint = await city.do("webhookEndpointCreate", url=named)
    await take_turn(server, endpoint, allowed=())
    [delivery] = await log(city)
    assert "private or reserved address" in delivery["attempts"][0]["error"]
    assert receiver.received == []


async def test_a_key_limited_to_some_accounts_manages_no_webhooks(city, receiver):
    await city.demand(WS_CHARGE=1)
    limited = await city.as_role("ADMIN", accounts=["C1"])
    response = await limited.send_mutation("webhookEndpointCreate", url=receiver.url)
    assert error_code(response) == "FORBIDDEN"


async def test_a_slow_endpoint_has_four_requests_open_and_holds_up_no_other(
    server, city, receiver, monkeypatch
):
    monkeypatch.setattr(dispatch, "TIMEOUT_SECONDS", 600)
    work = lanes(WorkerOptions(allow_targets=LOOPBACK))
    with receiving() as slow:
        slow.answering.clear()
        await hook(city, slow, "demand.created")
        await hook(city, receiver, "demand.created")
        many = [demand_input(f"C{n}", WS_CHARGE=1) for n in range(10)]
        await city.do("demandCreateMany", demands=many)
        async with working(server.url, work[1:]), working(server.url, work[1:]):
            await until(slow.count, 4)
            await city.demand("LAST", WS_CHARGE=1)
            await until(receiver.count, 11)
            assert len(slow.received) == 4
            slow.answering.set()
            await until(lambda: outcomes(city), [("DELIVERED", [204])] * 22)
    assert len({message.id for message in slow.received}) == len(slow.received) == 11


@pytest.mark.heavy
async def test_a_receiver_that_is_down_then_up_gets_every_event_across_a_restart(server, city):
    async def errors():
        return [d["attempts"][0]["error"] for d in await log(city) if d["attempts"]]

    async def statuses():
        return [delivery["status"] for delivery in await log(city)]

    with receiving(up=False) as receiver:
        cursor = (await city.query("{ events { cursor } }"))["cursor"]
        _, secret = await hook(city, receiver)
        await city.billed(WS_CHARGE=100)
        async with working(server.url, lanes(WorkerOptions(allow_targets=LOOPBACK))[1:]):
            await until(errors, ["No connection could be made."] * 5)
        await city.pay(100)  # While no worker runs.
        # In place of waiting out the backoff.
        await server.database.execute("update webhook_delivery set next_attempt_at = now()")
        receiver.come_up()
        with serve("--database-url", server.url, "--allow-targets", "127.0.0.1"):
            await until(statuses, ["DELIVERED"] * 7)

    feed = await city.query("query ($c: String) { events(after: $c) { nodes { id } } }", c=cursor)
    heard = {message.verified(secret)["data"]["id"] for message in receiver.received}
    assert heard == {event["id"] for event in feed["nodes"]}
