"""What only REST has: its paths, its bodies and EPA's schemas."""

import json
import logging

import jsonschema
import pytest

from gateways.emanifest import routes
from tests.emanifest.services import (
    BASE,
    STRANGER,
    YEAR,
    june,
    over_rest,
)
from tests.support.facility import OTHER_SITE, SITE
from tests.support.samples import samples


@pytest.mark.parametrize("base", [BASE, "/rcrainfoprod/rest/api/v1"])
async def test_both_bases_and_both_spellings_are_served(users, base):
    api = users["industry"]
    reply = (await api.http.get(f"{base}/auth/{api.key[0]}/{api.key[1]}")).json()
    assert reply["expiration"].endswith(".000+00:00")
    assert (await api.http.get(f"{base}/auth/{api.key[0]}/wrong")).status_code == 400
    for path in (
        *("emanifest/manifest/bill", "emanifest/manifest/get-bill-history"),
        *("emanifest/manifest/search-bill", "state/emanifest/billing/bill-search"),
    ):
        headers = {"Authorization": f"Bearer {reply['token']}"}
        response = await api.http.post(f"{base}/{path}", json=june(SITE) | YEAR, headers=headers)
        assert '"totalAmount":54.00' in response.text


@pytest.mark.parametrize(
    "body", ["", "[]", '{"billingAccount": {}}', '{"billingAccount": "AB12", "billId": [1]}']
)
async def test_a_malformed_body_gets_epas_error(users, body):
    api = users["industry"]
    response = await api.http.post(
        f"{BASE}/emanifest/billing/bill", content=body, headers=api.headers
    )
    assert (response.status_code, response.json()["code"]) == (400, "INVALID_REQUEST")


async def test_a_client_that_hangs_up_is_not_logged_as_a_fault(users, server, caplog):
    async def hang_up():
        return {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    sent, headers = [], [(b"authorization", f"Bearer {users['industry'].token}".encode())]
    path = f"{BASE}/emanifest/billing/bill"
    scope = {"type": "http", "method": "POST", "path": path, "query_string": b"", "scheme": "http"}
    await server.app(scope | {"headers": [(b"host", b"localhost"), *headers]}, hang_up, send)
    assert (sent, [r for r in caplog.records if r.levelno >= logging.ERROR]) == ([], [])


async def test_a_refusal_leaves_its_code_for_the_log_and_the_trace(users, monkeypatch):
    noted = {}
    monkeypatch.setattr(routes, "add_log_fields", noted.update)
    await over_rest(users["state"], "billLookup", **june(SITE))
    assert noted == {"errorCode": "E_BillingAdminPermissions"}


def stripped(value):
    if isinstance(value, dict):
        return {key.strip(): stripped(item) for key, item in value.items()}
    return value


async def test_the_responses_validate_against_epas_schemas(users):
    schemas = samples("emanifest/schemas")

    def check(name, body):
        schema = stripped(json.loads((schemas / f"{name}.json").read_text(encoding="utf-8-sig")))
        checker = jsonschema.FormatChecker(["date", "date-time"])
        jsonschema.Draft7Validator(
            {"$ref": schema["$ref"], "definitions": schema["definitions"]}, format_checker=checker
        ).validate(body)

    api = users["ocfo"]
    check("auth", (await api.http.get(f"{BASE}/auth/{api.key[0]}/{api.key[1]}")).json())
    check("bill-search-response", (await over_rest(api, "billSearch", pageNumber=9, **YEAR)).json())
    for site in (SITE, OTHER_SITE, STRANGER):
        check(
            "bill-history",
            (await over_rest(api, "billHistory", billingAccount=site, endMonthYear="x")).json(),
        )
        for month in range(5, 11):
            body = await over_rest(
                api, "billLookup", billingAccount=site, monthYear=f"{month:02}/2021"
            )
            check("bill", body.json())
    error = (await over_rest(api, "billSearch")).json()
    del error["errorDate"]  # The schema forbids the name that the service's own guide uses.
    check("error", error)
