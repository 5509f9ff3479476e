"""DIGIT's worked examples, and the other strategies, through the API."""

from decimal import Decimal

import pytest

from tests.support.api import APRIL, MAY, by_head, lines

SIX_HEADS = {
    "PT_EXEMPTION": -250,
    "PT_REBATE": -250,
    "PT_CESS": 500,
    "PT_INTEREST": 500,
    "PT_PENALTY": 500,
    "PT_TAX": 1000,
}
NO_REBATE = {head: amount for head, amount in SIX_HEADS.items() if head != "PT_REBATE"}
WATER = {"WS_CHARGE": 100, "WS_TIME_INTEREST": 5, "WS_WATER_CESS": 5, "WS_TIME_PENALTY": 10}


async def test_full_payment_settles_every_head(city):
    bill = await city.billed(**SIX_HEADS)
    assert bill["totalAmount"] == "2000.00"
    assert by_head((await city.pay(2000))["allocations"]) == SIX_HEADS
    assert (await city.bill(bill))["status"] == "PAID"


async def test_part_payment_goes_by_order_and_the_next_pays_the_rest(city):
    bill = await city.billed(**NO_REBATE)
    assert bill["totalAmount"] == "2250.00"
    assert by_head((await city.pay(1500))["allocations"]) == NO_REBATE | {"PT_TAX": 250}
    assert (await city.bill(bill))["amountDue"] == "750.00"
    assert by_head((await city.pay(750))["allocations"]) == {"PT_TAX": 750}
    assert (await city.bill(bill))["amountDue"] == "0.00"


async def test_a_rebate_added_later_is_settled_with_the_next_payment(city):
    demand = await city.demand(**NO_REBATE)
    bill = await city.fetch()
    await city.pay(1500)
    await city.do("demandUpdate", id=demand["id"], lines=lines(PT_REBATE=-250))
    assert (await city.bill(bill))["amountDue"] == "500.00"
    assert by_head((await city.pay(500))["allocations"]) == {"PT_REBATE": -250, "PT_TAX": 750}
    assert await city.standing() == (0, 0)


@pytest.mark.parametrize("billed_in_its_year", [True, False])
async def test_the_arrear_is_cleared_before_the_current_year(city, billed_in_its_year):
    arrear = NO_REBATE | {"PT_PENALTY": 600}
    old = await city.demand(period=("2014-04-01", "2015-03-31"), **arrear)
    if billed_in_its_year:
        await city.fetch()
    bill = await city.billed(period=("2015-04-01", "2016-03-31"), PT_PENALTY=500, PT_TAX=1500)
    assert bill["totalAmount"] == "4350.00"
    assert by_head(due for due in bill["dues"] if due["purpose"] == "ARREAR") == arrear
    current = [due for due in bill["dues"] if due["purpose"] == "CURRENT"]
    assert by_head(current) == {"PT_PENALTY": 500, "PT_TAX": 1500}

    paid = (await city.pay(3000))["allocations"]
    assert by_head(a for a in paid if a["demand"]["id"] == old["id"]) == arrear
    rest = [a for a in paid if a["demand"]["id"] != old["id"]]
    assert by_head(rest) == {"PT_PENALTY": 500, "PT_TAX": 150}


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("ORDER", ["50", "0", "0", "0"]),
        ("SMALLEST_FIRST", ["30", "5", "5", "10"]),
        # 50/120 of each is 41.667, 2.083, 2.083 and 4.167; the two largest remainders round up.
        ("PROPORTIONAL", ["41.67", "2.08", "2.08", "4.17"]),
        # The shares give 25, 10 capped at 5, 0 and 7.50; the other 12.50 goes by order.
        ("PERCENTAGE", ["37.50", "5", "0", "7.50"]),
    ],
)
async def test_fifty_on_the_water_heads(city, strategy, expected):
    await city.configure(
        ('apportioning = "ORDER"', f'apportioning = "{strategy}"'),
        ('"Water charge", order = 0', '"Water charge", order = 0, share = 50'),
        ('"Interest", order = 1', '"Interest", order = 1, share = 20'),
        ('"Penalty", order = 3', '"Penalty", order = 3, share = 15'),
    )
    await city.billed(**WATER)
    paid = by_head((await city.pay(50))["allocations"])
    assert [paid.get(head, 0) for head in WATER] == [Decimal(amount) for amount in expected]


async def test_a_later_periods_rebate_helps_to_pay_an_earlier_period(city):
    await city.demand(period=APRIL, WS_CHARGE=100)
    await city.billed(period=MAY, WS_CHARGE=100, WS_TIME_ADHOC_REBATE=-30)
    paid = (await city.pay(70))["allocations"]
    assert [(a["demand"]["periodFrom"], a["amount"]) for a in paid] == [
        (APRIL[0], "100.00"),
        (MAY[0], "-30.00"),
    ]


async def test_paying_a_bill_pays_what_it_asked_for_before_an_older_period_billed_since(city):
    may = await city.billed(period=MAY, WS_CHARGE=100)
    both = await city.billed(period=APRIL, WS_CHARGE=40)
    await city.pay(100, bill=may["id"])
    assert (await city.bill(may))["status"] == "PAID"
    assert (await city.bill(both))["amountDue"] == "40.00"
