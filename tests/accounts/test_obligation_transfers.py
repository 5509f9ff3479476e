"""A consumer code passes from holder to holder."""

import asyncio
from decimal import Decimal

import pytest

from tests.support.api import APRIL, JUNE, MAY, amendment_input, demand_input, error_code
from tests.support.county import ids, quantities
from tests.support.digit import Digit
from tests.support.facility import OTHER_SITE, SITE, manifest
from tests.support.holders import (
    CAR,
    PRORATED_CARS,
    accounts,
    amounts,
    owed,
    parcel,
    transfer,
    warnings,
)

HOLDER = """query ($on: Date) {
    obligation(service: "WS", consumerCode: "C1", heldOn: $on) { account { number } } }"""


@pytest.fixture
async def house(county):
    """The parcel C1, held by the account C1 since 1 April. It costs 609.10 up to 30 June."""
    await accounts(county, "BUYER", "THIRD")
    return await parcel(county)


@pytest.fixture
async def tap(city):
    """The water connection C1, whose account was billed 100 for April."""
    await accounts(city, "BUYER")
    await city.billed(WS_CHARGE=100)
    return await city.query('{ obligation(service: "WS", consumerCode: "C1") { id } }')


def to(obligation, number, day):
    return {"id": obligation["id"], "accountNumber": number, "startsOn": day}


async def test_the_new_holder_keeps_the_code_and_the_terms_and_pays_for_its_days(county, house):
    select = "consumerCode startsOn endsOn account { number } terms { code value }"
    assert await county.do("obligationTransfer", select, **to(house, "BUYER", "2026-05-16")) == {
        "consumerCode": "C1",
        "startsOn": "2026-05-16",
        "endsOn": None,
        "account": {"number": "BUYER"},
        "terms": [{"code": "ASSESSED_VALUE", "value": "240000"}],
    }
    assert await county.node(house["id"], "Obligation", "endsOn") == {"endsOn": "2026-05-15"}
    assert await owed(county, "C1", "BUYER") == amounts("301.20", "307.90")
    events = '{ auditEvents(filter: {action: "obligation.transferred"}) { totalCount } }'
    assert await county.query(events) == {"totalCount": 1}


async def test_a_code_can_come_back_and_all_holders_together_pay_what_one_would(county, house):
    twin = await parcel(county, "TWIN")
    for each in (house, twin):
        await county.revalue(each, 251_237, "2026-04-20")
    for number, day in (("BUYER", "04-28"), ("THIRD", "06-24"), ("C1", "08-03")):
        house = await transfer(county, house, number, f"2026-{day}")
    await county.advance("2026-10-01T16:00:00Z")
    *parts, whole = await owed(county, "C1", "BUYER", "THIRD", "TWIN")
    assert sum(parts) == whole
    assert all(parts)


@pytest.mark.parametrize("state", ["generated", "issued", "cancelled"])
async def test_a_transfer_into_a_billed_period_does_not_tax_twice(county, house, state):
    await county.advance("2026-10-01T16:00:00Z")
    bill = await county.generate()
    if state != "generated":
        await county.complete(bill)
    if state == "cancelled":
        await county.do("billCancel", id=bill["id"], reason="Sold")
    found = await warnings(county, "obligationTransfer", **to(house, "BUYER", "2026-05-16"))
    assert found == (["REBILLED_TO_END"] if state == "issued" else [])
    if state == "generated":
        await county.complete(bill)
    assert await owed(county, "C1", "BUYER") == amounts("301.20", "917.10")


async def test_a_late_transfer_leaves_the_old_holder_only_the_fees_on_its_own_days(county, house):
    await county.configure(
        append="[late_fees]\ninterest = [{ starts_on = 2026-01-01, percent = 12 }]"
    )
    await county.fetch()
    await county.advance("2026-08-10T16:00:00Z")
    assert await county.standing() == (Decimal("615.19"), 0)  # 1% of 609.10
    await transfer(county, house, "BUYER", "2026-05-16")
    assert await owed(county, "C1", "BUYER") == amounts("304.21", "307.90")  # 1% of 301.20


async def test_what_the_old_holder_paid_for_the_new_ones_days_becomes_its_credit(county, house):
    await county.pay((await county.fetch())["amountDue"])
    await transfer(county, house, "BUYER", "2026-05-16")
    assert list(await county.standing()) == amounts("-307.90", "307.90")


@pytest.mark.parametrize("billed", [False, True])
@pytest.mark.parametrize(
    ("edits", "parts"),
    [([PRORATED_CARS], ("10.95", "43.80")), ([], ("54.75", "0"))],  # 73 of 365 days, or in full
)
async def test_anniversaries_stay_and_their_period_is_paid_once(county, edits, parts, billed):
    await county.configure(*edits)
    await accounts(county, "C1", "BUYER")
    car = await county.obligation("VEHICLE", quantities=CAR)
    if billed:
        await county.fetch()
    bought = await transfer(county, car, "BUYER", "2026-06-14")
    assert await owed(county, "C1", "BUYER") == amounts(*parts)
    await county.advance("2027-04-02T16:00:00Z")
    await county.fetch("BUYER")
    history = "billingHistory { nodes { periodFrom periodTo amount } }"
    latest, _ = (await county.node(bought["id"], "Obligation", history))["billingHistory"]["nodes"]
    assert latest == {"periodFrom": "2027-04-02", "periodTo": "2028-04-01", "amount": "54.75"}


