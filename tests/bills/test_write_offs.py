"""What a write-off gives up, beside rebates and bounced cheques."""

from tests.support.api import JUNE, MAY


async def write_off(api, bill):
    return await api.do("billWriteOff", id=bill["id"], reason="Not worth pursuing")


async def test_a_write_off_leaves_a_later_bills_rebate_to_the_customer(city):
    april = await city.billed(WS_CHARGE=100)
    may = await city.billed("C1", MAY, WS_CHARGE=200, WS_TIME_ADHOC_REBATE=-150)
    await write_off(city, april)
    assert await city.standing() == (50, 0)
    assert await city.bill(may, "amountDue writtenOffDate") == {
        "amountDue": "50.00",
        "writtenOffDate": None,
    }


async def test_a_write_off_gives_up_no_more_than_the_account_owes(city):
    april = await city.billed(WS_CHARGE=100)
    await city.billed("C1", MAY, WS_TIME_ADHOC_REBATE=-30)
    assert (await city.bill(april))["amountDue"] == "70.00"
    assert (await write_off(city, april))["status"] == "PAID"
    assert await city.standing() == (0, 0)


async def test_a_write_off_does_not_forgive_a_bounced_cheque_that_the_bill_never_asked_for(city):
    await city.billed(WS_CHARGE=100)
    cheque = await city.pay(60, method="CHEQUE")
    may = await city.billed("C1", MAY, WS_CHARGE=5)
    await city.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert (await city.bill(may))["amountDue"] == "45.00"
    await write_off(city, may)
    assert await city.standing() == (60, 0)


async def test_a_rebate_on_a_reopened_bill_can_be_cancelled_after_a_write_off(city):
    april = await city.billed(WS_CHARGE=100)
    june = await city.billed("C1", JUNE, WS_TIME_ADHOC_REBATE=-30)
    await city.do("billReopen", id=june["id"])
    await write_off(city, april)
    await city.do("billCancelFrozen", id=june["id"], reason="BILLED_IN_ERROR")
    # 70 was due, and was written off. Without the rebate, the other 30 is owed again.
    assert await city.standing() == (30, 0)
