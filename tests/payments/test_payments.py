import pytest

from tests.support.api import MAY, by_head, summary


async def refused_payment(api, amount, method="CASH", **input):
    target = {} if "bill" in input else {"accountNumber": "C1"}
    return await api.refused("paymentCreate", amount=str(amount), method=method, **target, **input)


async def test_a_payment_gets_a_receipt_and_names_who_cleared_the_bill(city):
    bill = await city.billed(WS_CHARGE=100)
    payment = await city.pay(100, bill=bill["id"], method="CARD", paidBy="The bakery")
    assert (payment["status"], payment["receiptNumber"]) == ("SETTLED", "RCPT-2026-27-000001")
    assert await city.bill(bill, "status totalAmount paidBy paymentMethod") == {
        "status": "PAID",
        "totalAmount": "100.00",
        "paidBy": "The bakery",
        "paymentMethod": "CARD",
    }


async def test_paying_30_then_20_on_100_in_one_request_reads_70_then_50(city):
    bill = await city.billed(WS_CHARGE=100)
    data = await city.query(
        """mutation ($bill: ID!) {
            a: paymentCreate(input: {bill: $bill, amount: 30, method: CASH}) { ...Left }
            b: paymentCreate(input: {bill: $bill, amount: 20, method: CASH}) { ...Left }
        }
        fragment Left on PaymentPayload { payment { bill { amountDue } account { balance } } }""",
        bill=bill["id"],
    )
    assert [data[name]["payment"] for name in "ab"] == [
        {"bill": {"amountDue": left}, "account": {"balance": left}} for left in ("70.00", "50.00")
    ]


@pytest.mark.parametrize("mutation", ["paymentCancel", "paymentDishonour"])
async def test_reversing_an_overpayment_leaves_the_debt_and_no_credit(city, mutation):
    bill = await city.billed(WS_CHARGE=100)
    payment = await city.pay(250)
    assert (payment["credit"], await city.standing()) == ("150.00", (-150, 150))
    undone = await city.do(mutation, id=payment["id"], reason="Bounced")
    assert (undone["allocations"], undone["credit"]) == ([], "0.00")
    assert await city.standing() == (100, 0)
    assert await city.bill(bill, "status amountDue paidBy") == {
        "status": "READY_FOR_PAYMENT",
        "amountDue": "100.00",
        "paidBy": None,
    }
    assert await city.refused(mutation, id=payment["id"], reason="x") == ("INVALID_STATE", "id")


async def test_credit_pays_the_next_demand_and_the_rest_stays(city):
    await city.billed(WS_CHARGE=100)
    payment = await city.pay(250)
    await city.billed(period=MAY, WS_CHARGE=50)
    assert await city.standing() == (-100, 100)
    assert by_head((await city.node(payment["id"], "Payment"))["allocations"]) == {"WS_CHARGE": 150}


async def test_cancelling_a_payment_undoes_credit_that_was_used_since(city):
    await city.billed(WS_CHARGE=100)
    payment = await city.pay(250)
    await city.billed(period=MAY, WS_CHARGE=50)
    await city.do("paymentCancel", id=payment["id"], reason="Wrong account")
    assert await city.standing() == (150, 0)
    assert summary(await city.fetch()) == [-100, 250, 0, 0, 0, 150]


async def test_another_payments_credit_covers_what_a_cancelled_one_paid(city):
    await city.billed(WS_CHARGE=100)
    first = await city.pay(100)
    await city.pay(70)
    await city.do("paymentCancel", id=first["id"], reason="Entered twice")
    assert await city.standing() == (30, 0)


async def test_a_dishonour_reopens_only_the_bills_that_asked_for_the_debt(city):
    april = await city.billed(WS_CHARGE=100)
    cheque = await city.pay(100, method="CHEQUE")
    may = await city.billed(period=MAY, WS_CHARGE=50)
    await city.pay(50)
    await city.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert [(await city.bill(bill))["status"] for bill in (april, may)] == ["UNPAID", "PAID"]


async def test_a_cancelled_bill_cannot_be_paid(city):
    bill = await city.billed(WS_CHARGE=100)
    await city.do("billCancel", id=bill["id"], reason="Wrong")
    assert await refused_payment(city, 100, bill=bill["id"]) == ("INVALID_STATE", "bill")


async def test_a_service_without_advances_takes_no_more_than_is_owed(city):
    await city.billed(PT_TAX=100)
    assert await refused_payment(city, "100.01") == ("ADVANCE_NOT_ALLOWED", "amount")
    await city.pay(100)
    assert await refused_payment(city, 1) == ("ADVANCE_NOT_ALLOWED", "amount")


async def test_a_service_may_take_only_payment_in_full(city):
    await city.configure(("part_payment = true", "part_payment = false"))
    april = await city.billed(WS_CHARGE=100, WS_TIME_ADHOC_REBATE=-10)
    await city.billed(period=MAY, WS_CHARGE=50)
    assert await refused_payment(city, 90) == ("PART_PAYMENT_NOT_ALLOWED", "amount")
    assert await refused_payment(city, 89, bill=april["id"]) == (
        "PART_PAYMENT_NOT_ALLOWED",
        "amount",
    )
    await city.pay(90, bill=april["id"])
    assert await city.standing() == (50, 0)


