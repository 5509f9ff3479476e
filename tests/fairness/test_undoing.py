"""Promise 5: an error that is undone leaves nothing behind."""

from decimal import Decimal

import pytest

from tests.fairness.town import JULY, JUNE
from tests.support.county import ids


async def cancel(town, *items):
    await town.do("billItemCancel", ids=items, reason="BILLED_IN_ERROR")


@pytest.mark.parametrize("change", [-40, 40])
async def test_a_revision_goes_with_the_item_that_was_billed_in_error(fined, change):
    bill = await fined.water()
    await fined.revise(bill, change)
    await cancel(fined, *await fined.item_ids(bill))
    assert (await fined.standing(), await fined.ledger()) == ((0, 0), {})


async def test_a_revision_goes_with_a_demand_that_moved_to_another_bill(fined):
    bill = await fined.water()
    await fined.revise(bill, -40)
    await fined.do("billItemCancel", ids=await fined.item_ids(bill), reason="WRONG_AMOUNT")
    again = await fined.fetch()
    assert again["amountDue"] == "60.00"
    await cancel(fined, *await fined.item_ids(again))
    assert await fined.standing() == (0, 0)


@pytest.mark.parametrize(("first", "owed"), [(0, 0), (1, 60)])
async def test_a_decrease_is_cut_down_to_what_is_left_of_its_bill(fined, first, owed):
    await fined.demand(period=JUNE, WS_CHARGE=100)
    bill = await fined.water(10)
    await fined.revise(bill, -40)
    items = await fined.item_ids(bill)
    await cancel(fined, items[first])
    assert await fined.standing() == (owed, 0)
    await cancel(fined, items[1 - first])
    assert (await fined.standing(), await fined.ledger()) == ((0, 0), {})


@pytest.mark.parametrize("how", ["billItemCancel", "demandCancel", "billWriteOff"])
async def test_late_fees_go_with_their_debt(fined, how):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    assert await fined.owed_on("09-27") == [132]
    if how == "billItemCancel":
        await cancel(fined, *await fined.item_ids(bill))
    else:
        await fined.do(how, id=(demand if how == "demandCancel" else bill)["id"], reason="x")
    assert await fined.standing() == (0, 0)
    assert await fined.owed_on("2026-03-01") == [0]


async def test_a_lower_rebill_lowers_the_fees(fining_county):
    county = fining_county
    house = await county.house(240_000)
    await county.advance("2026-07-01T12:00:00-05:00")
    bill = await county.issue()
    await county.advance("2026-09-05T12:00:00-05:00")
    await county.revalue(house, 100_000)
    await county.do("billItemRebill", ids=ids(*await county.items(bill)), reason="WRONG_QUANTITY")
    # 259.10, with 2% of interest and two flat fees.
    assert await county.standing() == (Decimal("294.28"), 0)


async def test_a_concession_leaves_past_fees_alone_even_when_they_are_worked_out_again(fined):
    bill = await fined.water()
    cheque = await fined.pay(10)
    await fined.go_to("09-01")
    await fined.revise(bill, -50)
    await fined.go_to("09-27")
    await fined.do("paymentDishonour", id=cheque["id"], reason="x")
    assert await fined.owed() == Decimal("81.50")  # 50.00, with 16.00 and 15.50.


async def test_a_revision_takes_any_head_on_a_bill_of_several_services(fined):
    await fined.demand(period=JUNE, WS_CHARGE=100)
    await fined.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="C1")
    bill = await fined.billed(period=("2025-08-10", "2025-08-10"), SW_CHARGE=50)
    await fined.revise(bill, -10, taxHead="WS_CHARGE")
    await fined.revise(bill, -5, taxHead="SW_CHARGE")
    ledger = await fined.ledger()
    assert (ledger["WATER_REVENUE"], ledger["SEWERAGE_REVENUE"]) == (-90, -45)
    other = {"amount": "1", "amountType": "CURRENT", "adjustmentType": "INCREASE"}
    refusal = await fined.refused("billRevise", id=bill["id"], taxHead="PT_TAX", **other)
    assert refusal == ("UNKNOWN_TAX_HEAD", "taxHead")


async def test_a_waiver_outlives_a_payment_that_was_dated_back_in_error(fined):
    await fined.water()
    await fined.go_to("08-27")
    await fined.revise(await fined.fetch(), -16, "LATE_FEE")
    await fined.go_to("10-01")
    payment = await fined.pay(100, receivedOn="2025-08-20")
    assert await fined.standing() == (0, 0)
    await fined.do("paymentCancel", id=payment["id"], reason="Keyed in error")
    assert await fined.owed() == 116
