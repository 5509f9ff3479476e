"""Subscriptions, over a real WebSocket."""

import time
from datetime import timedelta

import pytest

from auth import credentials
from auth.credentials import real_time
from billing.events import feed
from duebook.http import websocket
from gql import loaders
from tests.conftest import serving
from tests.support.api import Api, error_code
from tests.support.loopback import AUDIENCE, local_issuer
from tests.support.sockets import connected, listening
from tests.support.waiting import until

BILLS = """subscription ($id: ID, $account: String, $after: String) {
    billChanged(id: $id, accountNumber: $account, after: $after) {
        type cursor account { number } subject { ... on Bill { amountDue } } } }"""
PAY = 'mutation { paymentCreate(input: {accountNumber: "C1", amount: "1", method: CASH}) { __typename } }'


@pytest.fixture(scope="module")
async def url(server):
    """Another application than the one that the tests write through."""
    async with serving(server.url) as other, listening(other) as address:
        yield address


def gist(event):
    return event["type"], event["account"]["number"], event["subject"]["amountDue"]


async def test_each_message_shows_the_bill_as_it_is_then_and_a_dry_run_sends_none(url, city):
    await city.billed("EARLIER", WS_CHARGE=1)
    async with connected(url, city) as socket:
        await socket.subscribe(BILLS)
        bill = await city.billed(WS_CHARGE=100)
        assert gist(await socket.event()) == ("bill.completed", "C1", "100.00")
        await city.do("billCancel", dry_run=True, id=bill["id"], reason="x")
        for paid, due in ((30, "70.00"), (70, "0.00")):
            await city.pay(paid)
            assert gist(await socket.event()) == ("bill.updated", "C1", due)


async def test_an_amendment_is_followed_to_its_end(url, city):
    await city.billed(WS_CHARGE=100)
    clerk = await city.as_role("WS_CEMP")
    async with connected(url, clerk) as socket:
        await socket.subscribe("subscription { amendmentChanged { type subjectId } }")
        amendment = await clerk.amend(WS_CHARGE=-10)
        await city.do("amendmentApprove", id=amendment["id"])
        assert [await socket.event() for _ in range(3)] == [
            {"type": f"amendment.{step}", "subjectId": amendment["id"]}
            for step in ("raised", "approved", "consumed")
        ]


async def test_a_customer_is_sent_only_its_own_bills_once_they_are_issued(url, city):
    await city.demand(WS_CHARGE=100)
    async with connected(url, await city.as_role("CUSTOMER", accounts=["C1"])) as socket:
        await socket.subscribe(BILLS)
        await city.billed("C2", WS_CHARGE=7)
        bill = await city.do("billGenerate", accountNumber="C1")
        await city.do("billComplete", id=bill["id"])
        assert gist(await socket.event()) == ("bill.completed", "C1", "100.00")


async def test_a_subscription_can_be_for_one_bill_or_one_account(url, city):
    bill = await city.billed(WS_CHARGE=100)
    async with connected(url, city) as one_bill, connected(url, city) as one_account:
        await one_bill.subscribe(BILLS, "1", account="\0")
        await one_bill.subscribe(BILLS, "2", id=bill["id"])
        await one_account.subscribe(BILLS, account="C3")
        await city.billed("C2", WS_CHARGE=2)
        await city.billed("C3", WS_CHARGE=3)
        await city.pay(1)
        assert gist(await one_bill.event()) == ("bill.updated", "C1", "99.00")
        assert gist(await one_account.event()) == ("bill.completed", "C3", "3.00")


async def test_a_client_that_reconnects_with_a_cursor_misses_nothing(url, city, monkeypatch):
    monkeypatch.setattr(feed, "WINDOW", 2)
    async with connected(url, city) as socket:
        await socket.subscribe(BILLS)
        await city.billed(WS_CHARGE=1)
        cursor = (await socket.event())["cursor"]
    await city.billed("C2", WS_CHARGE=2)
    await city.billed("C3", WS_CHARGE=3)
    async with connected(url, city) as socket:
        await socket.subscribe(BILLS, after=cursor)
        assert [gist(await socket.event())[1] for _ in range(2)] == ["C2", "C3"]


