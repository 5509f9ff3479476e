import pytest

from tests.support.api import APRIL, JUNE, MAY, lines, summary

NEXT_DAY = "2026-07-02T00:00:00+05:30"


async def test_a_fetched_bill_is_complete_with_frozen_items(city):
    demand = await city.demand(WS_CHARGE=100, WS_WATER_CESS=5)
    bill = await city.do("billFetch", service="WS", consumerCode="C1")
    assert bill["status"] == "READY_FOR_PAYMENT"
    assert (bill["number"], bill["dueDate"]) == ("BILL-WS-2026-27-000001", "2026-07-16")
    assert bill["billId"].isdigit()
    assert summary(bill) == [0, 0, 0, 0, 105, 105]
    items = await city.bill(bill, "billItems { nodes { status amount demand { id } } }")
    assert items["billItems"]["nodes"] == [
        {"status": "FROZEN", "amount": "105.00", "demand": {"id": demand["id"]}}
    ]


async def test_the_same_bill_is_returned_until_the_end_of_the_tenants_day(city):
    bill = await city.billed(WS_CHARGE=100)
    await city.advance("2026-07-01T23:59:59+05:30")
    assert await city.fetch() == bill
    await city.advance(NEXT_DAY)
    again = await city.fetch()
    assert again["id"] != bill["id"]
    assert summary(again) == [100, 0, 0, 0, 0, 100]
    assert (await city.bill(bill))["status"] == "UNPAID"


async def test_fetching_again_never_moves_the_due_date_of_an_old_debt(city):
    demand = await city.demand(WS_CHARGE=100)
    await city.fetch()
    await city.advance("2026-08-01T10:00:00+05:30")
    assert (await city.fetch())["dueDate"] == "2026-07-16"
    assert (await city.billed(period=MAY, WS_CHARGE=1))["dueDate"] == "2026-08-16"
    assert await city.node(demand["id"], "Demand", "dueDate") == {"dueDate": "2026-07-16"}


async def test_a_new_bill_carries_arrears_and_both_are_paid_through_it(city):
    first = await city.billed(WS_CHARGE=100)
    await city.pay(30)
    second = await city.billed(period=MAY, WS_CHARGE=50)
    assert summary(second) == [100, -30, 0, 0, 50, 120]
    assert (second["previousAmount"], second["currentAmount"]) == ("70.00", "50.00")
    assert [(due["purpose"], due["amount"]) for due in second["dues"]] == [
        ("ARREAR", "70.00"),
        ("CURRENT", "50.00"),
    ]
    await city.pay(70, bill=second["id"])
    assert [(await city.bill(b))["status"] for b in (first, second)] == [
        "PAID",
        "READY_FOR_PAYMENT",
    ]
    assert (await city.bill(second))["totalAmount"] == "120.00"