async def test_the_minimum_payable_yields_to_a_smaller_debt(city):
    await city.configure(("# minimum_payable = 100", "minimum_payable = 100"))
    await city.billed(WS_CHARGE=130)
    assert await refused_payment(city, "99.99") == ("BELOW_MINIMUM_PAYABLE", "amount")
    await city.pay(100)
    assert await refused_payment(city, 29) == ("BELOW_MINIMUM_PAYABLE", "amount")
    await city.pay(30)
    assert await city.standing() == (0, 0)


async def test_a_barred_method_is_refused_for_debts_and_for_advances(city):
    await city.configure(("# barred_methods", "barred_methods"))
    await city.billed(WS_CHARGE=100)
    assert await refused_payment(city, 100, "CHEQUE") == ("METHOD_NOT_ALLOWED", "method")
    await city.pay(100)
    assert await refused_payment(city, 100, "CHEQUE") == ("METHOD_NOT_ALLOWED", "method")


@pytest.mark.parametrize("amount", ["0", "-5", "1.001"])
async def test_an_amount_is_positive_and_in_whole_minor_units(city, amount):
    await city.billed(WS_CHARGE=100)
    assert await refused_payment(city, amount) == ("INVALID_INPUT", "amount")


async def test_a_payment_names_a_bill_or_an_account(city):
    bill = await city.billed(WS_CHARGE=100)
    for target in ({}, {"bill": bill["id"], "accountNumber": "C1"}):
        refusal = await city.refused("paymentCreate", amount="1", method="CASH", **target)
        assert refusal == ("INVALID_INPUT", "bill")
    for id in ("nonsense", bill["dues"][0]["demand"]["id"]):
        assert await refused_payment(city, 1, bill=id) == ("NOT_FOUND", "bill")


async def test_a_pending_payment_moves_no_money_until_it_settles(city):
    bill = await city.billed(PT_TAX=100)
    payment = await city.pay(100, method="ACH", pending=True)
    assert (payment["status"], payment["receiptNumber"]) == ("PENDING", None)
    assert await city.standing() == (100, 0)
    assert await refused_payment(city, 100) == ("ADVANCE_NOT_ALLOWED", "amount")
    assert await city.refused("billCancel", id=bill["id"], reason="x") == ("INVALID_STATE", "id")
    await city.advance("2026-07-05T10:00:00+05:30")
    waiting = await city.fetch()
    assert (waiting["id"], waiting["status"]) == (bill["id"], "IN_PROGRESS")

    settled = await city.do("paymentSettle", id=payment["id"])
    assert by_head(settled["allocations"]) == {"PT_TAX": 100}
    assert (await city.bill(bill))["status"] == "PAID"
    assert await city.refused("paymentSettle", id=payment["id"]) == ("INVALID_STATE", "id")


async def test_a_failed_payment_leaves_the_bill_ready(city):
    bill = await city.billed(WS_CHARGE=100)
    payment = await city.pay(100, pending=True)
    assert (await city.do("paymentFail", id=payment["id"], reason="Declined"))["status"] == "FAILED"
    assert (await city.bill(bill))["status"] == "READY_FOR_PAYMENT"
    assert await city.refused("paymentSettle", id=payment["id"]) == ("INVALID_STATE", "id")


async def test_money_that_arrives_after_its_debt_went_is_kept_as_credit(city):
    demand = await city.demand(PT_TAX=100)
    await city.fetch()
    payment = await city.pay(100, pending=True)
    await city.do("demandCancel", id=demand["id"], reason="Exempt")
    await city.do("paymentSettle", id=payment["id"])
    assert await city.standing() == (-100, 100)


async def test_a_role_that_cannot_settle_makes_only_pending_payments(city):
    await city.configure(append='[roles.PAYER]\npermissions = ["PAYMENT_CREATE"]')
    await city.billed(WS_CHARGE=100)
    payer = await city.as_role("PAYER")
    assert (await payer.pay(100, pending=False))["status"] == "PENDING"
    assert await city.standing() == (100, 0)


async def refund(api, amount):
    input = {"accountNumber": "C1", "amount": str(amount), "method": "CHEQUE", "reason": "Asked"}
    return await api.attempt("refundCreate", "number amount", **input)


async def test_credit_can_be_refunded_up_to_what_there_is(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(250)
    assert (await refund(city, "150.01"))["userErrors"][0]["code"] == "INSUFFICIENT_CREDIT"
    assert (await refund(city, 120))["refund"] == {"number": "RFND-000001", "amount": "120.00"}
    assert await city.standing() == (-30, 30)
    assert summary(await city.billed(period=MAY, WS_CHARGE=50)) == [100, -130, 0, 0, 50, 20]


async def test_a_refund_is_owed_back_if_its_payment_is_dishonoured(city):
    await city.billed(WS_CHARGE=100)
    cheque = await city.pay(250, method="CHEQUE")
    await refund(city, 150)
    await city.do("paymentDishonour", id=cheque["id"], reason="No funds")
    bill = await city.fetch()
    assert (bill["amountDue"], by_head(bill["dues"])) == (
        "250.00",
        {"WS_CHARGE": 100, "REFUND": 150},
    )
