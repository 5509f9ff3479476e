"""Demands over DIGIT's routes."""

from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateways.digit import times
from tests.support.digit import Digit, demand, details, dues, heads, ms

INVALID = "EG_DEMAND_DEATIL_INVALID"


@pytest.fixture
def digit(city):
    return Digit(city)


async def test_a_demand_comes_back_in_the_shape_that_it_was_sent(digit):
    more = {"consumerType": "tap", "additionalDetails": {"meter": 7}, "minimumAmountPayable": 10}
    sent = demand("C1", 4, more | {"id": "the-clients-own"}, WS_CHARGE=100)
    response = await digit.send("demand/_create", {"Demands": [sent]})
    [made] = await digit.demands(consumerCode="C1,C9", businessService="WS")
    assert made["id"] == response.json()["Demands"][0]["id"] != sent.pop("id")
    assert heads(made) == heads(sent)
    assert all(made[name] == sent[name] for name in sent.keys() - {"demandDetails"})
    assert made["auditDetails"]["createdTime"] == ms("2026-07-01T10:00")


async def test_an_amount_that_no_float_holds_keeps_every_digit(digit, city):
    body = str({"Demands": [demand(WS_CHARGE=1234)]}).replace("'", '"')
    body = body.replace(": 1234", ": 999999999999999.99")
    url = "/billing-service/demand/_create"
    assert (
        "999999999999999.99" in (await city.http.post(url, content=body, headers=city.headers)).text
    )
    assert (await digit.fetch())["totalAmount"] == Decimal("999999999999999.99")


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2025-04-01T00:00", "2026-03-31T23:59:59.999"),
        ("2025-04-01T00:00Z", "2026-03-31T23:59:59Z"),
        ("2025-03-31T23:59:59Z", "2026-03-31T00:00Z"),
        ("2025-03-31T23:59:59", "2026-04-01T00:00"),
        ("2025-04-01T06:53", "2026-04-01T00:00Z"),
    ],
)
async def test_a_tax_year_is_the_same_days_however_its_bounds_are_written(digit, city, start, end):
    made = await digit.create(
        "C1", 4, {"taxPeriodFrom": ms(start), "taxPeriodTo": ms(end)}, PT_TAX=1
    )
    stored = await city.node(made["id"], "Demand", "periodFrom periodTo")
    assert stored == {"periodFrom": "2025-04-01", "periodTo": "2026-03-31"}


@given(
    st.dates(date(1990, 1, 1), date(2100, 1, 1)),
    st.integers(0, 400),
    st.sampled_from(["Asia/Kolkata", "America/Chicago", "Europe/London", "Pacific/Auckland"]),
    st.booleans(),
)
def test_days_survive_being_written_as_local_or_utc_bounds(first, length, name, in_utc):
    last, written_in = first + length * times.DAY, ZoneInfo("UTC" if in_utc else name)
    bounds = times.start_of(first, written_in), times.end_of(last, written_in)
    assert times.days(*bounds, ZoneInfo(name)) == (first, last)


@pytest.mark.parametrize(
    ("change", "code", "field"),
    [
        ({"businessService": "XX"}, "EG_BS_BUSINESSSERVICE_NOTFOUND", "businessService"),
        ({"businessService": "BARE"}, "EG_BS_TAXPERIODS_BUINESSSERVICE", "businessService"),
        ({"taxPeriodTo": ms("2027-04-01T09:00")}, "EG_BS_TAXPERIODS_DEMAND", "taxPeriodTo"),
        ({"taxPeriodTo": ms("2026-03-01T09:00")}, "EG_BS_TAXPERIODS_DEMAND", "taxPeriodTo"),
        ({"taxPeriodFrom": ""}, "INVALID_INPUT", "taxPeriodFrom"),
        ({"consumerCode": "C1"}, "EG_BS_DUPLICATE_CONSUMERCODE", "taxPeriodFrom"),
        ({"payer": {"mobileNumber": "none"}}, "INVALID_INPUT", "payer.mobileNumber"),
        ({"additionalDetails": {"digit": 1}}, "INVALID_INPUT", "additionalDetails"),
        (details(PT_TAX=1), "EG_BS_TAXHEADS_NOTFOUND", "taxHeadMasterCode"),
        (details(WS_CHARGE="1.005"), "INVALID_INPUT", "taxAmount"),
        (details(WS_CHARGE=(5, 6)), INVALID, "collectionAmount"),
        (details(WS_CHARGE=(5, -1)), INVALID, "collectionAmount"),
        (details(WS_CHARGE=(-5, -5)), INVALID, "collectionAmount"),
    ],
)
async def test_one_bad_demand_refuses_the_request_in_digits_words(digit, city, change, code, field):
    await city.configure(append='[services.BARE]\nname = "Bare"\ntax_heads = {}')
    if isinstance(change, list):
        change, field = {"demandDetails": change}, f"demandDetails[0].{field}"
    body = {"Demands": [demand(WS_CHARGE=1), demand("C2", 4, change, WS_CHARGE=1)]}
    assert await digit.refused("demand/_create", body) == (code, f"Demands[1].{field}")