async def test_nothing_owed_gives_no_bill_and_a_warning(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    payload = await city.attempt("billFetch", accountNumber="C1")
    assert (payload["bill"], payload["userErrors"]) == (None, [])
    assert [warning["code"] for warning in payload["warnings"]] == ["NOTHING_DUE"]


async def test_a_demand_for_a_future_period_waits(city):
    await city.demand(period=("2026-07-02", "2026-07-31"), WS_CHARGE=100)
    payload = await city.attempt("billFetch", accountNumber="C1")
    assert payload["bill"] is None
    assert "2026-07-02" in payload["warnings"][0]["message"]
    await city.advance(NEXT_DAY)
    assert (await city.fetch())["totalAmount"] == "100.00"


@pytest.mark.parametrize(
    ("charge", "status", "total"), [(150, "ZERO_BALANCE", "0.00"), (50, "CREDIT", "-100.00")]
)
async def test_carried_credit_makes_the_previous_amount_negative(city, charge, status, total):
    await city.billed(WS_CHARGE=100)
    await city.pay(250)
    bill = await city.billed(period=MAY, WS_CHARGE=charge)
    assert (bill["status"], bill["totalAmount"], bill["amountDue"]) == (status, total, "0.00")
    assert (bill["previousAmount"], bill["dues"]) == ("-150.00", [])


@pytest.mark.parametrize(
    ("input", "refusal"),
    [
        ({}, ("INVALID_INPUT", "")),
        ({"service": "WS"}, ("INVALID_INPUT", "")),
        ({"service": "WS", "consumerCode": "C1", "accountNumber": "C1"}, ("INVALID_INPUT", "")),
        ({"service": "GAS", "consumerCode": "C1"}, ("UNKNOWN_SERVICE", "service")),
        ({"service": "WS", "consumerCode": "C9"}, ("NOT_FOUND", "consumerCode")),
        ({"accountNumber": "C9"}, ("NOT_FOUND", "accountNumber")),
    ],
)
async def test_a_fetch_names_one_account(city, input, refusal):
    assert await city.refused("billFetch", **input) == refusal


async def test_a_cancelled_bills_demands_are_billed_again_once(city):
    first = await city.billed(WS_CHARGE=100)
    await city.pay(40)
    may = await city.demand(period=MAY, WS_CHARGE=50)
    second = await city.fetch()
    await city.do("demandUpdate", id=may["id"], lines=lines(WS_CHARGE=70))

    cancelled = await city.do("billCancel", id=second["id"], reason="Issued early")
    assert (cancelled["status"], cancelled["amountDue"]) == ("CANCELLED", "0.00")
    assert (await city.node(may["id"], "Demand"))["status"] == "UNBILLED"
    assert (await city.bill(first))["status"] == "READY_FOR_PAYMENT"
    assert await city.standing() == (60, 0)
    assert summary(await city.fetch()) == [100, -40, 0, 0, 70, 130]


async def test_what_a_cancelled_bill_collected_pays_its_successor(city):
    bill = await city.billed(PT_TAX=100)
    await city.pay(100)
    await city.do("billCancel", id=bill["id"], reason="Wrong name")
    assert await city.standing() == (-100, 100)
    again = await city.fetch()
    assert (summary(again), again["status"]) == ([0, -100, 0, 0, 100, 0], "ZERO_BALANCE")


async def test_only_the_latest_standing_bill_can_be_cancelled(city):
    first = await city.billed(WS_CHARGE=100)
    second = await city.billed(period=MAY, WS_CHARGE=50)
    assert await city.refused("billCancel", id=first["id"], reason="x") == ("NOT_LATEST_BILL", "id")
    await city.do("billCancel", id=second["id"], reason="x")
    assert await city.refused("billCancel", id=second["id"], reason="x") == ("INVALID_STATE", "id")
    await city.do("billCancel", id=first["id"], reason="x")
    assert await city.standing() == (0, 0)


async def revise(api, bill, adjustment, part, amount=None, **more):
    return await api.do(
        "billRevise",
        id=bill["id"],
        adjustmentType=adjustment,
        amountType=part,
        amount=amount,
        **more,
    )


@pytest.mark.parametrize(
    ("adjustment", "part", "current", "previous"),
    [
        ("INCREASE", "CURRENT", "60.00", "100.00"),
        ("DECREASE", "CURRENT", "40.00", "100.00"),
        ("INCREASE", "PREVIOUS", "50.00", "110.00"),
        ("DECREASE", "PREVIOUS", "50.00", "90.00"),
        ("DECREASE", "TOTAL", "40.00", "100.00"),
    ],
)
async def test_a_revision_changes_its_part_and_shows_on_the_next_bill(
    city, adjustment, part, current, previous
):
    await city.billed(period=APRIL, WS_CHARGE=100)
    bill = await revise(city, await city.billed(period=MAY, WS_CHARGE=50), adjustment, part, "10")
    change = 10 if adjustment == "INCREASE" else -10
    assert (bill["currentAmount"], bill["previousAmount"]) == (current, previous)
    assert bill["totalAmount"] == bill["amountDue"] == f"{150 + change}.00"
    following = await city.billed(period=JUNE, WS_CHARGE=1)
    assert summary(following) == [150, 0, change, 0, 1, 151 + change]


async def test_a_decrease_past_the_debt_warns_and_becomes_credit(city):
    bill = await city.billed(WS_CHARGE=54)
    payload = await city.attempt(
        "billRevise", id=bill["id"], adjustmentType="DECREASE", amountType="CURRENT", amount="100"
    )
    assert [warning["code"] for warning in payload["warnings"]] == ["EXCEEDS_AMOUNT_DUE"]
    assert (payload["bill"]["status"], payload["bill"]["totalAmount"]) == ("CREDIT", "-46.00")
    assert await city.standing() == (-46, 46)


async def test_marking_a_bill_paid_keeps_its_total_and_names_no_payer(city):
    bill = await city.billed(WS_CHARGE=100)
    await city.pay(30)
    marked = await revise(city, bill, "FULL_PAYMENT", "TOTAL")
    assert (marked["status"], marked["totalAmount"]) == ("PAID", "100.00")
    assert [(r["adjustmentType"], r["amount"]) for r in marked["revisions"]] == [
        ("FULL_PAYMENT", "70.00")
    ]
    assert await city.bill(bill, "paidBy totalAmountChanged") == {
        "paidBy": None,
        "totalAmountChanged": False,
    }


async def test_cancelling_a_bill_takes_its_manual_revisions_with_it(city):
    bill = await revise(city, await city.billed(WS_CHARGE=100), "INCREASE", "CURRENT", "25")
    await city.do("billCancel", id=bill["id"], reason="Start again")
    assert await city.standing() == (0, 0)
    assert summary(await city.fetch()) == [0, 0, 0, 0, 100, 100]


@pytest.mark.parametrize(
    ("adjustment", "part", "amount", "refusal"),
    [
        ("INCREASE", "CURRENT", None, ("INVALID_INPUT", "amount")),
        ("INCREASE", "CURRENT", "-1", ("INVALID_INPUT", "amount")),
        ("DECREASE", "PREVIOUS", "1", ("INVALID_STATE", "amountType")),
        ("DECREASE", "LATE_FEE", "1", ("INVALID_STATE", "amountType")),
        ("FULL_PAYMENT", "CURRENT", None, ("INVALID_INPUT", "amountType")),
        ("FULL_PAYMENT", "TOTAL", "99", ("INVALID_INPUT", "amount")),
    ],
)
async def test_a_revision_that_makes_no_sense_is_refused(city, adjustment, part, amount, refusal):
    bill = await city.billed(WS_CHARGE=100)
    input = {"id": bill["id"], "adjustmentType": adjustment, "amountType": part, "amount": amount}
    assert await city.refused("billRevise", **input) == refusal


async def test_customers_see_only_a_revisions_public_comments(city):
    bill = await city.billed(WS_CHARGE=100)
    await revise(city, bill, "DECREASE", "CURRENT", "1", publicComments="a", internalComments="b")
    select = "revisions { publicComments internalComments }"
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    assert [*(await city.bill(bill, select))["revisions"][0].values()] == ["a", "b"]
    assert [*(await customer.bill(bill, select))["revisions"][0].values()] == ["a", None]
