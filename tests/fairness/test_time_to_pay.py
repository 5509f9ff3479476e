"""Promises 1 and 2: a punctual payer pays no fee, and every amount gets its time to pay."""

from decimal import Decimal

import pytest

from tests.fairness.town import AUGUST, JULY, JUNE
from tests.support.api import demand_input
from tests.support.county import ids
from tests.support.facility import SITE


async def noon(county, day):
    await county.advance(f"2026-{day}T12:00:00-05:00")
    return (await county.standing())[0]


@pytest.mark.parametrize("named", [False, True])
async def test_a_bill_paid_in_full_and_on_time_is_paid_though_a_fee_came_since(fined, named):
    await fined.water()
    await fined.go_to("09-20")
    bill = await fined.water(period=AUGUST)
    assert bill["totalAmount"] == "216.00"
    await fined.go_to("10-01")
    await fined.pay(216, **({"bill": bill["id"]} if named else {}))
    assert await fined.status(bill) == "PAID"
    # The fee of 26 September is all that is left, and it grows no more.
    assert await fined.owed_on("2026-06-01") == [16]
    assert (await fined.ledger())["LATE_FEES"] == -32


async def test_money_goes_to_what_is_due_first_and_not_to_the_oldest_period(fining_county):
    county = fining_county
    await county.do("demandCreate", **demand_input(period=("2026-06-10",) * 2, FEE=50))
    fee = await county.issue()
    await noon(county, "07-01")
    await county.house(240_000)
    tax = await county.issue()
    assert (fee["dueDate"], tax["dueDate"]) == ("2026-07-10", "2026-07-31")
    await noon(county, "07-05")
    await county.pay(50)
    assert await noon(county, "07-31") == Decimal("609.10")


async def test_a_tenant_without_late_fees_pays_the_oldest_period_first(city):
    await city.billed(period=("2026-05-01", "2026-05-31"), WS_CHARGE=100)
    await city.advance("2026-07-05T12:00:00+05:30")
    await city.billed(WS_CHARGE=100)
    [allocation] = (await city.pay(100))["allocations"]
    assert allocation["demand"]["periodFrom"] == "2026-04-01"


async def test_a_reduction_of_a_later_bill_does_not_pay_an_earlier_one(fined):
    first = await fined.water()
    await fined.go_to("08-20")
    second = await fined.water(period=AUGUST)
    await fined.revise(second, -100)
    await fined.pay(1)
    assert (await fined.bill(first))["amountDue"] == "99.00"
    assert await fined.owed_on("08-26", "09-25") == [Decimal("114.99")] * 2


async def test_the_extra_of_a_higher_rebill_waits_for_a_bill_to_ask_for_it(fining_county):
    county = fining_county
    house = await county.house(240_000)
    await noon(county, "07-01")
    bill = await county.issue()
    await county.revalue(house, 280_000)  # 100.00 more, with the levy.
    await county.do("billItemRebill", ids=ids(*await county.items(bill)), reason="WRONG_QUANTITY")
    assert (await county.bill(bill))["amountDue"] == "609.10"
    await county.pay("609.10")
    assert (await county.bill(bill))["status"] == "PAID"
    assert await noon(county, "08-10") == 100
    assert (await county.fetch())["dueDate"] == "2026-09-09"
    assert [await noon(county, day) for day in ("09-09", "09-10")] == [100, 116]


@pytest.mark.parametrize("how", ["billRevise", "demandUpdate"])
async def test_an_increase_on_the_due_date_has_its_own_fifteen_days(fined, how):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.pay(100)
    await fined.go_to("08-25")
    if how == "billRevise":
        await fined.revise(bill, 1000)
    else:
        await fined.do(how, id=demand["id"], lines=[{"taxHead": "WS_CHARGE", "amount": "1100"}])
    assert await fined.owed_on("08-26", "09-09", "09-10") == [1000, 1000, 1025]


async def test_a_bill_that_was_raised_still_pays_one_flat_fee_a_month(fined):
    bill = await fined.water()
    await fined.go_to("08-12")
    await fined.revise(bill, 200)
    assert await fined.owed_on("08-26", "08-28", "09-28") == [316, 318, 336]


@pytest.mark.parametrize(
    ("old", "new", "owed"),
    [
        ("flat_fee = 15", "flat_fee = 50", [116, 132]),
        ("percent = 12", "percent = 24", [116, 132]),
        ("collections_month = 4", "collections_month = 1", [116, 132]),
        ("penalty_month = 4", "one_time_percent = 10", [116, 132]),
        ("flat_fee = 15", "flat_fee = 5", [106, 112]),
        ("flat_fee = 15", "flat_fee = 15\nminimum_debt = 100.01", [100, 100]),
        ("flat_fee = 15", 'flat_fee = 15\nexempt_services = ["WS"]', [100, 100]),
        ("flat_fee = 15", 'flat_fee = 15\nexempt_account_types = ["CONSUMER"]', [100, 100]),
    ],
)
async def test_only_a_gentler_policy_reaches_a_bill_that_is_out(fined, old, new, owed):
    await fined.water()
    await fined.configure((old, new))
    assert await fined.owed_on("08-26", "09-26") == owed


async def test_a_harsher_policy_reaches_the_next_bill(fined):
    await fined.configure(("flat_fee = 15", "flat_fee = 50"))
    await fined.water()
    assert await fined.owed_on("08-26") == [151]


