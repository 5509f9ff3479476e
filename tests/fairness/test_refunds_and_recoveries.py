"""Money that goes out again, and money for a debt that was given up."""

from decimal import Decimal

import pytest

from tests.fairness.town import AUGUST, JULY, JUNE, warned
from tests.support.api import amendment_input, error_code
from tests.support.county import ids

REFUND = {"accountNumber": "C1", "method": "CASH", "reason": "Asked for"}
REVERSALS = {
    "paymentCancel": {},
    "paymentDishonour": {},
    "paymentTransfer": {"accountNumber": "C2"},
}


async def bounce(town, payment):
    await town.do("paymentDishonour", id=payment["id"], reason="Returned")


async def write_off(town):
    """100.00 that was due on 25 August is written off on 1 October, with 32.00 of fees."""
    bill = await town.water()
    await town.go_to("10-01")
    await town.do("billWriteOff", id=bill["id"], reason="Gone away")
    return bill


async def written_off(town):
    return (await town.ledger()).get("WRITE_OFF", 0)


@pytest.mark.parametrize("how", REVERSALS)
@pytest.mark.parametrize("negative_demand", [True, False])
async def test_a_clerk_cannot_reverse_a_payment_that_was_refunded(fined, how, negative_demand):
    clerk = await fined.as_role("CLERK")
    await clerk.demand("C2", JULY, WS_CHARGE=1)
    await clerk.billed(period=JULY, WS_CHARGE=-9000 if negative_demand else 0)
    payment = await clerk.pay(9000)
    await clerk.do("refundCreate", amount="9000", **REFUND)
    reversal = {"id": payment["id"], "reason": "x", **REVERSALS[how]}
    assert error_code(await clerk.send_mutation(how, **reversal)) == "FORBIDDEN"
    assert "CASH" not in await fined.ledger()
    await (await fined.as_role("CLERK", "APPROVER")).do(how, **reversal)
    assert await fined.owed() == (0 if negative_demand else 9000)


async def test_a_clerk_reverses_a_payment_that_came_after_a_refund(fined):
    clerk = await fined.as_role("CLERK")
    await fined.water()
    await clerk.pay(150)
    await clerk.do("refundCreate", amount="50", **REFUND)
    await fined.water(70, AUGUST)
    await bounce(clerk, await clerk.pay(70))
    assert await fined.standing() == (70, 0)


async def test_cancelling_a_rebate_does_not_let_a_payment_be_refunded_twice(fined):
    clerk = await fined.as_role("CLERK")
    first = await clerk.demand(period=JUNE, WS_CHARGE=100)
    second = await clerk.demand(period=JULY, WS_CHARGE=50)
    rebate = await clerk.demand(period=AUGUST, WS_CHARGE=-50)
    await clerk.fetch()
    await clerk.pay(100)
    await clerk.do("demandCancel", id=first["id"], reason="x")
    await clerk.do("refundCreate", amount="100", **REFUND)
    await clerk.do("demandCancel", id=rebate["id"], reason="x")
    await clerk.billed(period=AUGUST, WS_CHARGE=-50)
    await clerk.do("demandCancel", id=second["id"], reason="x")
    refund = await clerk.send_mutation("refundCreate", amount="50", **REFUND)
    assert error_code(refund) == "FORBIDDEN"


@pytest.mark.parametrize("bounced", [0, 1])
async def test_a_refund_that_is_owed_is_late_once_a_bill_has_asked_for_it(fined, bounced):
    await fined.water()
    payments = [await fined.pay(100), await fined.pay(100)]
    await fined.do("refundCreate", amount="100", **REFUND)
    await bounce(fined, payments[bounced])
    assert await fined.owed_on("10-01") == [100]
    bill = await fined.fetch()
    assert await fined.owed_on("10-16", "10-17", "2026-01-17", "2026-01-18") == [
        *(100, 116, Decimal("164.50"), 0)
    ]
    assert await fined.status(bill) == "SENT_TO_COLLECTIONS"


async def test_only_what_is_left_of_a_refund_is_fined(fined):
    await fined.water(0)
    payment = await fined.pay(100)
    await fined.do("refundCreate", amount="100", **REFUND)
    await bounce(fined, payment)
    await fined.go_to("08-20")
    await fined.pay(60)
    await fined.go_to("09-01")
    await fined.fetch()
    assert await fined.owed_on("09-17") == [Decimal("55.40")]


async def test_a_refund_is_not_late_for_a_bill_that_was_cancelled(fined):
    await fined.water(0)
    payment = await fined.pay(100)
    await fined.do("refundCreate", amount="100", **REFUND)
    await bounce(fined, payment)
    await fined.do("billCancel", id=(await fined.fetch())["id"], reason="x")
    assert await fined.owed_on("10-01") == [100]
    await fined.fetch()
    assert await fined.owed_on("10-16", "10-17") == [100, 116]


@pytest.mark.parametrize(
    ("amount", "day", "left"),
    [(100, "08-20", 0), (100, "09-01", 16), (60, "08-20", Decimal("70.80")), (100, "09-30", 32)],
)
async def test_fees_that_a_payment_came_in_time_to_avoid_leave_the_write_off(
    fined, amount, day, left
):
    await write_off(fined)
    await fined.pay(amount, receivedOn=f"2025-{day}")
    assert (await fined.standing(), await written_off(fined)) == ((0, 0), left)
    await fined.pay(left + 32)
    assert (await fined.standing(), await written_off(fined)) == ((-32, 32), 0)