async def test_nothing_is_sent_once_the_key_is_revoked(url, city, monkeypatch):
    monkeypatch.setattr(websocket, "CHECK_SECONDS", 600)
    clerk = await city.as_role("CLERK")
    async with connected(url, clerk) as socket:
        await socket.subscribe(BILLS)
        await city.billed(WS_CHARGE=1)
        await socket.event()
        await city.do("apiKeyRevoke", apiId=clerk.key[0])
        await city.pay(1)
        assert await socket.closed() == (4403, "TOKEN_REVOKED")


async def test_a_quiet_connection_ends_when_its_key_is_revoked_or_its_token_expires(
    url, city, monkeypatch
):
    monkeypatch.setattr(websocket, "CHECK_SECONDS", 0.02)
    clerk = await city.as_role("CLERK")
    async with connected(url, clerk) as revoked, connected(url, city) as expired:
        await revoked.subscribe(BILLS)
        await expired.subscribe(BILLS)
        await city.do("apiKeyRevoke", apiId=clerk.key[0])
        assert await revoked.closed() == (4403, "TOKEN_REVOKED")
        monkeypatch.setattr(credentials, "real_time", lambda: real_time() + timedelta(minutes=21))
        assert await expired.closed() == (4403, "TOKEN_EXPIRED")


async def test_a_providers_token_subscribes_until_it_expires(server, city, monkeypatch):
    monkeypatch.setattr(websocket, "CHECK_SECONDS", 0.02)
    with local_issuer() as issuer:
        oidc = {"issuer": issuer.url, "audience": AUDIENCE, "tenant": city.tenant}
        user = Api(None, issuer.token({"roles": ["CLERK"], "exp": int(time.time()) + 600}))
        async with (
            serving(server.url, oidc=oidc) as other,
            listening(other) as url,
            connected(url, user) as socket,
        ):
            await socket.subscribe(BILLS)
            await city.billed(WS_CHARGE=1)
            assert gist(await socket.event()) == ("bill.completed", "C1", "1.00")
            monkeypatch.setattr(websocket, "real_time", lambda: real_time() + timedelta(minutes=15))
            assert await socket.closed() == (4403, "TOKEN_EXPIRED")


async def test_a_subscription_ends_when_its_role_loses_the_permission(url, city):
    await city.configure(append='[roles.READER]\npermissions = ["BILL_READ"] # Reader')
    async with connected(url, await city.as_role("READER")) as socket:
        await socket.subscribe(BILLS)
        await city.configure(('["BILL_READ"] # Reader', '["ACCOUNT_READ"]'))
        await city.billed(WS_CHARGE=1)
        assert (await socket.error())["extensions"]["code"] == "FORBIDDEN"


async def test_events_that_were_read_are_not_sent_once_the_role_is_narrowed(url, city, monkeypatch):
    await city.configure(append='[roles.READER]\npermissions = ["BILL_READ"] # Reader')
    await city.billed("DRAINS", SW_CHARGE=7)
    await city.billed(WS_CHARGE=1)
    await city.query("{ events { hasMore } }")
    read = feed.read

    async def narrowing_after(*arguments, **options):
        monkeypatch.setattr(feed, "read", read)
        stretch = await read(*arguments, **options)
        await city.configure(("# Reader", '\nservices = ["WS"]'))
        return stretch

    monkeypatch.setattr(feed, "read", narrowing_after)
    async with connected(url, await city.as_role("READER")) as socket:
        await socket.subscribe(BILLS, after="start")
        assert (await socket.event())["account"] == {"number": "C1"}


