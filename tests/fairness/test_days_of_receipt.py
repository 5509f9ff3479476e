"""Promises 3 and 4: when a fact is keyed does not matter, and looking changes nothing."""

from decimal import Decimal

import pytest

from tests.fairness.town import AUGUST, JULY, JUNE, MAY, warned
from tests.support.api import error_code
from tests.support.downloads import says, text_at
from tests.support.uploads import counts, table, upload

DUE = "2025-08-25"
PAID_ON_TIME = {"CASH": 100, "WATER_REVENUE": -100}


@pytest.mark.parametrize("how", ["keyed", "uploaded", "settled", "settled with its day"])
async def test_a_cheque_of_the_due_date_that_is_recorded_later_pays_no_fee(fined, how):
    bill = await fined.water()
    await fined.go_to("08-25" if how == "settled" else "08-26")
    pending = await fined.pay(100, pending=True) if "settled" in how else None
    assert await fined.owed_on("08-27") == [116]
    if how == "keyed":
        await fined.pay(100, method="CHEQUE", receivedOn=DUE)
    elif how == "uploaded":
        file = table(f"C1,100,CHEQUE,7,{DUE}", header="account,amount,method,reference,received_on")
        assert counts(await upload(fined, file, "payments")) == {"applied": 1}
    else:
        await fined.do("paymentSettle", id=pending["id"], receivedOn=DUE if "day" in how else None)
    assert (await fined.standing(), await fined.status(bill)) == ((0, 0), "PAID")
    assert [await fined.ledger(day) for day in (DUE, "2025-08-26", None)] == [PAID_ON_TIME] * 3


async def test_a_reversed_fee_comes_off_the_bill_that_shows_it(fined):
    await fined.water()
    await fined.go_to("09-27")
    bill = await fined.fetch()
    input = {"accountNumber": "C1", "amount": "40", "method": "CHEQUE", "receivedOn": DUE}
    assert warned(await fined.attempt("paymentCreate", **input)) == ["LATE_FEES_REVERSED"]
    # Two months on 60.00 instead of 100.00: 0.80 less of interest.
    assert await fined.bill(bill, "totalAmount amountDue lateFees { lateFeeAmount }") == {
        "totalAmount": "131.20",
        "amountDue": "91.20",
        "lateFees": [{"lateFeeAmount": "31.20"}],
    }


async def test_a_fee_that_was_paid_and_then_reversed_is_the_payers_credit(fined):
    await fined.water()
    await fined.go_to("08-27")
    await fined.pay(116, receivedOn=DUE)
    assert await fined.standing() == (-16, 16)
    clerk = await fined.as_role("CLERK")
    await clerk.do("refundCreate", accountNumber="C1", amount="16", method="CASH", reason="x")


@pytest.mark.parametrize(("paid", "owed"), [(100, 0), (50, 50)])
async def test_a_fee_that_was_waived_is_not_reversed_into_credit(fined, paid, owed):
    await fined.water()
    await fined.go_to("08-27")
    await fined.revise(await fined.fetch(), -16, "LATE_FEE")
    await fined.pay(paid, receivedOn=DUE)
    assert await fined.standing() == (owed, 0)


async def test_a_day_in_a_closed_period_counts_and_is_booked_on_the_first_open_day(fined):
    await fined.water()
    await fined.go_to("09-03")
    await fined.do("accountingPeriodClose", through="2025-08-31")
    august = await fined.ledger("2025-08-31")
    await fined.pay(100, receivedOn=DUE)
    assert await fined.ledger("2025-08-31") == august
    assert await fined.ledger("2025-09-01") == PAID_ON_TIME


async def test_dating_a_payment_back_needs_a_permission_and_the_future_is_refused(fined):
    await fined.water()
    await fined.go_to("10-01")
    counter, customer = (
        await fined.as_role("WS_CEMP"),
        await fined.as_role("CITIZEN", accounts=["C1"]),
    )
    payment = {"accountNumber": "C1", "amount": "1", "method": "CASH"}
    for caller, day in ((customer, "2025-09-30"), (counter, "2025-08-30")):
        response = await caller.send_mutation("paymentCreate", receivedOn=day, **payment)
        assert error_code(response) == "FORBIDDEN"
    await counter.do("paymentCreate", receivedOn="2025-08-31", **payment)
    pending = await customer.do("paymentCreate", **payment)
    settling = await counter.send_mutation("paymentSettle", id=pending["id"], receivedOn=DUE)
    assert error_code(settling) == "FORBIDDEN"
    future, refusal = {"receivedOn": "2025-10-02"}, ("INVALID_INPUT", "receivedOn")
    assert await fined.refused("paymentCreate", **future, **payment) == refusal
    assert await fined.refused("paymentSettle", id=pending["id"], **future) == refusal