async def test_the_payer_names_a_new_account_and_never_renames_an_old_one(city):
    clerk = Digit(await city.as_role("WS_CEMP"))
    await clerk.create("C1", 4, {"payer": {"name": "A", "mobileNumber": "9000000001"}}, WS_CHARGE=1)
    await clerk.create("C1", 5, {"payer": {"name": "B", "mobileNumber": "******0002"}}, WS_CHARGE=1)
    assert await city.account("name mobileNumber") == {"name": "A", "mobileNumber": "9000000001"}


async def test_money_collected_elsewhere_is_posted_and_lands_on_the_heads_stated(digit, city):
    await digit.create("C1", 4, WS_CHARGE=70)
    await digit.fetch()
    amounts = {"WS_CHARGE": 100, "WS_TIME_PENALTY": (10, 10), "WS_WATER_CESS": (5, 2)}
    sent = demand("C1", 5, WS_TIME_ADHOC_REBATE=(-8, -3), **amounts)
    [made] = await digit.do("demand/_create", {"Demands": [sent]})
    assert heads(made) == heads(sent)
    assert await city.query("{ payments { nodes { amount method credit } } }") == {
        "nodes": [{"amount": "9.00", "method": "OUT_OF_BAND", "credit": "0.00"}]
    }
    bill = await digit.fetch()
    assert bill["totalAmount"] == 70 + 107 - 9
    assert dues(bill) == [
        {"WS_CHARGE": 70},
        {"WS_TIME_ADHOC_REBATE": -5, "WS_CHARGE": 100, "WS_WATER_CESS": 3},
    ]


async def test_credit_pays_only_what_the_stated_collection_leaves(digit, city):
    await digit.create(WS_CHARGE=10)
    await digit.pay(await digit.fetch(), 110)
    made = await digit.create("C1", 5, WS_CHARGE=(80, 50))
    assert (made["isPaymentCompleted"], await city.standing()) == (True, (-70, 70))


async def test_a_rebate_that_paid_a_charge_elsewhere_posts_no_money(digit, city):
    made = await digit.create(WS_CHARGE=(100, 20), WS_TIME_ADHOC_REBATE=(-20, -20))
    assert heads(made) == [("WS_CHARGE", 100, 20), ("WS_TIME_ADHOC_REBATE", -20, -20)]
    assert await city.query("{ payments { totalCount } }") == {"totalCount": 0}


async def test_stating_a_collection_needs_the_right_to_record_one(digit, city):
    clerk = Digit(await city.as_role("WS_CEMP"))
    response = await clerk.send("demand/_create", {"Demands": [demand(WS_CHARGE=(9, 9))]})
    assert (response.status_code, await digit.demands()) == (403, [])


@pytest.mark.parametrize("billed", [False, True])
async def test_an_update_edits_details_in_place_and_can_be_sent_twice(digit, billed):
    made = await digit.create(WS_CHARGE=100, WS_WATER_CESS=5)
    if billed:
        await digit.fetch()
    made["demandDetails"] = [made["demandDetails"][0] | {"taxAmount": 150}]
    await digit.update(made)
    updated = await digit.update(made)
    updated["demandDetails"] += details(WS_TIME_PENALTY=10, WS_CHARGE=1)
    expected = [("WS_CHARGE", 151, 0), ("WS_WATER_CESS", 5, 0), ("WS_TIME_PENALTY", 10, 0)]
    assert heads(await digit.update(updated)) == expected
    assert (await digit.fetch())["totalAmount"] == 166


@pytest.mark.parametrize("billed", [False, True])
async def test_a_head_that_was_sent_twice_is_changed_once_however_often_it_is_set(digit, billed):
    twice = {"demandDetails": details(WS_CHARGE=100) + details(WS_CHARGE=10)}
    made = await digit.create("C1", 4, twice, WS_CHARGE=0)
    if billed:
        await digit.fetch()
    last = made["demandDetails"][-1]
    made["demandDetails"] = [last | {"taxAmount": last["taxAmount"] + 5}]
    for _ in range(2):
        await digit.update(made)
    assert (await digit.fetch())["totalAmount"] == 115


async def test_a_collection_is_refused_if_it_would_land_on_another_detail(digit, city):
    await digit.create(WS_CHARGE=100)
    await Digit(await city.as_role("APPROVER")).act(await digit.amend(WS_CHARGE=30), "APPROVE")
    await digit.fetch()
    [made] = await digit.demands()
    charge, amended = made["demandDetails"]
    amended["collectionAmount"] = 30
    body = {"Demands": [made | {"demandDetails": [amended]}]}
    refused = await digit.refused("demand/_update", body)
    assert refused == (INVALID, "Demands[0].demandDetails[0].collectionAmount")
    charge["collectionAmount"] = 100
    assert heads(await digit.update(made)) == [("WS_CHARGE", 100, 100), ("WS_CHARGE", 30, 30)]