async def test_a_bad_operation_gets_an_error_and_the_connection_lives_on(url, city):
    pages = "bills(first: 500) { nodes { billItems(first: 500) { nodes { id } } } }"
    async with connected(url, city) as socket:
        for query, code, words in (
            ("subscription {", "INVALID_REQUEST", "Syntax"),
            ("", "INVALID_REQUEST", "query"),
            ("subscription { billChanged { nothing } }", "INVALID_REQUEST", "nothing"),
            ("{ viewer { name } }", "INVALID_REQUEST", "HTTP"),
            (
                f"{BILLS.replace('subscription', 'subscription A')} query B {{ viewer {{ name }} }}",
                "INVALID_REQUEST",
                "operation",
            ),
            (
                'mutation { billFetch(input: {accountNumber: "C1"}) { __typename } }',
                "INVALID_REQUEST",
                "HTTP",
            ),
            ("subscription ($id: ID!) { billChanged(id: $id) { id } }", "INVALID_REQUEST", "$id"),
            ('subscription { billChanged(after: "x") { id } }', "INVALID_INPUT", "after:"),
            (
                f"subscription {{ billChanged {{ account {{ {pages} }} }} }}",
                "QUERY_TOO_COMPLEX",
                "cost",
            ),
        ):
            await socket.subscribe(query)
            error = await socket.error()
            assert (error["extensions"]["code"], words in error["message"]) == (code, True), error
    assert error_code(await city.send(BILLS)) == "INVALID_REQUEST"
    two = f"query A {{ {pages} }} query B {{ __typename }}"
    assert error_code(await city.send(two)) == "INVALID_REQUEST"


async def test_an_unexpected_error_is_masked(url, city, monkeypatch):
    def broken(*arguments, **options):
        raise RuntimeError("hunter2")

    await city.billed(WS_CHARGE=100)
    async with connected(url, city) as socket:
        await socket.subscribe("subscription { billChanged { type account { number } } }")
        with monkeypatch.context() as patch:
            patch.setattr(loaders, "load_match", broken)
            await city.send(PAY)
            payload = (await socket.receive())["payload"]
        assert payload["data"] == {"billChanged": {"type": "bill.updated", "account": None}}
        monkeypatch.setattr(feed, "read", broken)
        await city.send(PAY)
        for error in (*payload["errors"], await socket.error()):
            assert error["extensions"]["code"] == "INTERNAL_ERROR"
            assert "hunter2" not in str(error)


async def test_a_connection_holds_twenty_subscriptions_and_polling_stops_with_the_last(
    server, city
):
    watcher = server.app.state.watcher

    async def polling():
        return watcher._polling is not None

    async with listening(server) as url, connected(url, city) as socket:
        assert not await polling()
        for n in range(21):
            await socket.subscribe(BILLS, str(n))
        assert (await socket.error())["extensions"]["code"] == "TOO_MANY_SUBSCRIPTIONS"
        assert await polling()
        for n in range(20):
            await socket.send(type="complete", id=str(n))
        await until(polling, False)
        await socket.subscribe(BILLS, "0")
        await city.billed(WS_CHARGE=1)
        assert (await socket.receive())["id"] == "0"
    await until(polling, False)


SUBSCRIBE = {"type": "subscribe", "id": "1", "payload": {"query": BILLS}}


@pytest.mark.parametrize(
    ("signed_in", "messages", "code"),
    [
        (False, [SUBSCRIBE], 4401),
        (False, [{"type": "connection_init"}], 4403),
        (False, [{"type": "connection_init", "payload": {"Authorization": "Bearer x"}}], 4403),
        (False, [{"type": "connection_init", "payload": []}], 4400),
        (True, [{"type": "connection_init"}], 4429),
        (True, [SUBSCRIBE, SUBSCRIBE], 4409),
        (True, [{"type": "start"}], 4400),
        (True, [SUBSCRIBE | {"id": 1}], 4400),
        (True, [SUBSCRIBE | {"payload": {"query": BILLS, "variables": []}}], 4400),
        (True, [{"type": "ping", "payload": {"x": "x" * 65_536}}], 1009),
    ],
)
async def test_a_breach_of_the_protocol_closes_the_connection(url, city, signed_in, messages, code):
    async with connected(url, city if signed_in else None) as socket:
        for message in messages:
            await socket.send(**message)
        assert (await socket.closed())[0] == code


async def test_a_client_must_speak_the_protocol_in_text_and_sign_in_soon(url, city, monkeypatch):
    for frame in ("{", "[]", b"{}"):
        async with connected(url) as socket:
            await socket.raw.send(frame)
            assert (await socket.closed())[0] == 4400
    async with connected(url, protocol="graphql-ws") as socket:
        assert (await socket.closed())[0] == 4406
    async with connected(url, additional_headers=city.headers) as socket:
        await socket.send(type="connection_init")
        assert await socket.receive() == {"type": "connection_ack"}
    monkeypatch.setattr(websocket, "INIT_SECONDS", 0)
    async with connected(url) as socket:
        assert (await socket.closed())[0] == 4408
