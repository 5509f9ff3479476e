"""Walks the route table: no path, header, parameter or body is a server error."""

import base64
from itertools import product
from urllib.parse import quote

import pytest
from starlette.routing import Route

from billing.inputs import Input, parse
from duebook.app import create_app
from duebook.settings import Settings
from gateways.digit import envelope
from models.db.database import Connection
from tests.support import odd_inputs
from tests.support.digit_routes import CRITERIA, TWINS, bodies
from tests.support.facility import SITE
from tests.support.odd_inputs import (
    ANYTHING,
    BODIES,
    NUL,
    Faults,
    places,
    put,
    sample,
    to_json,
    to_text,
)
from tests.support.sample_rows import build_world

ROUTES = [r for r in create_app(Settings(database_url="")).routes if isinstance(r, Route)]
# Values that get a request past its route's lookup. An `id` takes those of the world.
KNOWN = {"kind": ["demands", "accounts", "payments"], "service": ["WS"]}
MEDIA_TYPES = [
    *("application/json", "application/x-www-form-urlencoded", "text/csv; charset=x"),
    *("multipart/form-data", "multipart/form-data; boundary=b", 'multipart/form-data; boundary="'),
    *(f"multipart/form-data; boundary=b; charset={name}" for name in ("x", "hex", "utf-16")),
    f"multipart/form-data; boundary={'b' * 5000}",
]
FORM = (
    b'--b\r\nContent-Disposition: form-data; name="f"; filename="a.csv"\r\n\r\n'
    b"number,name\nA,B\r\n--b--\r\n"
)
HEADERS = "Accept Accept-Encoding Authorization Content-Length Content-Type Host X-Request-Id"
HEADER_VALUES = [
    *(b"", b"\xff", b"\xb2", b"-1", b"9" * 5000, b"[", b"*/*;q=1.x", b"gzip;q=", b"Bearer"),
    *(b"Bearer \xff", b"Bearer a.b.c", b"Bearer dbt_9999999999_" + b"0" * 64, b"Basic \xff"),
    *(
        b"Basic " + base64.b64encode(pair)
        for pair in (b"\x00:\x00", b"\xff:", b"0" * 24 + b":\x00")
    ),
]


@pytest.fixture(scope="module")
async def stage(server):
    owner = await server.tenant()
    return owner, await build_world(owner)


def parameter_names(model=Input):
    """Whatever any gateway's or report's model reads, and what routes read by hand."""
    names = {"format", "routing", "query", "variables", "extensions", "operationName"}
    for kind in model.__subclasses__():
        if kind.__module__.startswith(("gateways", "billing.reports")):
            names |= {field.alias or name for name, field in kind.model_fields.items()}
        names |= parameter_names(kind)
    return names


def escaped(value):
    """As part of a URL. A lone surrogate becomes bytes that are not UTF-8."""
    return quote(to_text(value), safe="", errors="surrogatepass")[:30_000]


def url_of(route, values):
    return route.path_format.format_map({name: escaped(value) for name, value in values.items()})


async def reachable(api, route, method, world):
    """The route's path parameters, with values that it knows if there are any."""
    names = list(route.param_convertors)
    known = KNOWN | {"id": world.nodes.values()}
    for values in product(*(known.get(name, ["x"]) for name in names)):
        given = dict(zip(names, values, strict=True))
        response = await api.http.request(method, url_of(route, given), headers=api.headers)
        if response.status_code != 404:
            break
    return given


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.path)
@pytest.mark.heavy
async def test_no_request_to_a_route_is_a_server_error(stage, route, caplog):
    owner, world = stage
    faults = Faults(caplog, "requests to routes")
    for method in sorted(route.methods - {"HEAD"}):
        valid = await reachable(owner, route, method, world)
        url = url_of(route, valid)
        paths = [url_of(route, valid | {n: odd}) for n in valid for odd in odd_inputs.TEXTS if odd]
        queries = [
            f"{url}?{name}={escaped(odd)}"
            for name in sorted(parameter_names())
            for odd in (NUL, "9" * 5000, "9999-12-31")
        ]
        headers = product(HEADERS.split(), HEADER_VALUES)
        contents = [
            *product(MEDIA_TYPES[:2], BODIES),
            *product(MEDIA_TYPES, [FORM, FORM.replace(b"a.csv", b"\xff\x00"), b""]),
            *product(MEDIA_TYPES[4:5], odd_inputs.damaged(url, FORM, 2)),
        ]
        cases = [
            (each, {}, b"") for each in sample(url, paths, 6) + sample(url, queries, 3, most=150)
        ]
        cases += [(url, {name: value}, b"") for name, value in sample(url, headers, 4)]
        if method != "GET":
            cases += [(url, {"Content-Type": t}, body) for t, body in sample(url, contents, 8)]
        for target, given, body in cases:
            sent = owner.headers | given
            response = await owner.http.request(method, target, headers=sent, content=body)
            faults.check(response, method, target[-70:], given, body)
    faults.assert_none()


