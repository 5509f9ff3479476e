"""The rate limit, and the throttle on failed sign-ins. The tests move the clock."""

import asyncio
from contextlib import suppress
from types import SimpleNamespace

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auth import throttle
from auth.errors import Unauthenticated
from tests.conftest import serving
from tests.support.api import Api, demand_input, error_code

GRANT = {"grant_type": "client_credentials"}
VIEWER = "{ viewer { name } }"


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0)
    monkeypatch.setattr(throttle, "monotonic", lambda: now.seconds)
    return now


@pytest.fixture
async def limited(server, clock):
    """Three requests at once, then one every four seconds."""
    async with serving(server.url, rate_limit=0.25, rate_burst=3) as running:
        yield running


async def ask(server, api):
    return await server.http.post("/graphql", json={"query": VIEWER}, headers=api.headers)


async def sign_in(server, key, address="192.0.2.1"):
    """The address is only written into the request: the application is called without a socket."""
    transport = httpx.ASGITransport(server.app, client=(address, 1))
    async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
        return await http.post("/oauth/token", data=GRANT, auth=key)


async def test_a_key_past_its_limit_is_told_how_long_to_wait(limited, city, clock):
    assert [(await ask(limited, city)).status_code for _ in range(4)] == [200, 200, 200, 429]
    clock.seconds = 1.5
    response = await ask(limited, city)
    assert (response.headers["retry-after"], error_code(response.json())) == ("3", "RATE_LIMITED")
    clock.seconds = 4
    assert [(await ask(limited, city)).status_code for _ in range(2)] == [200, 429]


async def test_a_keys_tokens_and_sign_ins_share_one_limit_that_spares_other_keys(limited, city):
    again = await Api.sign_in(limited.http, *city.key)
    assert [(await ask(limited, api)).status_code for api in (city, again, city)] == [200, 200, 429]
    response = await sign_in(limited, city.key)
    assert (response.status_code, response.headers["retry-after"]) == (429, "4")
    assert (await ask(limited, await city.as_role("CLERK"))).status_code == 200


async def test_a_limited_mutation_does_nothing(limited, city):
    for _ in range(3):
        await ask(limited, city)
    api = Api(limited.http, city.token)
    response = await api.send_mutation("demandCreate", **demand_input(WS_CHARGE=1))
    assert (error_code(response), await city.account("id")) == ("RATE_LIMITED", None)


async def test_a_limit_of_zero_is_none(server, city, clock):
    async with serving(server.url, rate_limit=0, rate_burst=1) as running:
        assert [(await ask(running, city)).status_code for _ in range(3)] == [200] * 3


async def test_failed_sign_ins_are_throttled_but_never_lock_the_holder_out(limited, city, clock):
    wrong = (city.key[0], "wrong")
    responses = [await sign_in(limited, wrong) for _ in range(12)]
    assert [response.status_code for response in responses] == [401] * 10 + [429] * 2
    assert responses[-1].headers["retry-after"] == "6"
    assert (await sign_in(limited, city.key)).status_code == 200
    assert (await ask(limited, city)).status_code == 200
    assert (await sign_in(limited, wrong, "192.0.2.2")).status_code == 401
    clock.seconds = 6
    assert (await sign_in(limited, wrong)).status_code == 401


async def test_changing_the_id_or_the_end_of_an_ipv6_address_does_not_escape(limited, city):
    responses = [await sign_in(limited, (f"id{n}", "x"), f"2001:db8::{n}") for n in range(101)]
    assert [response.status_code for response in responses] == [401] * 100 + [429]
    assert (await sign_in(limited, city.key, "2001:db8::1")).status_code == 200
    assert (await sign_in(limited, ("id", "x"), "2001:db8:1::1")).status_code == 401


async def test_a_throttled_address_is_checked_one_attempt_at_a_time(clock):
    sign_ins, checking, peaks = throttle.SignInThrottle(), set(), []

    async def fail(n):
        with suppress(Unauthenticated, throttle.RateLimited):
            async with sign_ins.attempt("192.0.2.1", "id"):
                checking.add(n)
                await asyncio.sleep(0)
                peaks.append(len(checking))
                checking.remove(n)
                raise Unauthenticated("INVALID_CREDENTIALS", "")

    for _ in range(2):
        await asyncio.gather(*map(fail, range(10)))
    assert (max(peaks[:10]), max(peaks[10:])) == (10, 1)


@given(st.lists(st.integers(0, 8), max_size=60))
def test_a_bucket_passes_no_more_than_its_burst_and_rate_and_its_wait_is_enough(gaps):
    now, passed, buckets = 0, 0, throttle.Buckets(per_second=0.25, burst=3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(throttle, "monotonic", lambda: now)
        for gap in gaps:
            now += gap
            if wait := buckets.take("key"):
                now += wait
                assert buckets.take("key") == 0
            passed += 1
            assert passed <= 3 + now / 4


def test_the_longest_idle_bucket_is_forgotten_first(clock, monkeypatch):
    monkeypatch.setattr(throttle, "BUCKETS_KEPT", 2)
    buckets = throttle.Buckets(per_second=1, burst=1)
    for key in "abac":
        buckets.take(key)
    assert [buckets.is_empty(key) for key in "abc"] == [True, False, True]