async def test_days_between_two_holders_are_nobodys_and_a_later_end_is_kept(county, house):
    await county.do("obligationEnd", **house, endsOn="2026-04-10")
    bought = await transfer(county, house, "BUYER", "2026-05-16")
    await county.do("obligationEnd", **bought, endsOn="2026-12-31")
    last = await county.attempt("obligationTransfer", "endsOn", **to(bought, "THIRD", "2026-07-01"))
    assert (last["obligation"], last["warnings"][0]["code"]) == (
        {"endsOn": "2026-12-31"},
        "END_KEPT",
    )
    assert await owed(county, "C1", "BUYER") == amounts("66.94", "307.90")


async def test_an_end_cannot_make_two_holders_overlap(county, house):
    await transfer(county, house, "BUYER", "2026-05-16")
    for day in (None, "2026-05-16"):
        assert await county.refused("obligationEnd", **house, endsOn=day) == (
            "INVALID_STATE",
            "endsOn",
        )
    for day in ("2026-05-01", "2026-05-15"):
        await county.do("obligationEnd", **house, endsOn=day)


async def test_a_transfer_that_makes_no_sense_names_its_field(county, house):
    async def refused(*args):
        return await county.refused("obligationTransfer", **to(house, *args))

    await county.do("accountDeactivate", **await county.account("id", "THIRD"))
    assert await refused("C1", "2026-05-16") == ("INVALID_INPUT", "accountNumber")
    assert await refused("NOBODY", "2026-05-16") == ("NOT_FOUND", "accountNumber")
    assert (await refused("THIRD", "2026-05-16"))[1] == "accountNumber"
    assert await refused("BUYER", "2026-04-01") == ("INVALID_INPUT", "startsOn")

    bill = await county.fetch()
    pending = {"ids": ids(*await county.items(bill))}
    await county.do("billItemCancel", **pending, reason="WRONG_RATE", freeze=False)
    assert await refused("BUYER", "2026-05-16") == ("INVALID_STATE", "startsOn")
    await county.do("billItemUndo", **pending)
    await county.do("billWriteOff", id=bill["id"], reason="Gone away")
    assert await refused("BUYER", "2026-05-16") == ("INVALID_STATE", "startsOn")
    await transfer(county, house, "BUYER", "2026-07-01")
    assert await refused("BUYER", "2026-08-01") == ("INVALID_STATE", "id")


async def test_of_two_transfers_at_once_one_is_refused(county, house):
    attempts = (
        county.attempt("obligationTransfer", **to(house, number, "2026-05-16"))
        for number in ("BUYER", "THIRD")
    )
    assert sorted(len(done["userErrors"]) for done in await asyncio.gather(*attempts)) == [0, 1]


async def test_moving_charges_needs_the_permission_to_change_them(county, house):
    await county.configure(append='[roles.DESK]\npermissions = ["ACCOUNT_WRITE"]')
    desk = await county.as_role("DESK")
    await county.fetch()
    fees = await county.obligation("FEES")
    await county.demand(period=JUNE, FEE=10)
    for each in (house, fees):
        back_dated = await desk.send_mutation(
            "obligationTransfer", **to(each, "BUYER", "2026-05-16")
        )
        assert error_code(back_dated) == "FORBIDDEN"
        await transfer(desk, each, "BUYER", "2026-07-01")


async def test_a_demand_goes_to_whoever_held_the_code_on_its_first_day(city, tap):
    await transfer(city, tap, "BUYER", "2026-05-16")
    assert await warnings(city, "demandCreate", **demand_input(period=MAY, WS_CHARGE=20)) == [
        "DEMANDS_BEYOND_END"
    ]
    rows = "WS,C1,2026-03-01,2026-03-31,WS_CHARGE,3\nWS,C1,2026-06-01,2026-06-30,WS_CHARGE,400"
    content = f"service,consumer_code,period_from,period_to,tax_head,amount\n{rows}"
    await city.http.post("/imports/demands", content=content, headers=city.headers)
    assert await owed(city, "C1", "BUYER") == [123, 400]


@pytest.mark.parametrize("billed", [False, True])
async def test_demands_that_start_in_the_new_holders_time_pass_to_it(city, tap, billed):
    await city.demand(period=MAY, WS_CHARGE=20)
    june = await city.demand(period=JUNE, WS_CHARGE=400, WS_WATER_CESS=3)
    if billed:
        await city.fetch()
    await city.do("demandUpdate", id=june["id"], lines=[{"taxHead": "WS_CHARGE", "amount": "500"}])
    found = await warnings(city, "obligationTransfer", **to(tap, "BUYER", "2026-05-16"))
    assert found == ["DEMANDS_TRANSFERRED", "DEMANDS_BEYOND_END"]
    assert await owed(city, "C1", "BUYER") == [120, 503]
    again = await city.refused("demandCreate", **demand_input(period=JUNE, WS_CHARGE=400))
    assert again == ("DUPLICATE", "periodFrom")


