"""Each numbered step of EPA's three billing services, over GraphQL and over REST."""

import json
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import jsonschema
import pytest

from auth import credentials
from tests.api import Api, error_code
from tests.facility import OTHER_SITE, SITE, Facility, manifest

CLOSED, STRANGER = "TXCLOSED01", "CASTRANGER1"
BASE = "/rcrainfo/rest/api/v1"
PATHS = {"billLookup": "bill", "billHistory": "bill-history", "billSearch": "bill-search"}
PAGE = "nodes { monthYear } warnings { field message value } currentPageNumber"
SELECT = {"billLookup": "report bill { monthYear }", "billHistory": PAGE, "billSearch": PAGE}
YEAR = {"startDate": "2021-01-01T00:00:00.000-0500", "endDate": "2021-10-05T00:00:00.000-0400"}
SCHEMAS = Path(__file__).parents[2] / "shared" / "data" / "emanifest" / "schemas"


@pytest.fixture(scope="module")
async def users(server):
    """On 5 October 2021, SITE has had EPA's example year, and its October bill is ACTIVE."""
    admin = await Facility.of(await server.tenant("emanifest", "2021-06-04T12:00:00Z"))
    closed = await admin.do("accountCreate", number=CLOSED, name="Closed")
    await admin.do("accountDeactivate", **closed)
    await admin.fifty_four()
    await admin.go_to("2021-08-10")
    for number in (OTHER_SITE, STRANGER):
        await admin.do("accountCreate", number=number, name="Other")
    await admin.do("manifestRecordMany", manifests=[manifest(STRANGER), manifest(STRANGER, "M")])
    await admin.go_to("2021-09-07")
    await admin.revise(
        "08/2021", "FULL_PAYMENT", "TOTAL", publicComments="TEST", internalComments="Hush"
    )
    move = {
        "manifestTrackingNumber": "M",
        "explanation": "x",
        "dateOfEmail": "2021-09-06T10:00:00Z",
    }
    await admin.do("manifestMove", billingAccount=OTHER_SITE, **move)
    await admin.pay(20, STRANGER, "CARD")
    await admin.go_to("2021-10-05")
    return {
        "admin": admin,
        "industry": await admin.as_role("INDUSTRY", accounts=[SITE, OTHER_SITE, CLOSED]),
        "siteless": await admin.as_role("INDUSTRY"),
        "state": await admin.as_role("STATE"),
        "ocfo": await admin.as_role("STATE", "BILLING_ADMIN"),
    }


async def over_rest(api, service, **body):
    path = f"{BASE}/emanifest/billing/{PATHS[service]}"
    return await api.http.post(path, content=json.dumps(body), headers=api.headers)


async def over_graphql(api, service, select=None, **arguments):
    written = ", ".join(
        f"{n}: {v if n == 'billStatus' else json.dumps(v)}" for n, v in arguments.items()
    )
    return await api.send(
        f"{{ {service}{f'({written})' if written else ''} {{ {select or SELECT[service]} }} }}"
    )


async def answer(api, service, select=None, **arguments):
    response = await over_graphql(api, service, select, **arguments)
    assert "errors" not in response, response["errors"]
    return response["data"][service]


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


def june(site):
    return {"billingAccount": site, "monthYear": "06/2021"}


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


BY_ID = "The service returning bill by bill id. Valid bill id is provided, "
BY_MONTH = "The service returning bill by monthYear. "


@pytest.mark.parametrize(
    ("bill_id", "month", "found", "report"),
    [
        (
            None,
            "07/2021",
            "07/2021",
            BY_MONTH + "Valid monthYear is provided, bill id is not provided",
        ),
        (
            "2z6875",
            "07/2021",
            "07/2021",
            BY_MONTH + "Invalid bill id is provided, valid monthYear is provided",
        ),
        (
            "999",
            "07/2021",
            "07/2021",
            BY_MONTH + "provided bill id is not found, valid monthYear is provided",
        ),
        ("june", "07/2021", "06/2021", BY_ID + "valid monthYear is provided"),
        ("june", "122/2012", "06/2021", BY_ID + "invalid monthYear is provided"),
        ("june", "06/2018", "06/2021", BY_ID + "provided monthYear is out of date range"),
        ("june", None, "06/2021", BY_ID + "monthYear is not provided"),
        (
            "2z6875",
            "13/2021",
            None,
            "Invalid billId is provided [2z6875], Invalid monthYear is provided [13/2021]",
        ),
        ("999", None, None, "not found billId [999], monthYear not provided"),
        (None, "11/2021", None, "BillId is not provided, monthYear is out of date range [11/2021]"),
        (
            None,
            "07/2018",
            None,
            "BillId is not provided, Bill for provided monthYear [07/2018] not found",
        ),
    ],
)
async def test_bill_3_7_and_4_report_how_the_bill_was_found(users, bill_id, month, found, report):
    if bill_id == "june":
        bill_id = (await users["admin"].month("06/2021"))["billId"]
    arguments = {"billingAccount": SITE, "billId": bill_id, "monthYear": month}
    expected = {"report": report, "bill": found and {"monthYear": found}}
    assert await answer(users["industry"], "billLookup", **arguments) == expected
    body = (await over_rest(users["industry"], "billLookup", **arguments)).json()
    assert (body["report"], "billId" in body) == (report, bool(found))