async def test_a_detail_whose_reduction_paid_another_head_can_still_be_changed(digit):
    made = await digit.create(WS_CHARGE=100, WS_TIME_PENALTY=50)
    await digit.fetch()
    made["demandDetails"][1]["taxAmount"] = 30
    await digit.update(made)
    await digit.pay(await digit.fetch(), 10)
    [made] = await digit.demands()
    assert heads(made) == [("WS_CHARGE", 100, 30), ("WS_TIME_PENALTY", 30, -20)]
    made["demandDetails"][1]["taxAmount"] = 35
    await digit.update(made)
    assert (await digit.fetch())["totalAmount"] == 125


async def test_an_update_from_an_old_copy_does_not_undo_an_amendment(digit, city):
    made = await digit.create(WS_CHARGE=100)
    await Digit(await city.as_role("APPROVER")).act(await digit.amend(WS_CHARGE=-30), "APPROVE")
    made["demandDetails"][0]["taxAmount"] = 110
    updated = await digit.update(made)
    assert heads(updated) == [("WS_CHARGE", 110, 0), ("WS_CHARGE", -30, 0)]
    updated["demandDetails"][1]["taxAmount"] = 0
    refused = await digit.refused("demand/_update", {"Demands": [updated]})
    assert refused == ("INVALID_INPUT", "Demands[0].demandDetails[1].taxAmount")


async def test_an_update_records_a_further_collection_once_and_never_lowers_one(digit, city):
    made = await digit.create(WS_CHARGE=100, WS_WATER_CESS=(5, 1))
    cess = made["demandDetails"][1]
    cess["collectionAmount"] = 4
    for _ in range(2):
        assert heads(await digit.update(made)) == [("WS_CHARGE", 100, 0), ("WS_WATER_CESS", 5, 4)]
    assert await city.standing() == (101, 0)
    cess["collectionAmount"] = 3
    assert (await digit.refused("demand/_update", {"Demands": [made]}))[0] == INVALID


async def test_an_old_copy_cannot_bring_back_a_cancelled_payment(digit, city):
    await digit.create(WS_CHARGE=100)
    paid = await digit.pay(await digit.fetch(), 40)
    old = await digit.demands()
    await city.advance("2026-07-01T11:00:00+05:30")
    await city.do("paymentCancel", id=paid["id"], reason="Mistake")
    assert (await digit.refused("demand/_update", {"Demands": old}))[0] == INVALID


async def test_an_update_must_name_the_demand_and_its_details_as_they_are(digit):
    made, other = await digit.create(WS_CHARGE=100), await digit.create("C2", WS_CHARGE=1)
    for change, code in (
        ({"id": None}, "EG_BS_DEMANDS_UNDIDENTIFIABLE"),
        ({"id": other["id"]}, "EG_BS_DEMANDS_UNDIDENTIFIABLE"),
        ({"id": "unknown"}, "EG_BS_DEMANDS_NOT_FOUND"),
        ({"demandDetails": other["demandDetails"]}, "EG_BS_DEMAND_DETAIL_NOTFOUND"),
        ({"demandDetails": details(PT_TAX=1)}, "EG_BS_TAXHEADS_NOTFOUND"),
        ({"consumerCode": "C2"}, "INVALID_INPUT"),
        ({"taxPeriodTo": ms("2026-04-15T12:00")}, "INVALID_INPUT"),
    ):
        body = {"Demands": [other | {"status": "CANCELLED"}, made | change]}
        assert (await digit.refused("demand/_update", body))[0] == code


async def test_a_demand_cannot_be_given_twice_under_two_spellings_of_its_id(digit):
    made = await digit.create(WS_CHARGE=100)
    made["demandDetails"][0]["collectionAmount"] = 40
    body = {"Demands": [made, made | {"id": made["id"] + "=="}]}
    await digit.refused("demand/_update", body)


async def test_every_criterion_narrows_a_search(digit):
    payer = {"payer": {"mobileNumber": "9000000001", "emailId": "a@example.org"}}
    may = await digit.create("C1", 5, payer, WS_CHARGE=1)
    april = await digit.create("C1", 4, WS_CHARGE=(1, 1))
    june = await digit.update(await digit.create("C1", 6, SW_CHARGE=1) | {"status": "CANCELLED"})
    for criteria, expected in (
        ({"tenantId": "pb.elsewhere", "consumerCode": "C1"}, [april, may, june]),
        ({"consumerCode": "C2"}, []),
        ({"businessService": "SW"}, [june]),
        ({"demandId": f"{may['id']},{june['id']},unknown"}, [may, june]),
        ({"status": "ACTIVE"}, [april, may]),
        ({"isPaymentCompleted": "true"}, [april]),
        ({"periodFrom": may["taxPeriodFrom"], "periodTo": may["taxPeriodTo"]}, [may]),
        ({"mobileNumber": "9000000001"}, [april, may]),
        ({"email": "A@example.org"}, [april, may]),
        ({"offset": 1, "limit": 1}, [may]),
    ):
        assert [d["id"] for d in await digit.demands(**criteria)] == [d["id"] for d in expected]
    assert await digit.refused("demand/_search", payer="x") == ("INVALID_INPUT", "payer")
