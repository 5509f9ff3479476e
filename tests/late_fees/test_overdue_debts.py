"""Where late fees and collections meet payments, disputes, reductions and write-offs."""

from decimal import Decimal

import pytest

from tests.support.api import JUNE, MAY, amendment_input
from tests.support.facility import SITE, manifest

# On 1000.00 a month costs 20.00. A bill of 1 July is due on the 16th.
POLICY = "[late_fees]\nflat_fee = 10\ninterest = [{ starts_on = 2020-01-01, percent = 12 }]\n"


async def balance_on(city, day):
    await city.advance(f"2026-{day}T12:00:00+05:30")
    return (await city.standing())[0]


async def status(api, bill):
    return (await api.bill(bill, "status"))["status"]


async def revise(api, bill, adjustment, part, amount):
    input = {"adjustmentType": adjustment, "amountType": part, "amount": str(amount)}
    return await api.do("billRevise", id=bill["id"], **input)


@pytest.mark.parametrize(
    ("limit", "outcome", "owed"),
    [(None, "paymentSettle", 0), ("400", "paymentSettle", 616), (None, "paymentFail", 1020)],
)
async def test_fees_wait_for_an_automatic_payment_that_is_at_the_bank(city, limit, outcome, owed):
    await city.configure(append=POLICY)
    await city.demand(WS_CHARGE=1000)
    mandate = {"method": "ACH", "reference": "M-1", "limit": limit}
    await city.do("accountUpdate", **await city.account("id"), automaticPayment=mandate)
    await city.fetch()
    assert await balance_on(city, "07-19") == 1000
    [payment] = (await city.query("{ payments { nodes { id } } }"))["nodes"]
    await city.do(outcome, **payment, **({"reason": "x"} if outcome == "paymentFail" else {}))
    assert [await balance_on(city, day) for day in ("07-20", "08-16")] == [owed, owed]
    assert await balance_on(city, "08-17") == {0: 0, 616: 632, 1020: 1040}[owed]


async def test_a_back_dated_bill_is_not_late_before_it_could_be_paid(city):
    await city.configure(
        ("[billing]", "[billing]\nbill_date_override = true"),
        append=f"{POLICY}collections_month = 2",
    )
    await city.demand(WS_CHARGE=1000)
    bill = await city.do("billGenerate", accountNumber="C1")
    bill = await city.do("billComplete", id=bill["id"], billDate="2026-04-01")
    assert bill["dueDate"] == "2026-04-16"
    assert [await balance_on(city, day) for day in ("07-16", "07-17")] == [1000, 1020]


async def test_a_reopened_bill_keeps_its_fees_and_is_not_charged_those_months_again(city):
    await city.configure(append=POLICY)
    bill = await city.billed(WS_CHARGE=1000)
    assert await balance_on(city, "07-20") == 1020
    await city.do("billReopen", id=bill["id"])
    assert (await city.do("billComplete", id=bill["id"]))["dueDate"] == "2026-08-04"
    assert [await balance_on(city, day) for day in ("09-04", "09-05")] == [1020, 1040]


async def three_bills(city):
    """Of 1000 and 500, both due on 16 July, and then of 2000, which is due on the 25th."""
    await city.billed(WS_CHARGE=1000)
    second = await city.billed(period=MAY, WS_CHARGE=500)
    await balance_on(city, "07-10")
    return second, await city.billed(period=JUNE, WS_CHARGE=2000)


async def test_arrears_that_were_forgiven_accrue_nothing(city):
    await city.configure(append=POLICY)
    _, latest = await three_bills(city)
    await revise(city, latest, "DECREASE", "PREVIOUS", 1300)
    # 200 is left of the second bill: 2.00 of interest and the flat fee.
    assert await balance_on(city, "07-17") == 2212


async def test_a_collector_is_not_given_what_was_forgiven(city):
    await city.configure(append=f"{POLICY}collections_month = 1")
    second, latest = await three_bills(city)
    await revise(city, latest, "DECREASE", "PREVIOUS", 1300)
    assert await balance_on(city, "07-18") == 2000
    assert await status(city, second) == "SENT_TO_COLLECTIONS"
    assert await city.bill(latest, "totalAmount amountDue") == {
        "totalAmount": "2000.00",
        "amountDue": "2000.00",
    }