async def test_a_rated_demand_that_passes_is_priced_once(county):
    await county.open()
    await accounts(county, "BUYER")
    await county.do(
        "demandCreate", **demand_input(period=JUNE, FEE=60), quantities=quantities(PAGES=80)
    )
    await county.fetch()
    fees = await county.query('{ obligation(service: "FEES", consumerCode: "C1") { id } }')
    await transfer(county, fees, "BUYER", "2026-06-01")
    assert await owed(county, "C1", "BUYER") == [0, 85]


async def test_a_code_stands_for_its_present_holder_unless_a_day_is_given(city, tap):
    async def holder(on=None):
        return (await city.query(HOLDER, on=on))["account"]["number"]

    async def fetched():
        bill = await city.do("billFetch", "account { number }", service="WS", consumerCode="C1")
        return bill["account"]["number"]

    await transfer(city, tap, "BUYER", "2026-07-10")
    await city.demand(period=("2026-07-10", "2026-07-31"), WS_CHARGE=7)
    assert [await holder(), await fetched(), await holder("2026-07-10")] == ["C1", "C1", "BUYER"]
    await city.advance("2026-07-10T10:00:00+05:30")
    assert [await holder(), await fetched(), await holder("2020-01-01")] == ["BUYER", "BUYER", "C1"]
    for day, number in ((None, "BUYER"), (APRIL[0], "C1")):
        input = amendment_input(WS_CHARGE=-1) | {"heldOn": day}
        raised = await city.do("amendmentCreate", "account { number }", **input)
        assert raised == {"account": {"number": number}}
    taken = {"accountNumber": "C1", "service": "WS", "consumerCode": "C1"}
    assert await city.refused("obligationCreate", **taken) == ("DUPLICATE", "consumerCode")


async def test_neither_holder_sees_the_others_bills(city, tap):
    await transfer(city, tap, "BUYER", "2026-06-01")
    await city.demand(period=JUNE, WS_CHARGE=7)
    kinds = ("bills", "demands")
    search = " ".join(
        f'{kind}(filter: {{consumerCode: "C1"}}) {{ nodes {{ account {{ number }} }} }}'
        for kind in kinds
    )
    for number, due in (("BUYER", "7.00"), ("C1", "100.00")):
        customer = await city.as_role("CUSTOMER", accounts=[number])
        bill = await customer.do("billFetch", "amountDue", service="WS", consumerCode="C1")
        own = {"account": {"number": number}}
        assert (bill["amountDue"], await customer.query(HOLDER)) == (due, own)
        assert await customer.query(f"{{ {search} }}") == {kind: {"nodes": [own]} for kind in kinds}
    assert len((await city.query(f"{{ {search} }}"))["bills"]["nodes"]) == 2


async def test_a_key_for_one_holder_cannot_give_it_the_others_demand(city, tap):
    await transfer(city, tap, "BUYER", "2026-06-01")
    for number, period in (("BUYER", MAY), ("C1", JUNE)):
        clerk = await city.as_role("CLERK", accounts=[number])
        done = await clerk.attempt("demandCreate", **demand_input(period=period, WS_CHARGE=1))
        assert [error["code"] for error in done["userErrors"]] == ["INVALID_STATE"]


async def test_digits_routes_show_the_present_holders_bills_and_every_demand(city, tap):
    digit, by_code = Digit(city), {"consumerCode": "C1", "businessService": "WS"}
    await transfer(city, tap, "BUYER", "2026-06-01")
    await digit.create("C1", 6, WS_CHARGE=7)
    for route in ("bill/v2/_fetchbill", "bill/v2/_search"):
        assert [bill["totalAmount"] for bill in await digit.do(route, **by_code)] == [7]
    april, _ = sorted(await digit.demands(**by_code), key=lambda found: found["taxPeriodFrom"])
    [old] = await digit.do("bill/v2/_fetchbill", demandId=april["id"], **by_code)
    seller = Digit(await city.as_role("CUSTOMER", accounts=["C1"]))
    assert (old["totalAmount"], (await seller.fetch())["totalAmount"]) == (100, 100)


async def test_a_manifest_is_charged_only_to_an_account_that_holds_its_code_today(epa):
    async def own(number):
        return (await epa.account("obligations { nodes { id } }", number))["obligations"]["nodes"][
            0
        ]

    await epa.do("accountCreate", number=OTHER_SITE, name="Buyer")
    await epa.do("obligationEnd", **await own(OTHER_SITE), endsOn="2021-06-04")
    await transfer(epa, await own(SITE), OTHER_SITE, "2021-06-10")
    for day, holder, other in (("06-09", SITE, OTHER_SITE), ("06-10", OTHER_SITE, SITE)):
        await epa.go_to(f"2021-{day}")
        await epa.do("manifestRecord", **manifest(holder))
        assert (await epa.refused("manifestRecord", **manifest(other)))[0] == "INVALID_STATE"
