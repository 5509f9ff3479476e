"""Bills and amendments over DIGIT's routes."""

import asyncio

import pytest

from tests.support.digit import Digit, amendment, details, dues, heads, ms, payment


@pytest.fixture
def digit(city):
    return Digit(city)


async def statuses(digit):
    """Newest first. Searching by a status must find the bills that show it."""
    every = {"service": "WS", "everyBill": "true"}
    found = [bill["status"] for bill in await digit.do("bill/v2/_search", **every)]
    for status in ("ACTIVE", "EXPIRED", "PAID", "CANCELLED"):
        assert len(await digit.do("bill/_search", status=status, **every)) == found.count(status)
    return found


async def test_a_bill_holds_until_the_end_of_its_day_and_then_expires(digit, city):
    made = await digit.create(WS_CHARGE=100, WS_WATER_CESS=5)
    bill, same = await asyncio.gather(digit.fetch(), digit.fetch())
    assert bill == same
    assert (bill["consumerCode"], bill["totalAmount"]) == ("C1", 105)
    [detail] = bill["billDetails"]
    assert (detail["demandId"], detail["toPeriod"]) == (made["id"], made["taxPeriodTo"])
    assert detail["expiryDate"] == ms("2026-07-01T23:59:59.999")
    await city.advance("2026-07-02T00:00:00+05:30")
    assert await statuses(digit) == ["EXPIRED"]
    replacement = await digit.fetch()
    assert await statuses(digit) == ["ACTIVE", "EXPIRED"]
    await digit.pay(replacement, 105)
    assert (await statuses(digit), await digit.fetch()) == (["PAID", "PAID"], None)


async def test_a_fetch_finds_consumers_by_code_demand_mobile_number_or_email(digit, city):
    payer = {"payer": {"mobileNumber": "9000000001", "emailId": "a@example.org"}}
    await digit.create("C1", 4, payer, WS_CHARGE=1)
    await digit.create("C1", 4, payer, SW_CHARGE=2)
    third = await digit.create("C3", WS_CHARGE=3)
    for criteria, totals in (
        ({"mobileNumber": "9000000001"}, [1, 2]),
        ({"mobileNumber": "9000000001", "businessService": "SW"}, [2]),
        ({"mobileNumber": "9000000002"}, []),
        ({"email": "A@EXAMPLE.org"}, [1, 2]),
        ({"demandId": third["id"]}, [3]),
        ({"consumerCode": "C1,C3,C9", "businessService": "WS"}, [1, 3]),
    ):
        found = await digit.do("bill/_fetchbill", **criteria)
        assert [bill["totalAmount"] for bill in found] == totals
    customer = Digit(await city.as_role("CITIZEN", accounts=["C1"]))
    [own] = await customer.do("bill/_fetchbill", mobileNumber="9000000001")
    assert own["totalAmount"] == 1
    for criteria in ({}, {"businessService": "WS"}, {"consumerCode": "C1"}, {"email": ""}):
        code, _ = await digit.refused("bill/_fetchbill", **criteria)
        assert code == "BILL_GEN_MANDATORY_FIELDS_MISSING"


async def test_a_bill_in_preparation_is_never_shown(digit, city):
    await digit.create(WS_CHARGE=100)
    await city.do("billGenerate", accountNumber="C1")
    assert (await statuses(digit), await digit.fetch()) == ([], None)


async def test_a_cancelled_bill_cannot_be_paid_and_its_demand_is_billed_again(digit):
    await digit.create(WS_CHARGE=100)
    bill = await digit.fetch()
    criteria = {"businessService": "WS", "additionalDetails": {"reason": "OTHER"}}
    both = {"UpdateBillCriteria": criteria | {"consumerCodes": ["C1", "C9"]}}
    refused = await digit.refused("bill/v2/_cancelbill", both)
    assert refused == ("NOT_FOUND", "UpdateBillCriteria.consumerCodes[1]")
    one = {"UpdateBillCriteria": criteria | {"consumerCodes": ["C1"]}}
    await digit.do("bill/v2/_cancelbill", one)
    assert (await digit.refused("bill/v2/_cancelbill", one))[0] == "INVALID_STATE"
    refused = await digit.refused("payments/_create", {"Payment": payment((bill, 100))})
    assert refused == ("INVALID_STATE", "Payment.paymentDetails[0].billId")
    assert (await digit.fetch())["totalAmount"] == 100
    assert await statuses(digit) == ["ACTIVE", "CANCELLED"]


async def test_a_bill_points_back_to_its_demands_details_and_payer(digit):
    more = {"additionalDetails": {"meter": 7}, "payer": {"uuid": "a-user"}}
    made = await digit.create("C1", 4, more, WS_CHARGE=100, WS_WATER_CESS=5)
    bill = await digit.fetch()
    [detail] = bill["billDetails"]
    assert (bill["userId"], detail["additionalDetails"]) == ("a-user", {"meter": 7})
    assert dues(bill, "demandDetailId") == [
        {each["taxHeadMasterCode"]: each["id"] for each in made["demandDetails"]}
    ]


