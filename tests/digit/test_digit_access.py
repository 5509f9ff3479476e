"""Walks DIGIT's routes: who may use each, its envelope, and what it makes of a bad request."""

import json

import pytest

from auth.permissions import Permission, Role
from gateways.digit.routes import ROUTES
from tests.support.access import QUERIES, required
from tests.support.api import MUTATIONS, Api
from tests.support.digit import Digit
from tests.support.digit_routes import CRITERIA, TWINS, bodies

ODD_VALUES = [None, True, -1, 10**30, "\x00", "\ud800", [None], {"a": 1}]


def test_the_walk_covers_every_route():
    paths = {route.path.split("/", 2)[2].replace("v2/", "") for route in ROUTES}
    assert {path.replace("{service:path}", "WS") for path in paths} == TWINS.keys()


@pytest.mark.parametrize("route", TWINS)
async def test_a_route_answers_its_owner_and_nobody_else(city, tenant, route):
    needed = required((QUERIES | MUTATIONS)[TWINS[route]])
    others = [p.value for p in Permission if needed not in Role(permissions={p}).granted]
    await city.configure(append=f"[roles.LACKING]\npermissions = {others}")
    await city.do("accountCreate", number="NEIGHBOUR", name="Neighbour")
    claims = {"userInfo": {"tenantId": city.tenant, "roles": [{"code": "ADMIN"}]}}
    body = ((await bodies(city))[route] or {}) | {"RequestInfo": claims}
    elsewhere = await tenant()
    await elsewhere.configure(("open_on_demand = true", "open_on_demand = false"))
    lacking = await city.as_role("LACKING")
    strangers = [
        elsewhere,
        await city.as_role("ADMIN", accounts=["NEIGHBOUR"]),
        await city.as_role("SW_CEMP", "SW_APPROVER"),
    ]

    async def send(api):
        return await Digit(api).send(route, body, tenantId=city.tenant, **CRITERIA)

    before = await city._last_audit_event()
    for api, status in ((Api(city.http), 401), (Api(city.http, "wrong"), 401), (lacking, 403)):
        response = await send(api)
        assert (response.status_code, len(response.json()["Errors"])) == (status, 1)
    for stranger in strangers:
        response = await send(stranger)
        assert response.status_code in (400, 403) or list(response.json().values())[-1] == []
    assert await city._last_audit_event() == before
    response = await send(city)
    assert response.is_success
    assert list(response.json().values())[-1]


async def test_each_route_has_the_status_and_the_envelope_of_digits_controller(city):
    requests, info = await bodies(city), {"apiId": "portal", "ver": "1", "ts": 7, "msgId": "1|en"}
    for route, status, keys in (
        ("demand/_update", "201 CREATED", {"Demands"}),
        ("demand/_create", "201 CREATED", {"Demands"}),
        ("demand/_search", "200 OK", {"Demands"}),
        ("amendment/_create", "201 CREATED", {"Amendments"}),
        ("amendment/_update", "200 OK", {"Amendments"}),
        ("amendment/_search", "200 OK", {"Amendments"}),
        ("payments/_create", "200 OK", {"Payments"}),
        ("payments/WS/_workflow", "200 OK", {"Payments"}),
        ("bill/_fetchbill", "201 CREATED", {"Bill", "ResposneInfo"}),
        ("bill/_search", "200 OK", {"Bill", "ResposneInfo"}),
        ("bill/_cancelbill", "200 OK", {"Message"}),
    ):
        body = (requests.pop(route) or {}) | {"RequestInfo": info}
        response = await Digit(city).send(route, body, **CRITERIA)
        answer = response.json()
        assert (response.status_code, answer.keys()) == (int(status[:3]), keys | {"ResponseInfo"})
        assert answer["ResponseInfo"] == info | {"resMsgId": None, "status": status}
    assert not requests


def spoiled(value):
    """The value, with each part of it in turn replaced by each odd value."""
    yield from ODD_VALUES
    if isinstance(value, dict):
        for name, item in value.items():
            yield from (value | {name: other} for other in spoiled(item))
    elif isinstance(value, list) and value:
        yield from ([other, *value[1:]] for other in spoiled(value[0]))


def assert_answered(response):
    assert response.status_code < 500, response.request.content
    assert response.is_success or response.json()["Errors"][0]["code"]


@pytest.mark.heavy
async def test_no_shape_of_body_is_a_server_error(city):
    for route, body in (await bodies(city)).items():
        prefix = "collection-services" if route.startswith("payments") else "billing-service"
        contents = [json.dumps(each, default=str) for each in spoiled(body)]
        contents += ["{", "NaN", b"\xff", "[" * 100_000, '{"a": 1e99999999999999999999}']
        if route == "demand/_search":
            info = {"RequestInfo": {"authToken": city.token, "msgId": "1", "ts": 1}}
            contents += [json.dumps(each) for each in spoiled(info)]
        for content in contents:
            url = f"/{prefix}/{route}"
            assert_answered(await city.http.post(url, content=content, headers=city.headers))


async def test_no_criterion_is_a_server_error(city):
    await city.billed(WS_CHARGE=1)
    names = "consumerCode demandId billId amendmentId email status periodFrom offset limit service"
    for route in ("demand/_search", "bill/_search", "bill/_fetchbill", "amendment/_search"):
        for name in names.split():
            for value in ("\x00", ",", "-1", "9" * 30, "' or true --"):
                assert_answered(await Digit(city).send(route, **CRITERIA | {name: value}))
