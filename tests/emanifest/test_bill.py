"""The bill service."""

import json
from decimal import Decimal

import pytest

from gateways.emanifest import responses
from tests.emanifest.services import (
    STRANGER,
    answer,
    june,
    over_graphql,
    over_rest,
)
from tests.support.api import error_code
from tests.support.facility import SITE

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


async def test_a_bill_agrees_with_its_revisions_when_one_is_made_meanwhile(epa, monkeypatch):
    await epa.fifty_four()
    await epa.go_to("2021-07-02")
    in_full = responses.in_full

    async def after_a_revision(session, bill):
        await epa.revise("06/2021", "DECREASE", "CURRENT", "4.00", publicComments="Late")
        return await in_full(session, bill)

    monkeypatch.setattr(responses, "in_full", after_a_revision)
    body = (await over_rest(epa, "billLookup", **june(SITE))).json()
    assert (body["totalAmount"], "revisions" in body) == (54, False)
    assert (await epa.month("06/2021"))["totalAmount"] == "50.00"