async def test_a_shared_bill_bears_the_name_of_the_consumer_that_was_asked_for(digit, city):
    await digit.create(WS_CHARGE=100)
    await city.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="S1")
    sewer = await digit.create("S1", SW_CHARGE=5)
    for route, criteria in (
        ("bill/_fetchbill", {"demandId": sewer["id"]}),
        ("bill/_search", {"consumerCode": "S1"}),
    ):
        [bill] = await digit.do(route, **criteria)
        assert (bill["consumerCode"], bill["totalAmount"]) == ("S1", 105)


async def test_no_criterion_of_a_bill_search_is_ignored(digit, city):
    await digit.create(WS_CHARGE=100)
    await city.do("billCancel", id=(await digit.fetch())["id"], reason="Too early")
    oldest = await digit.fetch()
    await digit.create("C1", 5, WS_CHARGE=10)
    latest = await digit.fetch()
    for criteria, expected in (
        ({"consumerCode": "C1"}, [latest]),
        ({"status": "EXPIRED"}, [oldest]),
        ({"retrieveOldest": "true"}, [oldest]),
        ({"retrieveOldest": "true", "everyBill": "true"}, [oldest, latest]),
        ({"billId": f"{oldest['id']},unknown,{latest['id']}"}, [latest, oldest]),
        ({"billNumber": latest["billNumber"]}, [latest]),
    ):
        found = await digit.do("bill/_search", **criteria)
        assert [bill["id"] for bill in found] == [bill["id"] for bill in expected]
    for name in ("fromPeriod", "toPeriod"):
        assert await digit.refused("bill/_search", **{name: 1}) == ("INVALID_INPUT", name)


async def test_an_amendment_is_sent_back_resubmitted_and_consumed(digit, city):
    made = await digit.create(WS_CHARGE=100)
    await digit.fetch()
    approver = Digit(await city.as_role("WS_APPROVER"))
    raised = await digit.amend(WS_CHARGE=-50)
    assert raised["status"] == "INWORKFLOW"
    assert raised["additionalDetails"] == {"searchBillDetails": {"WS_CHARGE": 100, "TOTAL": 100}}
    approve = {"AmendmentUpdate": raised | {"workflow": {"action": "APPROVE"}}}
    assert (await digit.refused("amendment/_update", approve))[0] == "SELF_APPROVAL"
    await approver.act(raised, "SEND_BACK")
    await digit.act(raised, "RE-SUBMIT", demandDetails=details(WS_CHARGE=-20))
    # What else an approver sends back is not an edit.
    [approved] = await approver.do("amendment/_update", approve)
    assert (approved["status"], approved["amendedDemandId"]) == ("CONSUMED", made["id"])
    assert dues(await digit.fetch()) == [{"WS_CHARGE": 80}]
    assert await statuses(digit) == ["ACTIVE", "EXPIRED"]


async def test_an_approved_amendment_is_active_until_the_next_demand(digit, city):
    await digit.create(WS_CHARGE=(100, 100))
    approver = Digit(await city.as_role("WS_APPROVER"))
    rejected = await approver.act(await digit.amend(WS_CHARGE=1), "REJECT")
    withdrawn = await digit.act(await digit.amend(WS_CHARGE=2), None, status="INACTIVE")
    waiting = await approver.act(await digit.amend(WS_TIME_PENALTY=7), "APPROVE")
    assert [a["status"] for a in (rejected, withdrawn, waiting)] == [
        "INACTIVE",
        "INACTIVE",
        "ACTIVE",
    ]
    assert len(await digit.do("amendment/_search", status="INACTIVE")) == 2
    made = await digit.create("C1", 5, WS_CHARGE=10)
    assert heads(made) == [("WS_CHARGE", 10, 0), ("WS_TIME_PENALTY", 7, 0)]
    [found] = await digit.do("amendment/_search", amendmentId=waiting["amendmentId"])
    assert found["status"] == "CONSUMED"


async def test_an_amendment_is_refused_in_digits_words(digit):
    await digit.create(WS_CHARGE=100)
    await digit.create(COUNTER_FEE=1)
    await digit.create("C2", WS_CHARGE=100)
    await digit.amend("C2", WS_CHARGE=1)
    for change, word in (
        ({"businessService": "XX"}, "BUSINESS"),
        ({"businessService": "COUNTER"}, "DISABLED"),
        ({"consumerCode": "C2"}, "DUPLICATE"),
        ({"demandDetails": details(WS_CHARGE=1, WS_WATER_CESS=-1)}, "TAXAMOUNT"),
        ({"demandDetails": details(PT_TAX=1)}, "TAXHEAD"),
        ({"effectiveTill": ms("2026-07-01T00:00")}, "PERIOD"),
    ):
        body = {"Amendment": amendment("C1", change, WS_CHARGE=1)}
        assert (await digit.refused("amendment/_create", body))[
            0
        ] == f"EG_BS_AMENDMENT_{word}_ERROR"
    body = {"Amendment": amendment("C1", {"documents": []}, WS_CHARGE=1)}
    refused = await digit.refused("amendment/_create", body)
    assert refused == ("DOCUMENT_MISSING", "Amendment.documents")
    unknown = {"AmendmentUpdate": {"amendmentId": "none", "workflow": {"action": "APPROVE"}}}
    assert (await digit.refused("amendment/_update", unknown))[0] == "EG_BS_AMENDMENT_UPDATE_ERROR"
    code, _ = await digit.refused("amendment/_search", consumerCode="C1")
    assert code == "EG_BS_AMENDMENT_CRITERIA_ERROR"
