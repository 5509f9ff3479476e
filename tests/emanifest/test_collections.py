"""Which debts go to a collector, and what later bills still ask for."""

from decimal import Decimal

from tests.support.facility import SITE, manifest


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
