"""The steps that end in one of EPA's errors."""

from datetime import timedelta

import pytest

from auth import credentials
from tests.emanifest.services import CLOSED, PATHS, STRANGER, YEAR, june, over_graphql, over_rest
from tests.support.api import Api
from tests.support.facility import SITE, Facility


async def assert_error(api, service, arguments, code, message, status=400):
    [error] = (await over_graphql(api, service, **arguments))["errors"]
    assert (error["extensions"]["code"], error["message"]) == (code, message)
    response = await over_rest(api, service, **arguments)
    assert (response.status_code, response.json()["code"], response.json()["message"]) == (
        status,
        code,
        message,
    )
    assert response.json().keys() == {"code", "message", "errorId", "errorDate", "date"}


NOT_YOURS = "The user does not have Industry Permissions to the site with provided billing account"
NOT_ADMIN = "The user does not have billing administration permission"
MISSING = "Missing required search parameter"
ERRORS = {
    "bill 2": ("state", "billLookup", june(SITE), "E_BillingAdminPermissions", NOT_ADMIN),
    "bill 3.2": (
        "industry",
        "billLookup",
        {"billingAccount": "?"},
        "E_NoAdditionalParametersProvided",
        "No additional parameters are provided",
    ),
    "bill 3.3": (
        "industry",
        "billLookup",
        june("123456789"),
        "E_InvalidBillingAccount",
        "Provided Billing Account has invalid format",
    ),
    "bill 3.4": (
        "industry",
        "billLookup",
        june("XX0000"),
        "E_NoBillingAccount",
        "Billing account doesn't exist",
    ),
    "bill 3.5": (
        "industry",
        "billLookup",
        june(CLOSED),
        "E_BillingAccountNotActive",
        "Billing Account is not active",
    ),
    "bill 3.6": (
        "industry",
        "billLookup",
        june(STRANGER),
        "E_BillingAccountPermissions",
        NOT_YOURS,
    ),
    "bill 3.8": (
        "industry",
        "billLookup",
        june(SITE) | {"monthYear": "10/2021"},
        "E_BillStatusActive",
        "Bill Status is Active. Cannot be viewed by the industry",
    ),
    "history 2": (
        "state",
        "billHistory",
        {"billingAccount": SITE},
        "E_BillingAdminPermissions",
        NOT_ADMIN,
    ),
    "history 3.1": (
        "industry",
        "billHistory",
        {"billingAccount": "a\0"},
        "E_InvalidBillingAccount",
        "Provided Billing Account has an invalid format",
    ),
    "history 3.2": (
        "industry",
        "billHistory",
        {"billingAccount": STRANGER},
        "E_BillingAccountPermissions",
        NOT_YOURS,
    ),
    "history 3.2 first": (
        "industry",
        "billHistory",
        {"billingAccount": "XX0000"},
        "E_BillingAccountPermissions",
        NOT_YOURS,
    ),
    "history 3.3": (
        "ocfo",
        "billHistory",
        {"billingAccount": "XX0000"},
        "E_NoBillingAccount",
        "Billing account doesn't exist",
    ),
    "history 3.4": (
        "industry",
        "billHistory",
        {"billingAccount": CLOSED},
        "E_BillingAccountNotActive",
        "Billing Account is not active",
    ),
    "search 1, 3.4": ("state", "billSearch", YEAR, "E_BillingAdminPermissions", NOT_ADMIN),
    "search 4.1": (
        "siteless",
        "billSearch",
        YEAR,
        "E_IndustryPermissions",
        "The industry user does not have industry permissions for any Site",
    ),
    "search 5.3": (
        "ocfo",
        "billSearch",
        {"endDate": "2021-07-01"},
        "E_SearchParameterRequiredStartDate",
        f"{MISSING} startDate",
    ),
    "search 5.4": (
        "ocfo",
        "billSearch",
        {"startDate": "2021-07-01"},
        "E_SearchParameterRequiredEndDate",
        f"{MISSING} endDate",
    ),
    "search 5.5": (
        "ocfo",
        "billSearch",
        {},
        "E_SearchParameterRequiredStartDateEndDate",
        f"{MISSING}s startDate and endDate",
    ),
    "search 5.6": (
        "ocfo",
        "billSearch",
        YEAR | {"endDate": "2020-12-31"},
        "E_StartDateLaterThanEndDate",
        "Provided StartDate is later than EndDate",
    ),
}


@pytest.mark.parametrize("step", ERRORS)
async def test_each_error_has_its_code_and_message(users, step):
    who, *expected = ERRORS[step]
    await assert_error(users[who], *expected)


@pytest.mark.parametrize("service", PATHS)
async def test_step_1_of_each_and_search_3_1_to_3_3_check_the_token(users, monkeypatch, service):
    admin, arguments = users["admin"], {"billingAccount": SITE}
    await assert_error(
        Api(admin.http, "x"),
        service,
        arguments,
        "E_SecurityApiTokenInvalid",
        "Invalid Security Token",
        401,
    )
    gone = await admin.as_role("INDUSTRY", accounts=[SITE])
    await admin.do("apiKeyRevoke", apiId=gone.key[0])
    await assert_error(
        gone,
        service,
        arguments,
        "E_SecurityApiInvalidStatus",
        "This API Id is no longer active",
        401,
    )
    later = credentials.real_time() + timedelta(minutes=21)
    monkeypatch.setattr(credentials, "real_time", lambda: later)
    await assert_error(
        admin, service, arguments, "E_SecurityApiTokenExpired", "Security Token is Expired", 401
    )


async def test_bill_3_1_needs_the_billing_account(users):
    response = await over_rest(users["industry"], "billLookup", monthYear="06/2021")
    assert (
        response.json()["message"]
        == 'Object has missing required properties (["billingAccount"]): null'
    )


async def test_the_last_step_of_each_reports_a_system_error_with_its_id(own_server, caplog):
    api = await Facility.of(await own_server.tenant("emanifest"))
    await own_server.database.execute("alter table bill rename to elsewhere")
    for service in PATHS:
        response = await over_rest(api, service, **june(SITE), **YEAR)
        assert (response.status_code, response.json()["code"]) == (500, "INTERNAL_ERROR")
        assert response.json()["errorId"] in caplog.text