async def test_another_sites_bill_id_is_not_found_and_an_active_ones_is_refused(users):
    admin, industry = users["admin"], users["industry"]
    theirs = (await admin.month("08/2021", site=STRANGER))["billId"]
    assert (await answer(industry, "billLookup", billingAccount=SITE, billId=theirs))[
        "bill"
    ] is None
    active = {"billingAccount": SITE, "billId": (await admin.month("10/2021"))["billId"]}
    assert error_code(await over_graphql(industry, "billLookup", **active)) == "E_BillStatusActive"
    assert (await over_rest(users["ocfo"], "billLookup", **active)).json()["billStatus"] == "Active"


async def test_bill_4_and_5_give_the_whole_bill(users):
    text = (
        await over_rest(users["industry"], "billLookup", billingAccount=SITE, monthYear="08/2021")
    ).text
    body = json.loads(text, parse_float=Decimal)
    overdue = int((await users["admin"].month("06/2021"))["billId"])
    assert (body["billStatus"], body["totalAmount"], body["dueDate"]) == (
        "Paid",
        Decimal("84.09"),
        "2021-09-30",
    )
    assert body["lateFees"] == [
        {
            "lateFeeBillId": overdue,
            "interestAmount": Decimal("0.09"),
            "penaltyAmount": 0,
            "flatFeeAmount": 30,
            "lateFeeAmount": Decimal("30.09"),
            "status": "Active",
        }
    ]
    assert [
        (r["amountType"], r["adjustmentType"], r["publicComments"]) for r in body["revisions"]
    ] == [("Total", "FullPayment", "TEST")]
    assert not {"paidBy", "paymentType"} & body.keys()
    assert "Hush" not in text
    items = (await over_rest(users["industry"], "billLookup", **june(SITE))).json()["billItems"]
    assert [(i["submissionType"], i["originType"], i["amount"]) for i in items] == [
        *[("Image", "Web", 20)] * 2,
        ("DataImage5Copy", "Web", 14),
    ]


def months(page):
    return " ".join(node["monthYear"][:2] for node in page["nodes"])


SINCE = "invalid date, returning bill history since inception date (07/2018)"
UNTIL = "invalid date, returning bill history to 10/2021"


@pytest.mark.parametrize(
    ("start", "end", "found", "warnings"),
    [
        (None, None, "06 07 08 09", []),
        ("07/2021", "08/2021", "07 08", []),
        ("21/2000", "x", "06 07 08 09", [SINCE, UNTIL]),
        ("08/2021", "07/2021", "06 07 08 09", [SINCE, UNTIL]),
        ("08/2021", None, "08 09", []),
        ("08/2021", "13/2021", "08 09", [UNTIL]),
        (None, "07/2021", "06 07", []),
        ("01/2000", "07/2021", "06 07", [SINCE]),
    ],
)
async def test_history_4_1_to_6_fall_back_from_bad_months(users, start, end, found, warnings):
    arguments = {"billingAccount": SITE, "startMonthYear": start, "endMonthYear": end}
    page = await answer(users["industry"], "billHistory", **arguments)
    assert (months(page), [warning["message"] for warning in page["warnings"]]) == (found, warnings)
    body = (await over_rest(users["industry"], "billHistory", **arguments)).json()
    assert len(body["billsInfo"]) == len(found.split())
    if SINCE in warnings:
        assert body["startMonthYear"] == f"{start}: {SINCE}"


@pytest.mark.parametrize(
    ("who", "sites"), [("ocfo", {SITE, OTHER_SITE, STRANGER}), ("industry", {SITE, OTHER_SITE})]
)
async def test_search_4_2_and_6_scope_by_site_and_leave_out_active_bills(users, who, sites):
    body = (await over_rest(users[who], "billSearch", **YEAR)).json()
    assert {bill["billingAccount"] for bill in body["bills"]} == sites
    assert "Active" not in {bill["billStatus"] for bill in body["bills"]}
    updated = [bill["updatedDate"] for bill in body["bills"]]
    assert updated == sorted(updated)
    assert (body["totalNumberOfBills"], body["totalNumberOfPages"]) == (2 + 2 * len(sites), 1)