async def test_the_day_is_on_the_receipt_and_in_the_search(fined):
    await fined.water()
    await fined.go_to("08-27")
    await fined.pay(10)
    payment = await fined.pay(20, receivedOn=DUE)
    says(await text_at(fined, f"/receipts/{payment['id']}.pdf"), "Received on 25 Aug 2025")
    found = await fined.query(
        """{ payments(filter: {receivedFrom: "2025-08-20", receivedTo: "2025-08-26"}) {
            nodes { amount receivedOn } } }"""
    )
    assert found["nodes"] == [{"amount": "20.00", "receivedOn": DUE}]


async def test_a_transfer_leaves_both_accounts_as_if_the_payment_had_been_right(fined):
    right, wrong = await fined.water(), await fined.water(account="C2")
    await fined.go_to("08-25")
    payment = await fined.pay(100, "C2", "CHEQUE", reference="7")
    await fined.go_to("09-27")
    moved = await fined.do(
        "paymentTransfer",
        "id receivedOn reference paidBy status account { number }",
        id=payment["id"],
        accountNumber="C1",
        reason="Keyed on the wrong account",
    )
    assert list(moved.values())[1:] == [DUE, "7", "C1", "SETTLED", {"number": "C1"}]
    assert (await fined.owed(), await fined.owed("C2")) == (0, 132)
    assert [await fined.status(bill) for bill in (right, wrong)] == ["PAID", "READY_FOR_PAYMENT"]
    assert await fined.node(payment["id"], "Payment", "status transferredTo { id }") == {
        "status": "CANCELLED",
        "transferredTo": {"id": moved["id"]},
    }
    assert await fined.ledger("2025-08-26") == {
        "CASH": 100,
        "WATER_REVENUE": -200,
        "LATE_FEES": -16,
        "RECEIVABLE": 116,
    }
    holder = await fined.as_role("CITIZEN", accounts=["C2"])
    assert await holder.node(payment["id"], "Payment", "transferredTo { id }") == {
        "transferredTo": None
    }


async def test_a_transfer_is_refused_where_it_cannot_be_right(fined):
    await fined.water()
    await fined.water(account="C2")
    await fined.do("accountCreate", number="EMPTY", name="Nobody")
    move = {"id": (await fined.pay(100))["id"], "reason": "x"}
    refusals = [
        await fined.refused("paymentTransfer", accountNumber=number, **move)
        for number in ("C1", "C9", "EMPTY")
    ]
    assert [code for code, _ in refusals] == ["INVALID_INPUT", "NOT_FOUND", "INVALID_STATE"]
    await fined.do("paymentTransfer", accountNumber="C2", **move)
    again = await fined.refused("paymentTransfer", accountNumber="C2", **move)
    assert again == ("INVALID_STATE", "id")


@pytest.mark.parametrize(("amount", "left"), [(100, 0), (40, Decimal("122.70"))])
async def test_money_that_came_in_time_calls_a_debt_back_from_the_collector(fined, amount, left):
    bill = await fined.water()
    await fined.water(amount, account="C2")
    payment = await fined.pay(amount, "C2")
    await fined.go_to("09-01")
    carrier = await fined.fetch()
    await fined.go_to("10-01")
    await fined.fetch()
    await fined.go_to("12-15")
    moved = await fined.attempt("paymentTransfer", id=payment["id"], accountNumber="C1", reason="x")
    assert "RECALLED_FROM_COLLECTIONS" in warned(moved)
    assert (await fined.owed(), "COLLECTIONS" in await fined.ledger()) == (left, False)
    # What is still overdue goes again: 60.00, four months of 15.60, and a penalty of 0.30.
    assert await fined.owed_on("12-16") == [0]
    assert (await fined.ledger()).get("COLLECTIONS", 0) == left
    status = "SENT_TO_COLLECTIONS" if left else "PAID"
    assert [await fined.status(each) for each in (bill, carrier)] == [status] * 2


@pytest.mark.parametrize(("named", "late"), [(False, 1), (True, 0)])
async def test_after_a_dishonour_a_later_payment_stays_only_on_a_bill_that_it_named(
    fined, named, late
):
    bills = [await fined.water()]
    cheque = await fined.pay(100, method="CHEQUE")
    await fined.go_to("09-10")
    bills.append(await fined.water(period=AUGUST))
    await fined.pay(100, **({"bill": bills[1]["id"]} if named else {}))
    await fined.go_to("09-27")
    await fined.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert await fined.owed() == 132
    assert [(await fined.bill(bill))["amountDue"] for bill in bills].index("100.00") == late


