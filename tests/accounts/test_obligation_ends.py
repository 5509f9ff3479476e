"""An obligation's end, moved after its periods were priced."""

from tests.support.api import amendment_input, lines
from tests.support.county import ids, quantities


async def end(county, obligation, day):
    """The codes of the warnings."""
    payload = await county.attempt("obligationEnd", id=obligation["id"], endsOn=day)
    assert payload["userErrors"] == []
    return [warning["code"] for warning in payload["warnings"]]


async def balance(county):
    return (await county.account("balance"))["balance"]


async def two_quarters(county):
    """259.10 for April to June, and 259.20 for July to September."""
    await county.open()
    house = await county.house()
    await county.advance("2026-10-01T16:00:00Z")
    return house, await county.issue()


async def test_a_rebill_charges_nothing_after_a_back_dated_end_until_it_is_taken_away(county):
    house, _ = await two_quarters(county)
    assert await end(county, house, "2026-05-15") == ["BILLED_BEYOND_END"]
    rebills = await county.do("obligationRebill", id=house["id"], reason="WRONG_QUANTITY")
    assert [item["amount"] for item in rebills] == ["128.13", "0.00"]  # 98.90 + 24.73 + 4.50

    assert await end(county, house, None) == ["BILLED_BEYOND_END"]
    await county.do("obligationRebill", id=house["id"], reason="WRONG_QUANTITY")
    assert await balance(county) == "518.30"


async def test_a_cancelled_bills_periods_are_billed_again_only_up_to_the_end(county):
    house, bill = await two_quarters(county)
    await county.do("billCancel", id=bill["id"], reason="Sold in June")
    await end(county, house, "2026-06-30")
    assert (await county.issue())["totalAmount"] == "259.10"


async def test_taking_an_end_away_does_not_charge_its_period_twice(county):
    await county.open()
    car = await county.obligation("VEHICLE", quantities=quantities(WEIGHT_LB=1000))
    await end(county, car, "2026-08-31")
    [short] = await county.items(await county.issue())
    assert (short["periodTo"], short["amount"]) == ("2026-08-31", "54.75")
    for day in (None, "2026-09-30"):
        refusal = await county.refused("obligationEnd", id=car["id"], endsOn=day)
        assert refusal == ("INVALID_STATE", "endsOn")

    await county.do("billItemCancel", ids=ids(short), reason="WRONG_QUANTITY")
    await end(county, car, None)
    await county.advance("2026-10-01T16:00:00Z")
    [whole] = await county.items(await county.issue())
    assert (whole["periodTo"], await balance(county)) == ("2027-04-01", "54.75")


async def test_a_lengthened_period_is_not_billed_in_arrears_before_it_ends(county):
    await county.open()
    house = await county.house(starts="2026-07-01")
    await end(county, house, "2026-07-20")
    await county.advance("2026-07-21T16:00:00Z")
    await county.do("billCancel", id=(await county.issue())["id"], reason="The sale fell through")
    await end(county, house, None)
    assert await county.fetch() is None
    await county.advance("2026-09-30T16:00:00Z")
    assert (await county.fetch())["totalAmount"] == "259.20"


async def test_an_end_on_a_periods_last_day_can_be_taken_away(county):
    await county.open()
    house = await county.house()
    await end(county, house, "2026-06-30")
    await county.issue()
    assert await end(county, house, None) == []
    await county.advance("2026-10-01T16:00:00Z")
    assert (await county.issue())["totalAmount"] == "518.30"


async def reduce_tax(county, amount):
    """The warnings that its approval gives."""
    input = amendment_input(FEE=0) | {"service": "PROPERTY", "lines": lines(PROPERTY_TAX=-amount)}
    amendment = await county.do("amendmentCreate", **input)
    done = await (await county.as_role("APPROVER")).attempt("amendmentApprove", id=amendment["id"])
    assert done["amendment"]["status"] == "APPROVED"
    return {warning["code"] for warning in done["warnings"]} - {"EXCEEDS_AMOUNT_DUE"}


async def test_an_amendment_warns_if_it_waits_for_a_demand_that_will_never_come(county):
    await county.open()
    house = await county.house()
    await county.issue()
    await county.pay("259.10")
    assert await reduce_tax(county, 9) == {"AMENDMENT_WAITS"}
    assert await end(county, house, "2026-06-30") == ["AMENDMENT_WAITS"]
    assert await reduce_tax(county, 40) == {"AMENDMENT_WAITS", "OBLIGATION_ENDED"}
    assert await county.standing() == (0, 0)


async def test_an_amendment_waits_for_an_ended_obligations_last_period(county):
    await county.open()
    house = await county.house()
    await county.issue()
    await county.pay("259.10")
    await end(county, house, "2026-07-20")
    await county.advance("2026-07-25T16:00:00Z")
    assert await reduce_tax(county, 40) == {"AMENDMENT_WAITS"}
    assert (await county.issue())["totalAmount"] == "16.35"  # 43.48 + 10.87 + 2.00, less 40.


async def test_an_end_warns_of_the_demands_that_start_after_it(county):
    await county.do("accountCreate", number="C1", name="Taxpayer")
    fees = await county.obligation("FEES")
    await county.demand(period=("2026-09-01", "2026-09-01"), FEE=150)
    assert await end(county, fees, "2026-08-31") == ["DEMANDS_BEYOND_END"]
    assert await end(county, fees, "2026-09-01") == []