@pytest.mark.parametrize(
    ("site", "problem"),
    [("x", "invalid"), (CLOSED, "not active"), ("XX0000", "not found"), (STRANGER, "not found")],
)
async def test_search_5_1_warns_of_a_bad_account_and_lists_an_industry_users_own(
    users, site, problem
):
    page = await answer(users["industry"], "billSearch", billingAccount=site, **YEAR)
    assert page["nodes"] == []
    assert [(warning["message"], warning["value"]) for warning in page["warnings"]] == [
        (f"Provided billingAccount is {problem}", site),
        ("Valid billing account", SITE),
        ("Valid billing account", OTHER_SITE),
    ]
    if site != STRANGER:
        assert (
            len(
                (await answer(users["ocfo"], "billSearch", billingAccount=site, **YEAR))["warnings"]
            )
            == 1
        )


EARLY_START = "Provided StartDate is earlier than emanifest start"
LATE_END = "Provided EndDate is later than Current date"


@pytest.mark.parametrize(
    ("start", "end", "found", "warnings"),
    [
        ("2021-09-01T00:00:00.000-0400", "2021-10-01T00:00:00.000-0400", "06 07 08 09", []),
        ("2021-09-07", "2021-09-07", "06 07 08", []),
        ("2021-09-08", "2021-09-30", "", []),
        ("2021-09-08", "2021-10-06", "09", [LATE_END]),
        ("2018-06-29", "2021-09-30", "06 07 08", [EARLY_START]),
        (
            "0001-01-01T00:00+14:00",
            "9999-12-31T23:59-12:00",
            "06 07 08 09",
            [EARLY_START, LATE_END],
        ),
        (
            "2017-01-01",
            "2017-12-31",
            "06 07 08 09",
            [EARLY_START, "Provided EndDate is earlier than emanifest start date"],
        ),
        (
            "2022-01-01",
            "2022-02-01",
            "06 07 08 09",
            ["Provided StartDate later than Current date", LATE_END],
        ),
        (
            "soon",
            "later",
            "06 07 08 09",
            ["Provided StartDate is invalid", "Provided EndDate is invalid"],
        ),
    ],
)
async def test_search_5_2_and_5_7_to_9_10_fall_back_from_bad_dates(
    users, start, end, found, warnings
):
    page = await answer(
        users["industry"], "billSearch", billingAccount=SITE, startDate=start, endDate=end
    )
    assert (months(page), [warning["message"] for warning in page["warnings"]]) == (found, warnings)


@pytest.mark.parametrize(
    ("number", "page", "found"), [(2, 2, "09"), (3, 1, "06 07 08"), (0, 1, "06 07 08")]
)
async def test_search_9_11_sets_a_bad_page_number_to_1(users, number, page, found):
    result = await answer(
        users["industry"], "billSearch", billingAccount=SITE, first=3, pageNumber=number, **YEAR
    )
    message = "Provided pageNumber must be equal or greater than one. pagenumber is set to 1"
    assert (result["currentPageNumber"], months(result)) == (page, found)
    assert [warning["message"] for warning in result["warnings"]] == [message] * (page != number)


async def test_search_6_filters_by_status_and_by_changed_amount(users):
    body = (await over_rest(users["ocfo"], "billSearch", amountChanged=True, **YEAR)).json()
    [bill] = body["bills"]
    assert (bill["billingAccount"], bill["totalAmount"], bill["paymentType"]) == (
        STRANGER,
        20,
        "Credit",
    )
    assert bill["recalculationsInfo"] == [{"recalculationReason": "OriginalSiteBill"}]
    assert {"field": "amountChanged", "value": "true"} in body["searchedParameters"]
    for status, count, warned in (
        ("Paid", 4, False),
        ("SendToCollections", 0, False),
        ("Active", 0, True),
        ("x", 0, True),
    ):
        body = (await over_rest(users["ocfo"], "billSearch", billStatus=status, **YEAR)).json()
        assert (body["totalNumberOfBills"], "warnings" in body) == (count, warned)


@pytest.mark.parametrize("service", PATHS)
async def test_the_last_step_of_each_reports_a_system_error_with_its_id(own_server, service):
    api = await Facility.of(await own_server.tenant("emanifest"))
    await own_server.database.execute("alter table bill rename to elsewhere")
    response = await over_rest(api, service, **june(SITE), **YEAR)
    assert (response.status_code, response.json()["code"]) == (500, "INTERNAL_ERROR")
    assert response.json()["errorId"]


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


def stripped(value):
    if isinstance(value, dict):
        return {key.strip(): stripped(item) for key, item in value.items()}
    return value


@pytest.mark.skipif(not SCHEMAS.is_dir(), reason="EPA's schemas are not beside the checkout.")
async def test_the_responses_validate_against_epas_schemas(users):
    def check(name, body):
        schema = stripped(json.loads((SCHEMAS / f"{name}.json").read_text(encoding="utf-8-sig")))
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