async def test_unearned_fees_that_were_recovered_become_credit(fined):
    await write_off(fined)
    await fined.pay(132)
    await fined.pay(100, receivedOn="2025-08-20")
    assert (await fined.standing(), await written_off(fined)) == ((-132, 132), 0)


async def test_money_from_before_a_write_off_pays_that_debt_and_not_a_later_one(fined):
    await write_off(fined)
    await fined.water(50, AUGUST)
    await fined.pay(100, receivedOn="2025-08-20")
    assert await fined.owed_on("10-16", "10-17") == [50, Decimal("65.50")]
    assert await written_off(fined) == 0


@pytest.mark.parametrize(
    ("day", "second", "left"), [("10-01", 50, 132), ("10-20", 100, Decimal("97.50"))]
)
async def test_a_recovery_pays_the_bill_whose_payment_bounced(fined, day, second, left):
    await write_off(fined)
    await fined.water(50, AUGUST)
    first = await fined.pay(50)
    await fined.go_to(day)
    await fined.pay(second)
    await bounce(fined, first)
    assert (await fined.owed_on("12-01"), await written_off(fined)) == ([0], left)


async def test_credit_takes_the_place_of_a_recovery_that_bounced(fined):
    await write_off(fined)
    first = await fined.pay(132)
    await fined.pay(50)
    await bounce(fined, first)
    assert (await fined.standing(), await written_off(fined)) == ((0, 0), 82)


@pytest.mark.parametrize(("paid", "left"), [(50, 132), (80, 102)])
async def test_money_for_an_unbilled_demand_is_not_a_recovery(fined, paid, left):
    await write_off(fined)
    await fined.demand(period=AUGUST, WS_CHARGE=50)
    await fined.pay(paid)
    assert ((await fined.fetch())["amountDue"], await written_off(fined)) == ("0.00", left)


async def test_all_of_a_write_off_is_recovered_after_a_rebate_was_rebilled(fined):
    bill = await fined.water()
    await fined.go_to("08-27")
    await fined.revise(bill, -30)
    rebate = await fined.demand(period=AUGUST, WS_CHARGE=-20)
    await fined.fetch()
    await fined.pay(10)
    await fined.do("billWriteOff", id=bill["id"], reason="Gone away")
    await fined.do("demandCancel", id=rebate["id"], reason="x")
    await fined.pay(76)  # 116.00, less 30.00 and 10.00.
    assert (await fined.standing(), await written_off(fined)) == ((0, 0), 0)


@pytest.mark.parametrize("how", ["revision", "amendment"])
@pytest.mark.parametrize("paid", [0, 100])
async def test_a_concession_does_not_become_the_sellers_credit(fining_county, how, paid):
    county = fining_county
    house = await county.house(240_000)
    await county.advance("2026-07-01T12:00:00-05:00")
    await concede(county, await county.issue(), house, how)
    if paid:
        await county.pay(paid)
    await county.open("C2")
    await county.do("obligationTransfer", id=house["id"], accountNumber="C2", startsOn="2026-04-11")
    assert await county.standing() == (-paid, paid)


@pytest.mark.parametrize("how", ["revision", "amendment"])
@pytest.mark.parametrize(("value", "owed"), [(100_000, 0), (200_000, Decimal("109.10"))])
async def test_a_lower_rebill_cuts_a_concession_down_to_what_is_left(
    fining_county, how, value, owed
):
    county = fining_county
    house = await county.house(240_000)
    await county.advance("2026-07-01T12:00:00-05:00")
    bill = await county.issue()
    await concede(county, bill, house, how)
    await county.revalue(house, value)
    await county.do("billItemRebill", ids=ids(*await county.items(bill)), reason="WRONG_QUANTITY")
    assert await county.standing() == (owed, 0)


async def concede(county, bill, house, how):
    """Take 400.00 off."""
    if how == "revision":
        change = {"adjustmentType": "DECREASE", "amountType": "CURRENT", "amount": "400"}
        await county.do("billRevise", id=bill["id"], **change)
        return
    code = (await county.node(house["id"], "Obligation", "consumerCode"))["consumerCode"]
    input = amendment_input(code, PROPERTY_TAX=-400) | {"service": "PROPERTY"}
    amendment = await county.do("amendmentCreate", **input)
    await (await county.as_role("APPROVER")).do("amendmentApprove", id=amendment["id"])


@pytest.mark.parametrize(("day", "warnings"), [("11-26", []), ("11-27", ["DEBT_WITH_COLLECTOR"])])
async def test_money_that_comes_after_collections_is_warned_of(fined, day, warnings):
    await fined.water()
    await fined.go_to(day)
    paid = await fined.attempt("paymentCreate", accountNumber="C1", amount="200", method="CASH")
    assert warned(paid) == warnings


async def test_money_for_a_written_off_bill_does_not_stop_the_fees_of_another(fined):
    old = await fined.water(100, ("2025-06-01", "2025-06-30"))
    await fined.do("billWriteOff", id=old["id"], reason="Gone away")
    await fined.water(50)
    await fined.go_to("08-20")
    await fined.do("paymentCreate", bill=old["id"], amount="100", method="CASH")
    assert await fined.owed_on("08-26") == [Decimal("65.50")]
