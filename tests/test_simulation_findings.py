"""Faults that the simulation brought out, each as a plain case worked out by hand."""

from decimal import Decimal

import pytest

from tests.support.api import JUNE, MAY, lines
from tests.support.facility import SITE, manifest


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


@pytest.mark.parametrize("revised_to", [5, 50])
async def test_withdrawing_a_revised_manifest_takes_off_each_bill_what_it_counted(epa, revised_to):
    demand = await epa.do("manifestRecord", **manifest(number="M"))
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    await epa.pay(74, SITE)
    await epa.fifty_four()
    await epa.go_to("2021-08-10")
    await epa.do("demandUpdate", id=demand["id"], lines=lines(MANIFEST_FEE=revised_to))
    await epa.do("manifestWithdraw", manifestTrackingNumber="M", explanation="A duplicate")

    # June's bill held it at 20. The revision went on July's, which now credits the 20 paid.
    june, july = await epa.month("06/2021"), await epa.month("07/2021")
    assert (june["totalAmount"], june["recalculations"][0]["amount"]) == ("54.00", "-20.00")
    assert (july["totalAmount"], await epa.standing(SITE)) == ("34.00", (34, 0))


async def test_the_months_bill_prices_an_item_that_was_left_incomplete(epa):
    input = {"service": "USER_FEE", "consumerCode": SITE, "lines": lines(MANIFEST_FEE=12)}
    await epa.do("demandCreate", periodFrom="2021-06-01", periodTo="2021-06-01", **input)
    await epa.do("billGenerate", accountNumber=SITE, price=False)
    await epa.go_to("2021-07-01")
    assert (await epa.month("06/2021"))["totalAmount"] == "12.00"
    assert await epa.standing(SITE) == (12, 0)


async def test_collections_take_off_the_latest_bill_no_more_than_it_carried(epa):
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    cheque = await epa.pay(30, SITE, method="CHEQUE")
    await epa.go_to("2021-10-10")
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-11-01")
    # Its own 20, the 24 left of June's, and four months' fees on that: 0.08, 60 and 0.12.
    assert (await epa.month("10/2021"))["totalAmount"] == "104.20"
    await epa.do("paymentDishonour", id=cheque["id"], reason="No funds")
    await epa.go_to("2021-11-02")
    october = await epa.month("10/2021")
    assert (october["totalAmount"], october["amountDue"]) == ("20.00", "20.00")
    assert await epa.standing(SITE) == (20, 0)


async def test_a_bill_with_a_collector_leaves_its_arrears_to_later_bills(epa):
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-08-10")
    await epa.pay(54, SITE)
    await epa.go_to("2021-12-02")
    # July's own 20 went to the collector. It also asked for a month's fees on June's bill.
    july = await epa.month("07/2021")
    assert (july["status"], july["amountDue"]) == ("SENT_TO_COLLECTIONS", "0.00")
    assert (await epa.month("11/2021"))["amountDue"] == "15.05"
    await epa.pay("15.05", SITE)
    assert await epa.standing(SITE) == (0, 0)


async def test_an_increase_is_pursued_after_the_bill_that_it_joined_is_paid(epa):
    await epa.do("manifestRecord", **manifest())
    await epa.go_to("2021-08-10")
    # July's bill has no charges of its own, so the 18 joins June's 20.
    await epa.revise("07/2021", "INCREASE", "TOTAL", "18")
    await epa.pay("35.02", SITE)
    await epa.go_to("2021-11-01")
    # The 18 was due on 30 September. Two months cost 30, and 0.03 of interest.
    assert await epa.standing(SITE) == (Decimal("48.03"), 0)


async def test_a_withdrawn_manifest_leaves_neither_its_increase_nor_their_fees(epa):
    """Seed 4242, less three debts that went to a collector. Version 0.1.0 ends at 73.13."""
    await epa.go_to("2023-06-01")
    fee = {"service": "USER_FEE", "consumerCode": SITE, "lines": lines(MANIFEST_FEE="219.93")}
    await epa.do("demandCreate", periodFrom="2023-05-05", periodTo="2023-05-05", **fee)
    await epa.go_to("2023-07-01")
    await epa.do("manifestRecord", **manifest(number="M", kind="HYBRID"))
    await epa.go_to("2023-09-11")
    await epa.revise("08/2023", "INCREASE", "TOTAL", "18")
    await epa.go_to("2023-10-01")
    # The manifest of 8 takes with it its late fees, and the 18 that had joined it.
    await epa.do("manifestWithdraw", manifestTrackingNumber="M", explanation="Wrong site")
    await epa.go_to("2023-11-01")
    await epa.do("manifestRecord", **manifest(signed="2019-09-30"))
    await epa.go_to("2023-12-01")
    # The 219.93 went to a collector on 2 November, which leaves the new manifest.
    assert await epa.standing(SITE) == (10, 0)