async def test_switching_fees_off_works_at_once_and_a_dishonour_does_not_bring_them_back(fined):
    await fined.water()
    await fined.water(account="C2")
    cheque = await fined.pay(100, "C2", "CHEQUE")
    await fined.go_to("08-26")
    document = (await fined.document()).partition("[late_fees]")[0]
    await fined.do("configurationApply", document=document)
    await fined.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert (await fined.owed_on("2026-03-01"), await fined.owed("C2")) == ([116], 100)


async def test_a_one_time_percentage_after_days_of_grace(fined):
    document = (await fined.document()).partition("[late_fees]")[0]
    policy = "[late_fees]\none_time_percent = 10\ngrace_days = 5"
    await fined.do("configurationApply", document=document + policy)
    await fined.water(80)
    assert await fined.owed_on("08-30", "08-31", "2026-03-01") == [80, 88, 88]


async def test_an_exempt_service_accrues_nothing_on_a_bill_that_has_another(fined):
    await fined.configure(("flat_fee = 15", 'flat_fee = 15\nexempt_services = ["SW"]'))
    await fined.demand(period=JUNE, WS_CHARGE=100)
    await fined.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="C1")
    await fined.billed(period=AUGUST, SW_CHARGE=500)
    assert await fined.owed_on("08-26", "12-01") == [616, 500]


@pytest.mark.parametrize(
    ("key", "owed"), [("minimum_debt = 1", "0.01"), ("minimum_for_collections = 1", "60.01")]
)
async def test_a_shortfall_of_a_cent_need_not_go_to_a_collector(fined, key, owed):
    await fined.configure(("flat_fee = 15", f"flat_fee = 15\n{key}"))
    await fined.water()
    await fined.pay("99.99")
    assert await fined.owed_on("12-01") == [Decimal(owed)]


async def test_an_exemption_must_name_something_that_exists(fined):
    document = await fined.document() + 'exempt_services = ["GAS"]'
    [error] = (await fined.attempt("configurationApply", document=document))["userErrors"]
    assert error["message"] == "late_fees.exempt_services: There is no service 'GAS'."


async def test_paying_a_named_bill_pays_its_disputed_demand_before_a_later_bill(fined):
    disputed = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.do("demandDispute", id=disputed["id"])
    await fined.go_to("08-12")
    await fined.water(60, JUNE)
    await fined.pay(100, bill=bill["id"])
    assert await fined.status(bill) == "PAID"
    assert await fined.owed_on("08-27", "08-28") == [60, Decimal("75.60")]


async def test_of_two_bills_with_one_due_date_the_first_is_paid_first(fined):
    first = await fined.water(180)
    await fined.water(376, JUNE)
    await fined.pay(180)
    assert await fined.status(first) == "PAID"


async def test_an_increase_late_in_a_calendar_month_is_due_with_the_next_bill(epa):
    await epa.go_to("2021-07-29")
    await epa.revise("06/2021", "INCREASE", "CURRENT", "1200")
    owed = []
    for day in ("08-31", "09-01"):
        await epa.go_to(f"2021-{day}")
        owed.append((await epa.standing(SITE))[0])
    assert owed == [1200, 1216]


async def test_a_bill_of_the_day_on_which_fees_are_switched_on_accrues(city):
    await city.configure(append="[late_fees]\nflat_fee = 15")
    await city.billed(WS_CHARGE=100)
    await city.pay(1, receivedOn="2026-06-30")
    await city.advance("2026-07-17T12:00:00+05:30")
    assert await city.standing() == (114, 0)


async def test_the_days_that_a_clerk_keeps_a_bill_reopened_are_not_lateness(fined):
    bill, clerk = await fined.water(), await fined.as_role("CLERK")
    await fined.go_to("08-20")
    await clerk.do("billReopen", id=bill["id"])
    await fined.go_to("08-28")
    await clerk.do("billComplete", id=bill["id"])
    assert await fined.bill(bill, "dueDate") == {"dueDate": "2025-08-25"}
    # It had five days left.
    assert await fined.owed_on("09-02", "09-03") == [100, 116]


async def test_paying_a_bill_in_time_pays_its_disputed_demand_too(fined):
    demand = await fined.demand("C1", ("2025-06-01", "2025-06-30"), WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.go_to("08-11")
    await fined.water(60)
    await fined.do("demandDispute", id=demand["id"])
    await fined.go_to("08-25")
    await fined.pay(100)
    await fined.go_to("08-26")
    await fined.pay(60)
    assert (await fined.status(bill), await fined.owed_on("08-28")) == ("PAID", [0])


async def test_an_increase_waits_behind_a_bill_that_never_asked_for_it(fined):
    demand = await fined.demand("C1", ("2025-05-01", "2025-05-31"), WS_CHARGE=100)
    await fined.fetch()
    second = await fined.water(40, ("2025-06-01", "2025-06-30"))
    await fined.water(10)
    raised = [{"taxHead": "WS_CHARGE", "amount": "130"}]
    await fined.do("demandUpdate", id=demand["id"], lines=raised)
    await fined.pay(140)
    assert await fined.status(second) == "PAID"


async def test_an_increase_that_is_due_with_another_bill_displaces_no_flat_fee(fined):
    await fined.revise(await fined.water(100, ("2025-06-01", "2025-06-30")), 100)
    await fined.go_to("08-15")
    await fined.revise(await fined.fetch(), 100, "TOTAL")
    await fined.water(100)
    # 200.00 is due on 25 August and 200.00 on the 30th. Each costs 17.00 a month.
    assert await fined.owed_on("09-26") == [451]