@pytest.mark.parametrize(("amount", "owed"), [("999.99", 0), ("1000", 1020)])
async def test_a_pending_payment_holds_off_collections_if_it_covers_the_debt(city, amount, owed):
    await city.configure(append=f"{POLICY}collections_month = 1")
    bill = await city.billed(WS_CHARGE=1000)
    payment = await city.pay(amount, pending=True)
    assert await balance_on(city, "07-25") == owed
    await city.do("paymentFail", id=payment["id"], reason="x")
    assert await balance_on(city, "07-26") == 0
    assert await status(city, bill) == "SENT_TO_COLLECTIONS"


@pytest.mark.parametrize(("how", "owed"), [("paymentCancel", 1040), ("paymentDishonour", 0)])
async def test_a_payment_recorded_in_error_leaves_time_to_pay_before_collections(city, how, owed):
    await city.configure(append=f"{POLICY}collections_month = 1")
    bill = await city.billed(WS_CHARGE=1000)
    payment = await city.pay(1000)
    await balance_on(city, "09-01")
    await city.do(how, id=payment["id"], reason="x")
    assert await balance_on(city, "09-16") == owed
    await balance_on(city, "09-17")
    assert await status(city, bill) == "SENT_TO_COLLECTIONS"


async def test_a_disputed_debt_accrues_but_is_not_sent_to_collections(city):
    await city.configure(append=f"{POLICY}collections_month = 1")
    demand = await city.demand(WS_CHARGE=1000)
    bill = await city.fetch()
    await city.do("demandDispute", id=demand["id"])
    assert await balance_on(city, "08-20") == 1040
    await city.do("demandDispute", id=demand["id"], disputed=False)
    assert await balance_on(city, "08-21") == 0
    assert await status(city, bill) == "SENT_TO_COLLECTIONS"


async def test_a_fee_that_was_written_off_cannot_be_waived_into_credit(epa):
    await epa.fifty_four()
    await epa.go_to("2021-08-10")
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-09-01")
    # August shows 30.09 of fees. They all go with the 54.00 that July asked for.
    await epa.do("billWriteOff", id=(await epa.month("07/2021"))["id"], reason="x")
    august = await epa.month("08/2021")
    waiver = {"id": august["id"], "adjustmentType": "DECREASE", "amountType": "LATE_FEE"}
    assert await epa.refused("billRevise", amount="0.01", **waiver) == ("INVALID_INPUT", "amount")
    assert await epa.standing(SITE) == (Decimal(20), 0)


async def test_a_debt_that_was_cancelled_with_its_fees_is_no_demand_to_amend(city):
    await city.configure(append=POLICY)
    demand = await city.demand(WS_CHARGE=1000)
    await city.fetch()
    await balance_on(city, "07-17")
    await city.do("demandCancel", id=demand["id"], reason="x")
    assert await city.standing() == (0, 0)
    refusal = await city.refused("amendmentCreate", **amendment_input(WS_CHARGE=-20))
    assert refusal == ("NO_DEMAND", "consumerCode")


async def test_a_debt_that_is_being_paid_is_not_written_off_through_a_later_bill(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(100, pending=True)
    later = await city.billed(period=MAY, WS_CHARGE=50)
    assert await city.refused("billWriteOff", id=later["id"], reason="x") == ("INVALID_STATE", "id")
    paid = {"adjustmentType": "FULL_PAYMENT", "amountType": "TOTAL"}
    assert await city.refused("billRevise", id=later["id"], **paid) == ("INVALID_STATE", "id")


async def test_a_restated_bill_shows_the_payment_that_is_pending(city):
    await city.configure(append=POLICY)
    await city.billed(WS_CHARGE=1000)
    payment = await city.pay(1000, pending=True)
    await balance_on(city, "07-17")
    restated = await city.fetch()
    assert (restated["totalAmount"], restated["status"]) == ("1020.00", "IN_PROGRESS")
    await city.do("paymentFail", id=payment["id"], reason="x")
    assert await status(city, restated) == "READY_FOR_PAYMENT"


@pytest.mark.parametrize(("named", "period"), [(False, "2026-04-01"), (True, "2026-05-01")])
async def test_a_pending_payment_favours_a_bill_only_if_it_named_it(city, named, period):
    may = await city.billed(period=MAY, WS_CHARGE=100)
    payment = await city.pay(100, pending=True, **({"bill": may["id"]} if named else {}))
    await city.billed(WS_CHARGE=100)
    [allocation] = (await city.do("paymentSettle", id=payment["id"]))["allocations"]
    assert allocation["demand"]["periodFrom"] == period
