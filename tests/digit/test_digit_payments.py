"""Payments over DIGIT's routes."""

import asyncio

import pytest

from tests.support.digit import Digit, dues, ms, payment


@pytest.fixture
def digit(city):
    return Digit(city)


@pytest.mark.parametrize(
    ("action", "status"), [("CANCEL", "CANCELLED"), ("DISHONOUR", "DISHONOURED")]
)
async def test_a_payment_shows_its_apportioning_and_can_be_taken_back(digit, city, action, status):
    await digit.create(WS_CHARGE=100, WS_TIME_PENALTY=10)
    paid = await digit.pay(await digit.fetch(), 104, mode="OFFLINE_RTGS")
    assert (paid["paymentMode"], paid["paymentStatus"]) == ("OFFLINE_RTGS", "NEW")
    [detail] = paid["paymentDetails"]
    assert detail["receiptNumber"].startswith("RCPT-")
    assert dues(detail["bill"], "adjustedAmount") == [{"WS_CHARGE": 100, "WS_TIME_PENALTY": 4}]
    body = {"paymentWorkflows": [{"paymentId": paid["id"], "action": action, "reason": "Bounced"}]}
    assert (await digit.refused("payments/PT/_workflow", body))[0] == "INVALID_INPUT"
    [closed] = await digit.do("payments/WS/_workflow", body)
    assert (closed["paymentStatus"], await city.standing()) == (status, (110, 0))


async def test_several_bills_are_paid_together_or_not_at_all(digit, city):
    await digit.create("C1", WS_CHARGE=100)
    await digit.create("C2", PT_TAX=50)
    water, tax = await digit.fetch(), await digit.fetch("C2", "PT")
    second = "Payment.paymentDetails[1]"
    for body, expected in (
        (payment((water, 100), (tax, 51)), ("ADVANCE_NOT_ALLOWED", f"{second}.totalAmountPaid")),
        (payment((water, 100), (water, 100)), ("INVALID_INPUT", f"{second}.billId")),
        (payment((tax, 5)) | {"totalAmountPaid": 6}, ("INVALID_INPUT", "Payment.totalAmountPaid")),
        (payment((tax, 5), mode="BARTER"), ("INVALID_INPUT", "Payment.paymentMode")),
    ):
        assert await digit.refused("payments/_create", {"Payment": body}) == expected
    await digit.do("payments/_create", {"Payment": payment((water, 100), (tax, 50))})
    assert await city.standing("C1") == await city.standing("C2") == (0, 0)


async def test_a_payment_sent_again_is_taken_once(digit, city):
    await digit.create(WS_CHARGE=100)
    bill = await digit.fetch()
    body = {"Payment": payment((bill, 40))}
    answers = await asyncio.gather(*(digit.send("payments/_create", body) for _ in range(2)))
    assert sorted(answer.status_code for answer in answers) == [200, 400]
    refused = await digit.refused("payments/_create", body)
    assert refused == ("BILL_ALREADY_PAID", "Payment.paymentDetails[0].billId")
    assert await city.standing() == (60, 0)


async def test_a_payment_that_differs_or_replaces_a_cancelled_one_is_no_repeat(digit, city):
    await digit.create(WS_CHARGE=100)
    bill = await digit.fetch()
    await city.do("paymentCancel", id=(await digit.pay(bill, 10))["id"], reason="Mistake")
    await digit.pay(bill, 10)
    await digit.pay(bill, 11)
    await digit.pay(bill, 10, mode="CHEQUE")
    await digit.pay(bill, 10, transactionNumber="2")
    await digit.pay(bill, 10, instrumentNumber="2")
    await digit.pay(await digit.fetch(), 10)
    assert await city.standing() == (39, 0)


async def test_an_online_payment_is_deposited_and_an_unsettled_one_awaits_approval(digit, city):
    await digit.create(WS_CHARGE=100)
    await city.configure(append='[roles.PAYER]\npermissions = ["BILL_READ", "PAYMENT_CREATE"]')
    bill, unconfirmed = await digit.fetch(), Digit(await city.as_role("PAYER"))
    for payer, mode, expected in (
        (digit, "CASH", ("NEW", "APPROVED")),
        (digit, "OFFLINE_NEFT", ("NEW", "APPROVED")),
        (digit, "CARD", ("DEPOSITED", "REMITTED")),
        (digit, "ONLINE_NEFT", ("DEPOSITED", "REMITTED")),
        (unconfirmed, "ONLINE", ("PENDING", "APPROVAL_PENDING")),
    ):
        paid = await payer.pay(bill, 1, mode=mode)
        assert (paid["paymentStatus"], paid["instrumentStatus"]) == expected


async def test_a_receipt_counts_an_advance_in_what_was_paid(digit):
    await digit.create(WS_CHARGE=100)
    [detail] = (await digit.pay(await digit.fetch(), 250))["paymentDetails"]
    bill = detail["bill"]
    assert (bill["amountPaid"], bill["billDetails"][0]["amountPaid"]) == (250, 100)


async def test_a_payment_keeps_its_instrument_and_its_payer(digit):
    await digit.create(WS_CHARGE=100)
    sent = {
        "instrumentNumber": "000123",
        "instrumentDate": ms("2026-06-30T00:00"),
        "ifscCode": "ABCD0000001",
        "payerId": "a-user",
        "payerAddress": "1 Canal Road",
        "payerEmail": "a@example.org",
    }
    paid = await digit.pay(await digit.fetch(), 100, mode="CHEQUE", **sent)
    assert paid.items() >= sent.items()
