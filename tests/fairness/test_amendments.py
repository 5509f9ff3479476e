"""Promise 5: an amendment forgives only the debt that it is about."""

import pytest

from tests.support.api import ALWAYS_NEEDED, amendment_input, evidence

JULY, AUGUST = ("2025-07-01", "2025-07-31"), ("2025-08-01", "2025-08-31")
MARCH = ("2026-03-01", "2026-03-31")
COLLECTIONS = "[late_fees]\ncollections_month = 4"
REFUSED = ("INVALID_STATE", "id")


@pytest.fixture
async def town(tenant):
    return await tenant(clock="2025-08-10T10:00:00+05:30")


@pytest.fixture
async def approver(town):
    return await town.as_role("APPROVER")


async def write_off(town, bill):
    await town.do("billWriteOff", id=bill["id"], reason="Gone away")


async def waive_arrears(town, amount):
    grounds = {
        "reason": "ARREAR_WRITE_OFF",
        "documents": evidence(*ALWAYS_NEEDED, "GOVTNOTIFICATION"),
    }
    return await town.do("amendmentCreate", **amendment_input(WS_CHARGE=-amount) | grounds)


async def amount_of(town, demand):
    return (await town.node(demand["id"], "Demand"))["amount"]


@pytest.mark.parametrize("next_demand", ["before approval", "after approval"])
@pytest.mark.parametrize("raised", ["before", "afterwards"])
@pytest.mark.parametrize("how", ["write-off", "collector"])
async def test_a_reduction_of_a_debt_that_was_given_up_does_not_forgive_the_next_demand(
    town, approver, how, raised, next_demand
):
    await town.configure(append=COLLECTIONS)
    bill = await town.billed(period=JULY, WS_CHARGE=100)
    if raised == "before":
        amendment = await town.amend(WS_CHARGE=-100)
    await (write_off(town, bill) if how == "write-off" else town.advance("2026-01-15T10:00:00Z"))
    assert await town.standing() == (0, 0)
    if raised == "afterwards":
        amendment = await town.amend(WS_CHARGE=-100)
    if next_demand == "before approval":
        await town.demand(period=AUGUST, WS_CHARGE=100)
    assert await approver.refused("amendmentApprove", id=amendment["id"]) == REFUSED
    if next_demand == "after approval":
        await town.demand(period=AUGUST, WS_CHARGE=100)
    assert (await town.fetch())["amountDue"] == "100.00"
    assert (await approver.do("amendmentReject", id=amendment["id"]))["status"] == "REJECTED"


async def test_it_is_refused_as_it_is_raised_where_nobody_approves(town):
    await town.configure(("enabled = true", "enabled = false"))
    await write_off(town, await town.billed(period=JULY, WS_CHARGE=100))
    refusal = await town.refused("amendmentCreate", **amendment_input(WS_CHARGE=-100))
    assert refusal == ("INVALID_STATE", "consumerCode")


async def test_it_does_not_move_to_an_instalment_that_was_there_all_along(town, approver):
    bill = await town.billed(period=JULY, WS_CHARGE=100)
    await town.demand(period=MARCH, WS_CHARGE=100)
    amendment = await town.amend(WS_CHARGE=-100)
    await write_off(town, bill)
    assert await approver.refused("amendmentApprove", id=amendment["id"]) == REFUSED
    await approver.do("amendmentReject", id=amendment["id"])
    waiver = await waive_arrears(town, 100)
    assert await approver.refused("amendmentApprove", id=waiver["id"]) == REFUSED


@pytest.mark.parametrize(("paid", "status"), [(False, "CONSUMED"), (True, "APPROVED")])
async def test_an_old_write_off_does_not_bar_the_reduction_of_a_later_demand(
    town, approver, paid, status
):
    await write_off(town, await town.billed(period=JULY, WS_CHARGE=100))
    await town.billed(period=AUGUST, WS_CHARGE=80)
    if paid:
        await town.pay(80)
    amendment = await town.amend(WS_CHARGE=-30)
    assert (await approver.do("amendmentApprove", id=amendment["id"]))["status"] == status
    assert await town.standing() == (0 if paid else 50, 0)


async def test_an_addition_after_a_write_off_waits_for_the_next_demand(town, approver):
    bill = await town.billed(period=JULY, WS_CHARGE=100)
    amendment = await town.amend(WS_CHARGE=25)
    await write_off(town, bill)
    await approver.do("amendmentApprove", id=amendment["id"])
    assert (await town.demand(period=AUGUST, WS_CHARGE=100))["amount"] == "125.00"


async def test_an_arrear_write_off_clears_july_and_not_the_instalment_for_march(town, approver):
    july = await town.demand(period=JULY, WS_CHARGE=100)
    bill = await town.fetch()
    march = await town.demand(period=MARCH, WS_CHARGE=100)
    approved = await approver.do("amendmentApprove", id=(await waive_arrears(town, 100))["id"])
    assert approved["amendedDemand"] == {"id": july["id"]}
    assert [await amount_of(town, demand) for demand in (july, march)] == ["0.00", "100.00"]
    assert (await town.bill(bill))["amountDue"] == "0.00"
    assert await town.standing() == (0, 0)


async def test_arrear_write_offs_take_the_billed_demands_oldest_first(town, approver):
    july = await town.demand(period=JULY, WS_CHARGE=100)
    august = await town.demand(period=AUGUST, WS_CHARGE=100)
    await town.fetch()
    june = await town.demand(period=("2025-06-01", "2025-06-30"), WS_CHARGE=100)
    await town.demand(period=MARCH, WS_CHARGE=100)
    for demand in (july, august, june, None):
        approved = await approver.do("amendmentApprove", id=(await waive_arrears(town, 100))["id"])
        assert approved["amendedDemand"] == (demand and {"id": demand["id"]})
