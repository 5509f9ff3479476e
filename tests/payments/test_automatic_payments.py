"""Bills that pay themselves on their due date."""

import pytest

MANDATE = {"method": "ACH", "reference": "MANDATE-7"}


async def payments(county):
    found = await county.query(
        "{ payments(filter: {automatic: true}) { nodes { id status amount reference } } }"
    )
    return found["nodes"]


async def test_an_automatic_payment_becomes_pending_on_its_date_once(county):
    await county.open(automaticPayment=MANDATE)
    bill = await county.issue(100)
    await county.pay(30)
    await county.advance("2026-07-30T23:59:59-05:00")
    assert await payments(county) == []
    for day in ("07-31", "08-15"):
        await county.advance(f"2026-{day}T00:00:00-05:00")
        [payment] = await payments(county)
    assert (payment["status"], payment["amount"], payment["reference"]) == (
        "PENDING",
        "70.00",
        "MANDATE-7",
    )
    assert await county.bill(bill, "status automaticPaymentStatus") == {
        "status": "IN_PROGRESS",
        "automaticPaymentStatus": "SENT",
    }
    await county.do("paymentSettle", id=payment["id"])
    assert await county.standing() == (0, 0)


async def test_two_bills_never_take_one_debt_twice_and_the_limit_holds(county):
    await county.open(automaticPayment=MANDATE | {"limit": "120"})
    await county.issue(100)
    await county.issue(150)
    await county.advance("2026-08-15T00:00:00Z")
    assert [payment["amount"] for payment in await payments(county)] == ["120.00", "100.00"]


@pytest.mark.parametrize("how", ["stop", "reopen", "cancel", "pay", "leave"])
async def test_an_automatic_payment_that_is_no_longer_wanted_is_not_made(county, how):
    account = await county.open(automaticPayment=MANDATE)
    bill = await county.issue(100)
    customer = await county.as_role("CUSTOMER", accounts=["C1"])
    await {
        "stop": lambda: customer.do("billStopAutomaticPayment", id=bill["id"]),
        "reopen": lambda: county.do("billReopen", id=bill["id"]),
        "cancel": lambda: county.do("billCancel", id=bill["id"], reason="x"),
        "pay": lambda: county.pay(100),
        "leave": lambda: county.do("accountUpdate", id=account["id"], automaticPayment=None),
    }[how]()
    await county.advance("2026-08-15T00:00:00Z")
    assert await payments(county) == []


async def restated(county):
    """A small payment outdates the latest bill, so that fetching restates its debt."""
    await county.pay(1)
    return await county.fetch()


@pytest.mark.parametrize("stopped", ["before", "after"])
async def test_a_stop_holds_though_the_bill_is_restated(county, stopped):
    await county.open(automaticPayment=MANDATE)
    bill = await county.issue(100)
    if stopped == "after":
        bill = await restated(county)
    await county.do("billStopAutomaticPayment", id=bill["id"])
    await restated(county)
    await county.advance("2026-08-15T00:00:00Z")
    assert await payments(county) == []


async def test_restating_a_bill_does_not_take_its_limit_again(county):
    await county.open(automaticPayment=MANDATE | {"limit": "20"})
    await county.issue(100)
    for day in ("08-15", "08-16"):
        await restated(county)
        await county.advance(f"2026-{day}T00:00:00Z")
    assert [payment["amount"] for payment in await payments(county)] == ["20.00"]


async def test_cancelling_a_restatement_hands_the_automatic_payment_back(county):
    await county.open(automaticPayment=MANDATE)
    first, second = await county.issue(100), await restated(county)
    assert await county.bill(first, "automaticPaymentStatus") == {
        "automaticPaymentStatus": "REPLACED"
    }
    await county.do("billCancel", id=second["id"], reason="x")
    await county.advance("2026-08-15T00:00:00Z")
    assert [payment["amount"] for payment in await payments(county)] == ["99.00"]
