"""Debts on their way to a collector, and back. A bill of 10 August goes there on 27 November."""

from decimal import Decimal

from tests.fairness.town import AUGUST, JULY
from tests.support.api import lines

FIGURES = "status totalAmount amountDue"


async def test_a_recalled_debt_is_back_on_the_latest_bill_and_comes_off_it_once(fined):
    await fined.water()
    await fined.go_to("11-10")
    latest = await fined.fetch()
    await fined.go_to("12-01")
    await fined.pay(60, receivedOn="2025-11-10")
    # It asked for 100.00 and three months of 16.00. November's fees on 40.00 are 15.60.
    assert await fined.bill(latest, "totalAmount amountDue lateFees { status }") == {
        "totalAmount": "148.00",
        "amountDue": "88.00",
        "lateFees": [{"status": "ACTIVE"}],
    }
    assert await fined.owed() == Decimal("103.60")
    assert await fined.owed_on("12-03") == [0]
    assert await fined.bill(latest, FIGURES) == {
        "status": "SENT_TO_COLLECTIONS",
        "totalAmount": "60.00",
        "amountDue": "0.00",
    }


async def test_a_bills_own_charge_stays_on_it_when_older_debt_goes_a_second_time(fined):
    await fined.water()
    await fined.go_to("11-20")
    latest = await fined.water(200, AUGUST)
    await fined.go_to("12-01")
    await fined.pay(60, receivedOn="2025-11-21")
    await fined.go_to("12-03")
    # 348.00 less the 88.00 that went. The 60.00 was paid.
    assert await fined.bill(latest, "totalAmount amountDue") == {
        "totalAmount": "260.00",
        "amountDue": "200.00",
    }


async def test_announcing_one_payment_after_another_does_not_hold_a_debt_for_ever(fined):
    bill = await fined.water()
    customer = await fined.as_role("CUSTOMER", accounts=["C1"])
    for day in ("11-20", "12-19"):
        await fined.go_to(day)
        await customer.pay(100)
    assert await fined.status(bill) != "SENT_TO_COLLECTIONS"
    await fined.go_to("12-23")  # The first lapsed on the 21st.
    assert await fined.status(bill) == "SENT_TO_COLLECTIONS"


async def test_an_increase_keeps_its_dates_when_its_bills_older_charges_go(fined):
    demand = await fined.demand("C1", JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.go_to("11-20")
    await fined.fetch()
    await fined.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=1300))
    # The 1,200.00 is due on 5 December, and costs 12.00 a month. Its bill had a flat fee on
    # 26 November, so the next is in January.
    assert await fined.owed_on("12-05", "2026-01-06") == [1200, 1239]
    assert await fined.status(bill) == "SENT_TO_COLLECTIONS"


async def test_a_reduction_does_not_come_off_an_increase_that_followed_it(fined):
    demand = await fined.demand("C1", JULY, WS_CHARGE=250)
    bill = await fined.fetch()
    await fined.go_to("08-20")
    await fined.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=100))
    await fined.revise(bill, 170)
    await fined.go_to("11-28")
    assert (await fined.node(demand["id"], "Demand", "amount"))["amount"] == "0.00"
    assert sum((await fined.ages())[:4]) == 170


async def test_a_clerk_cannot_stop_fees_by_billing_an_item_again(fined):
    await fined.water()
    await fined.go_to("11-20")
    bill = await fined.water(200, AUGUST)
    await fined.go_to("11-21")
    clerk = await fined.as_role("CLERK")
    items = await fined.item_ids(bill)
    await clerk.do("billItemCancel", ids=items, reason="WRONG_AMOUNT", freeze=True)
    await clerk.fetch()
    # The 100.00 goes on 27 November. The 200.00 is still due on 5 December.
    assert await fined.owed_on("12-05", "12-06") == [200, 217]


async def test_the_fees_of_a_due_date_go_together_though_one_of_its_bills_is_paid(fined):
    await fined.water(100, JULY)
    await fined.water(200, AUGUST)
    await fined.go_to("08-27")
    await fined.pay(100)
    assert await fined.owed_on("11-27") == [0]


async def test_a_bounce_on_a_raised_bill_that_went_to_a_collector_waits_for_the_next_bill(fined):
    demand = await fined.demand("C1", JULY, WS_CHARGE=100)
    await fined.fetch()
    cheque = await fined.pay(40, method="CHEQUE")
    await fined.go_to("11-20")
    await fined.fetch()
    await fined.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=1300))
    assert await fined.owed_on("12-27") == [1212]
    await fined.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert await fined.owed() == 1252
