from datetime import timedelta

import pytest

from auth import credentials
from tests.support.api import Api, error_code

VIEWER = "{ viewer { name } }"
GRANT = {"grant_type": "client_credentials"}


async def test_a_key_is_exchanged_by_form_basic_or_json(city, server):
    api_id, secret = city.key
    both = GRANT | {"client_id": api_id, "client_secret": secret}
    for how in ({"data": both}, {"json": both}, {"data": GRANT, "auth": city.key}):
        reply = (await server.http.post("/oauth/token", **how)).json()
        assert (reply["token_type"], reply["expires_in"]) == ("Bearer", 1200)
        assert await Api(server.http, reply["access_token"]).query(VIEWER) == {"name": "admin"}


@pytest.mark.parametrize(
    ("change", "status", "error"),
    [
        ({"client_secret": "wrong"}, 401, "invalid_client"),
        ({"client_id": "0" * 24}, 401, "invalid_client"),
        ({"client_id": "\0"}, 401, "invalid_client"),
        ({"grant_type": "password"}, 400, "unsupported_grant_type"),
        ({"client_id": "x" * 9000}, 413, "invalid_request"),
    ],
)
async def test_a_bad_exchange_gets_oauths_error(city, server, change, status, error):
    form = GRANT | {"client_id": city.key[0], "client_secret": city.key[1]} | change
    response = await server.http.post("/oauth/token", data=form)
    assert (response.status_code, response.json()["error"]) == (status, error)


async def test_an_invalid_token_has_its_own_code_with_an_id_and_a_date(city, server):
    altered = city.token[:-1] + ("1" if city.token.endswith("0") else "0")
    for token in ("nonsense", altered, city.key[1]):
        extensions = (await Api(server.http, token).send(VIEWER))["errors"][0]["extensions"]
        assert extensions.keys() == {"code", "errorId", "errorDate"}
        assert extensions["code"] == "TOKEN_INVALID"


async def test_a_token_lasts_twenty_real_minutes_whatever_the_tenants_clock_does(city, monkeypatch):
    await city.advance("2030-01-01T00:00:00Z")
    now = credentials.real_time()
    monkeypatch.setattr(credentials, "real_time", lambda: now + timedelta(minutes=19))
    assert await city.query(VIEWER) == {"name": "admin"}
    monkeypatch.setattr(credentials, "real_time", lambda: now + timedelta(minutes=20))
    assert error_code(await city.send(VIEWER)) == "TOKEN_EXPIRED"


async def test_revoking_takes_effect_at_once(city, server):
    clerk = await city.as_role("CLERK")
    revoked = await city.do("apiKeyRevoke", "revokedDate", apiId=clerk.key[0])
    assert revoked == {"revokedDate": "2026-07-01T04:30:00+00:00"}
    assert error_code(await clerk.send(VIEWER)) == "TOKEN_REVOKED"
    assert (await server.http.post("/oauth/token", data=GRANT, auth=clerk.key)).status_code == 401


async def test_nobody_makes_or_revokes_a_key_with_more_rights_than_their_own(city):
    await city.configure(
        append="""[roles.KEYS]
        permissions = ["KEY_MANAGE"]"""
    )
    for number in ("C1", "C2"):
        await city.demand(number, WS_CHARGE=1)
    limited = await city.as_role("ADMIN", accounts=["C1"])
    water = await city.as_role("KEYS", "WS_CEMP")

    for maker, roles in ((limited, ["CLERK"]), (water, ["SW_CEMP"]), (water, ["CLERK"])):
        response = await maker.send_mutation("apiKeyCreate", name="x", roles=roles)
        assert error_code(response) == "FORBIDDEN"
    refusal = await limited.refused(
        "apiKeyCreate", name="x", roles=["CLERK"], accountNumbers=["C2"]
    )
    assert refusal == ("NOT_FOUND", "accountNumbers.0")
    assert error_code(await water.send_mutation("apiKeyRevoke", apiId=city.key[0])) == "FORBIDDEN"

    await limited.as_role("CLERK", accounts=["C1"])
    await water.as_role("WS_CEMP")


async def test_a_customer_key_without_accounts_sees_none(city):
    await city.billed(WS_CHARGE=100)
    made = await city.attempt("apiKeyCreate", name="x", roles=["CUSTOMER"])
    assert made["warnings"][0]["code"] == "NO_ACCOUNTS"
    customer = await Api.sign_in(city.http, made["apiId"], made["apiKey"])
    assert await customer.query("{ bills { totalCount } }") == {"totalCount": 0}


async def test_an_unknown_role_is_named(city):
    refusal = await city.refused("apiKeyCreate", name="x", roles=["CLERK", "KING"])
    assert refusal == ("INVALID_INPUT", "roles.1")


async def test_the_viewer_lists_what_its_roles_grant_and_imply(city):
    await city.configure(
        append='[roles.METERS]\nservices = ["WS"]\npermissions = ["DEMAND_WRITE", "CONFIG_READ"]'
    )
    await city.demand(WS_CHARGE=1)
    meters = await city.as_role("METERS", accounts=["C1"])
    viewer = await meters.query(
        "{ viewer { accounts { number } permissions { permission services } tenant { currency } } }"
    )
    assert (viewer["accounts"], viewer["tenant"]) == ([{"number": "C1"}], {"currency": "INR"})
    assert {grant["permission"]: grant["services"] for grant in viewer["permissions"]} == {
        "SIGNED_IN": None,
        "ACCOUNT_READ": ["WS"],
        "DEMAND_READ": ["WS"],
        "DEMAND_WRITE": ["WS"],
    }
