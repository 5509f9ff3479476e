"""Tokens from an OpenID Connect provider, against an issuer on loopback."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import ValidationError
from starlette.requests import HTTPConnection

from auth import jwks
from auth.errors import Unauthenticated
from auth.oidc import OidcSettings
from gateways.shared.http import session_of
from tests.conftest import serving
from tests.support.api import Api, demand_input, error_code
from tests.support.loopback import AUDIENCE, DISCOVERY, KEYS, jwk, local_issuer

VIEWER = "{ viewer { apiId name roles tenant { code } } }"
OTHER_KEY = rsa.generate_private_key(65537, 2048)


@asynccontextmanager
async def single_sign_on(server, town, **settings):
    with local_issuer() as issuer:
        oidc = OidcSettings(issuer=issuer.url, audience=AUDIENCE, **settings)
        async with serving(server.url, oidc=oidc) as running:

            def user(claims=None, **how):
                usual = {"tenant": town.tenant, "roles": ["CLERK"]}
                return Api(running.http, issuer.token(usual | (claims or {}), **how))

            yield SimpleNamespace(issuer=issuer, user=user, app=running.app, http=running.http)


@pytest.fixture(scope="module")
async def town(server):
    api = await server.tenant()
    for number in ("C1", "C2"):
        await api.billed(number, WS_CHARGE=100)
    return api


@pytest.fixture(scope="module")
async def sso(server, town):
    async with single_sign_on(server, town) as running:
        yield running


@pytest.fixture
async def fresh(server, town, monkeypatch):
    """A server that has fetched no keys yet, with a clock that the test moves."""
    async with single_sign_on(server, town) as running:
        running.seconds = 0
        monkeypatch.setattr(jwks, "monotonic", lambda: running.seconds)
        yield running


async def outcome(api):
    response = await api.send(VIEWER)
    return error_code(response) if "errors" in response else "OK"


async def accounts(api):
    found = await api.query("{ accounts { nodes { number } } }")
    return sorted(account["number"] for account in found["nodes"])


@pytest.mark.parametrize("algorithm", KEYS)
async def test_claims_give_the_tenant_the_name_and_the_roles_it_knows(sso, town, algorithm):
    claims = {"name": "Counter 3", "roles": ["offline_access", "CLERK"], "aud": ["x", AUDIENCE]}
    viewer = await sso.user(claims, algorithm=algorithm).query(VIEWER)
    assert (viewer["name"], viewer["roles"]) == ("Counter 3", ["CLERK"])
    assert viewer["tenant"] == {"code": town.tenant}


async def test_api_keys_still_work_and_a_server_without_a_provider_takes_no_jwt(sso, town):
    assert await outcome(Api(sso.http, town.token)) == "OK"
    assert await outcome(Api(sso.http)) == "UNAUTHENTICATED"
    assert await outcome(Api(town.http, sso.user().token)) == "TOKEN_INVALID"


@pytest.mark.parametrize(
    ("claims", "how"),
    [
        ({"iss": "https://other.example.org"}, {}),
        ({"aud": "another-app"}, {}),
        ({"nbf": 4_000_000_000}, {}),
        ({"exp": 10**30}, {}),
        ({"sub": ""}, {}),
        ({"sub": "a\0"}, {}),
        ({"sub": "\ud800"}, {}),
        ({"tenant": "nowhere"}, {}),
        ({"tenant": ["a", "b"]}, {}),
        ({"roles": ["KING"]}, {}),
        ({"roles": {"ADMIN": True}}, {}),
        ({"accounts": [1]}, {}),
        ({"accounts": False}, {}),
        ({"accounts": ["C1"] * 1001}, {}),
        ({"padding": "x" * 32_768}, {}),
        *(({}, {"without": [name]}) for name in ("iss", "aud", "exp", "sub", "tenant", "roles")),
        ({}, {"key": OTHER_KEY}),
        ({}, {"kid": "ES256"}),
        ({}, {"algorithm": "none", "kid": "RS256"}),
        ({}, {"algorithm": "HS256", "kid": "RS256", "key": "s" * 32}),
    ],
    ids=lambda value: ascii(value)[:32],
)
async def test_a_token_that_is_wrong_in_any_one_way_is_refused(sso, claims, how):
    assert await outcome(sso.user(claims, **how)) == "TOKEN_INVALID"


@pytest.mark.parametrize("token", [".", "a.b.c", "e30.e30.", "W10.e30.", "eyJhbGciOltdfQ.e30."])
async def test_text_that_is_no_jwt_is_refused(sso, token):
    assert await outcome(Api(sso.http, token)) == "TOKEN_INVALID"


async def test_a_token_expires_in_real_time(sso):
    assert await outcome(sso.user({"exp": int(time.time()) - 31})) == "TOKEN_EXPIRED"


@pytest.mark.parametrize(
    ("claims", "seen"),
    [
        ({"roles": ["CUSTOMER"], "accounts": ["C1", "gone"]}, ["C1"]),
        ({"roles": ["CUSTOMER"], "accounts": "C2"}, ["C2"]),
        ({"roles": ["CUSTOMER"]}, []),
        ({"roles": "CUSTOMER CLERK"}, []),
        ({}, ["C1", "C2"]),
        ({"accounts": ["C2"]}, ["C2"]),
        *(({"accounts": nothing}, []) for nothing in ([], "", None, ["gone"], "*")),
    ],
    ids=str,
)
async def test_an_accounts_claim_only_ever_narrows(sso, claims, seen):
    assert await accounts(sso.user(claims)) == seen


async def test_account_numbers_are_read_in_the_tokens_own_tenant(sso, city):
    await city.billed("C1", WS_CHARGE=7)
    user = sso.user({"tenant": city.tenant, "roles": ["CUSTOMER"], "accounts": ["C1", "C2"]})
    assert (await accounts(user), await user.standing("C1")) == (["C1"], (7, 0))


async def test_a_subject_is_one_actor_across_tokens_and_never_an_api_key(sso, city):
    def user(subject, **claims):
        return sso.user({"tenant": city.tenant, "sub": subject, **claims})

    async def raised_by(api, period):
        return await api.attempt("demandCreate", key="k", **demand_input("C1", period, WS_CHARGE=1))

    april, may = ("2026-04-01", "2026-04-30"), ("2026-05-01", "2026-05-31")
    api_id = city.key[0]
    first = await raised_by(user(api_id), april)
    assert await raised_by(user(api_id, name="Renamed"), april) == first
    assert (await raised_by(city, may))["userErrors"] == []
    ids = {(await api.query(VIEWER))["apiId"] for api in (city, user(api_id), user("u2"))}
    assert len(ids) == 3


async def test_claims_can_be_nested_or_named_by_url_and_the_tenant_fixed(server, town, city):
    names = {"roles_claim": "realm_access.roles", "accounts_claim": "https://example.org/accounts"}
    claims = {"realm_access": {"roles": ["CUSTOMER"]}, "https://example.org/accounts": ["C2"]}
    async with single_sign_on(server, town, tenant=town.tenant, **names) as sso:
        assert await accounts(sso.user(claims, without=["tenant"])) == ["C2"]
        assert await outcome(sso.user(claims | {"tenant": city.tenant})) == "TOKEN_INVALID"
        assert await outcome(sso.user()) == "TOKEN_INVALID"


async def test_a_websocket_signs_in_at_the_same_door_and_learns_the_expiry(sso, town):
    socket = HTTPConnection({"type": "websocket", "app": sso.app, "headers": []})
    session = await session_of(socket, sso.user({"exp": 4_102_444_800}).token)
    assert session.expires_at == datetime(2100, 1, 1, 0, 0, 30, tzinfo=UTC)
    session = await session_of(socket, town.token)
    assert session.expires_at.timestamp() == int(town.token.split("_")[1])
    with pytest.raises(Unauthenticated):
        await session_of(socket)


async def test_keys_are_fetched_once_however_many_tokens_arrive(fresh):
    users = [fresh.user(kid=kid) for kid in ("RS256", "unknown") * 10]
    assert await asyncio.gather(*map(outcome, users)) == ["OK", "TOKEN_INVALID"] * 10
    fresh.seconds = 299
    assert await outcome(fresh.user()) == "OK"
    assert fresh.issuer.asked == [DISCOVERY, "/keys"]


async def test_a_new_key_is_picked_up_and_a_withdrawn_one_stops_working(fresh):
    old, new = fresh.user(), fresh.user(key=OTHER_KEY, kid="next")
    assert (await outcome(old), await outcome(new)) == ("OK", "TOKEN_INVALID")
    fresh.issuer.keys.append(jwk(OTHER_KEY, "RS256", kid="next"))
    fresh.seconds = 10
    assert (await outcome(new), await outcome(old)) == ("OK", "OK")
    del fresh.issuer.keys[0]
    fresh.seconds = 310
    assert (await outcome(old), await outcome(new)) == ("TOKEN_INVALID", "OK")


async def test_the_last_keys_serve_for_an_hour_of_outage_and_then_nothing_does(fresh):
    user = fresh.user()
    assert await outcome(user) == "OK"
    fresh.issuer.status, fresh.seconds = 500, 3599
    assert await outcome(user) == "OK"
    fresh.seconds = 3600
    response = await fresh.http.post("/graphql", json={"query": VIEWER}, headers=user.headers)
    assert (response.status_code, response.headers["retry-after"]) == (503, "10")
    fresh.issuer.status, fresh.seconds = 200, 3610
    assert await outcome(user) == "OK"


@pytest.mark.parametrize(
    ("status", "discovery"),
    [
        (302, {}),
        (200, {"issuer": "https://other.example.org"}),
        (200, {"jwks_uri": None}),
        (200, {"padding": "x" * 2**20}),
    ],
    ids=["redirect", "issuer", "no keys", "size"],
)
async def test_a_bad_discovery_document_is_not_followed(fresh, status, discovery):
    fresh.issuer.status, fresh.issuer.discovery = status, discovery
    assert (await outcome(fresh.user()), fresh.issuer.asked) == ("UNAVAILABLE", [DISCOVERY])


async def test_only_sound_signing_keys_are_used_and_a_bad_one_spoils_no_other(fresh):
    weak = rsa.generate_private_key(65537, 1024)
    fresh.issuer.keys += [
        "junk",
        {"kty": "RSA", "kid": "broken", "n": 1},
        jwk(OTHER_KEY, "RS256", kid="encrypts", use="enc"),
        jwk(OTHER_KEY, "RS256", kid="pss", alg="PS256"),
        jwk(weak, "RS256", kid="weak"),
    ]
    with pytest.warns(UserWarning, match="1024 bits"):
        refused = [fresh.user(key=weak, kid="weak")]
    refused += [fresh.user(key=OTHER_KEY, kid=kid) for kid in ("broken", "encrypts", "pss")]
    assert {await outcome(user) for user in refused} == {"TOKEN_INVALID"}
    assert await outcome(fresh.user(key=OTHER_KEY, kid="pss", algorithm="PS256")) == "OK"
    assert await outcome(fresh.user(algorithm="ES256", kid=None)) == "OK"


async def test_a_url_for_the_keys_skips_discovery(server, town):
    with local_issuer() as keys:
        async with single_sign_on(server, town, jwks_url=f"{keys.url}/keys") as sso:
            assert await outcome(sso.user()) == "OK"
            assert (sso.issuer.asked, keys.asked) == ([], ["/keys"])


@pytest.mark.parametrize(
    "url", ["http://id.example.org", "id.example.org", "https://", "https://u:p@id.example.org"]
)
def test_keys_never_travel_in_the_clear_beyond_loopback(url):
    with pytest.raises(ValidationError, match="must be an https URL"):
        OidcSettings(issuer=url, audience=AUDIENCE)