async def test_demands_fetched_one_by_one_pay_one_flat_fee(fined):
    for period in (MAY, JUNE, JULY):
        await fined.water(period=period)
    assert await fined.owed_on("08-26") == [318]


async def test_the_flat_fee_of_a_due_date_stays_when_its_first_bill_is_cancelled(fined):
    first = await fined.water(period=JUNE)
    await fined.water()
    await fined.go_to("08-26")
    await fined.do("billItemCancel", ids=await fined.item_ids(first), reason="BILLED_IN_ERROR")
    assert await fined.owed() == 116


async def test_a_fetch_does_not_age_a_fee(fined):
    await fined.water()
    await fined.go_to("11-26")
    # Each month's 16.00 is due 15 days after it is charged, and today's has 0.50 of penalty.
    ages = [Decimal("16.50"), 16, 16, 16, 100]
    assert await fined.ages() == ages
    await fined.fetch()
    assert await fined.ages() == ages


async def test_a_cheque_number_that_comes_again_is_warned_of(fined):
    await fined.water()
    await fined.water(account="C2")
    found = []
    for account, amount in (("C1", "10"), ("C1", "20"), ("C2", "30"), ("C2", "10")):
        cheque = {"method": "CHEQUE", "reference": "004417" if amount != "30" else "004418"}
        paid = await fined.attempt("paymentCreate", accountNumber=account, amount=amount, **cheque)
        found.append(warned(paid))
    assert found == [[], ["REPEATED_CHEQUE"], [], ["REPEATED_CHEQUE"]]


async def test_an_automatic_payment_leaves_a_disputed_demand_out(fined):
    disputed = await fined.demand(period=JUNE, WS_CHARGE=70)
    mandate = {"method": "ACH", "reference": "M-1"}
    await fined.do("accountUpdate", **await fined.account("id"), automaticPayment=mandate)
    await fined.water()
    await fined.do("demandDispute", id=disputed["id"])
    await fined.go_to("08-25")
    [payment] = (await fined.query("{ payments { nodes { id amount } } }"))["nodes"]
    assert payment["amount"] == "100.00"
    await fined.go_to("08-28")
    await fined.do("paymentSettle", id=payment["id"])
    assert await fined.owed() == Decimal("85.70")


async def test_a_fee_that_was_reversed_is_no_longer_listed_and_cannot_be_raised(fined):
    await fined.water()
    await fined.go_to("08-27")
    bill = await fined.fetch()
    await fined.pay(100, receivedOn=DUE)
    assert await fined.bill(bill, "lateFees { status }") == {"lateFees": []}
    more = {"amount": "1", "amountType": "LATE_FEE", "adjustmentType": "INCREASE"}
    assert await fined.refused("billRevise", id=bill["id"], **more) == (
        "INVALID_STATE",
        "amountType",
    )


async def test_a_dispute_holds_all_that_fell_due_with_it_however_it_was_fetched(fined):
    await fined.water(period=JUNE)
    disputed = await fined.demand(period=JULY, WS_CHARGE=100)
    await fined.fetch()
    await fined.do("demandDispute", id=disputed["id"])
    assert await fined.owed_on("12-01") == [269]


async def test_money_that_a_reversed_fee_leaves_over_recovers_a_write_off(fined):
    await fined.do("billWriteOff", id=(await fined.water(period=JUNE))["id"], reason="x")
    await fined.water(50)
    await fined.go_to("08-27")
    await fined.pay("65.50", receivedOn=DUE)
    assert (await fined.standing(), (await fined.ledger())["WRITE_OFF"]) == (
        (0, 0),
        Decimal("84.50"),
    )


async def test_a_payment_that_is_dated_back_pays_what_was_billed_by_its_day(tenant):
    api = await tenant(clock="2025-08-10T10:00:00+05:30")
    first = await api.billed("C1", JULY, WS_CHARGE=100)
    await api.advance("2025-08-13T12:00:00+05:30")
    await api.billed("C1", JUNE, WS_CHARGE=80)
    await api.pay(100, receivedOn="2025-08-10")
    assert (await api.bill(first, "status"))["status"] == "PAID"


async def test_a_dispute_after_a_payments_day_does_not_change_what_it_pays(fined):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    await fined.fetch()
    await fined.go_to("08-27")
    pending = await fined.pay(50, pending=True)
    await fined.go_to("08-29")
    await fined.do("demandDispute", id=demand["id"])
    await fined.do("paymentSettle", id=pending["id"])
    paid = await fined.node(demand["id"], "Demand", "collectedAmount")
    assert paid == {"collectedAmount": "50.00"}