def spoilings(name, paths, size):
    """NUL in every place, and a sample of the other odd values."""
    paths = list(dict.fromkeys(paths))
    others = product(paths, (odd for odd in ANYTHING if odd is not NUL))
    return [(path, NUL) for path in paths] + sample(name, others, size, most=600)


@pytest.mark.heavy
async def test_no_value_in_a_digit_request_is_a_server_error(city, caplog, monkeypatch):
    faults, requests, read = Faults(caplog, "DIGIT values"), await bodies(city), []

    def noting(model, values, unit):
        read.append(model)
        return parse(model, values, unit)

    async def forget(db):
        await db.execute("set constraints all immediate; rollback")

    monkeypatch.setattr(envelope, "parse", noting)
    # So that every request meets the same books, and none stops at being a duplicate.
    monkeypatch.setattr(Connection, "commit", forget)

    async def send(route, body, criteria):
        prefix = "collection-services" if route.startswith("payments") else "billing-service"
        query = "&".join(f"{name}={escaped(value)}" for name, value in criteria.items())
        url = f"/{prefix}/{route}?{query}"
        return await city.http.post(url, content=to_json(body), headers=city.headers)

    for route in TWINS:
        read.clear()
        body = requests[route]
        assert (await send(route, body or {}, CRITERIA)).is_success, route
        valid = body or CRITERIA
        paths = [*odd_inputs.keys_of(read[0], valid), *(path for path in places(valid) if path)]
        for path, odd in spoilings(route, paths, 15):
            spoiled = put(valid, path, odd)
            response = await (send(route, spoiled, CRITERIA) if body else send(route, {}, spoiled))
            faults.check(response, route, path[-2:], odd)
    faults.assert_none()


async def test_no_value_in_an_emanifest_request_is_a_server_error(epa, caplog):
    faults = Faults(caplog, "e-Manifest values")
    await epa.fifty_four()
    await epa.go_to("2021-07-02")
    valid = {
        "bill": {"billId": "1", "monthYear": "06/2021"},
        "bill-history": {"startMonthYear": "06/2021", "endMonthYear": "07/2021"},
        "bill-search": {
            "billStatus": "ReadyForPayment",
            "startDate": "2021-06-01",
            "endDate": "2021-07-02",
            "amountChanged": False,
            "pageNumber": 1,
        },
    }
    for service, body in valid.items():
        url = f"/rcrainfo/rest/api/v1/emanifest/billing/{service}"
        body = body | {"billingAccount": SITE}
        assert (await epa.http.post(url, json=body, headers=epa.headers)).is_success
        for path, odd in spoilings(service, places(body), 30):
            content = to_json(put(body, path, odd))
            response = await epa.http.post(url, content=content, headers=epa.headers)
            faults.check(response, service, path, odd)
    faults.assert_none()


async def test_no_value_in_a_token_request_is_a_server_error(city, caplog):
    faults = Faults(caplog, "token requests")
    valid = {"grant_type": "client_credentials"}
    valid["client_id"], valid["client_secret"] = city.key
    for path, odd in spoilings("token", [(name,) for name in valid], 20):
        spoiled = put(valid, path, odd)
        form = "&".join(f"{name}={escaped(value)}" for name, value in spoiled.items())
        for kind, body in zip(MEDIA_TYPES, (to_json(spoiled), form), strict=False):
            response = await city.http.post(
                "/oauth/token", content=body, headers={"Content-Type": kind}
            )
            assert faults.check(response, path, odd).status_code != 200
    faults.assert_none()
