"""Promises 8 and 9: the ledger's dates and the bills' words are true, and documents stay as issued."""

from decimal import Decimal

import pytest

from tests.fairness.town import AUGUST, JULY
from tests.support.downloads import printed, says, text_at


async def test_an_accounting_date_far_ahead_is_refused(fined):
    await fined.demand(period=JULY, WS_CHARGE=100)
    for day in ("2099-01-01", "2025-09-11"):
        refusal = await fined.refused("billGenerate", accountNumber="C1", accountingDate=day)
        assert refusal == ("INVALID_INPUT", "accountingDate")


@pytest.mark.parametrize("how", ["billItemCancel", "billItemRebill", "billCancelFrozen"])
async def test_a_reversal_is_not_dated_before_its_charge(fined, how):
    bill = await fined.water()
    target = {"id": bill["id"]} if "Frozen" in how else {"ids": await fined.item_ids(bill)}
    refusal = await fined.refused(how, reason="WRONG_AMOUNT", accountingDate="2025-08-09", **target)
    assert refusal == ("INVALID_INPUT", "accountingDate")


async def test_the_reversal_of_a_charge_that_is_booked_ahead_is_booked_with_it(fined):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.do("billGenerate", accountNumber="C1", accountingDate="2025-09-01")
    await fined.do("billComplete", id=bill["id"])
    await fined.do("demandCancel", id=demand["id"], reason="x")
    assert [await fined.ledger(day) for day in ("2025-08-31", "2025-09-01")] == [{}, {}]


async def test_the_bills_that_carried_a_debt_to_the_collector_do_not_say_paid(fined):
    bills = [await fined.water()]
    for day in ("09-01", "10-01", "11-26"):
        await fined.go_to(day)
        bills.append(await fined.fetch())
    await fined.go_to("11-27")
    statuses = [await fined.status(bill) for bill in bills]
    assert statuses == [*["SENT_TO_COLLECTIONS"] * 3, "ZERO_BALANCE"]


async def test_no_bill_that_asked_for_a_written_off_debt_prints_that_it_is_paid(fined):
    bills = [await fined.water()]
    for day in ("08-11", "08-12"):
        await fined.go_to(day)
        bills.append(await fined.fetch())
    await fined.do("billWriteOff", id=bills[0]["id"], reason="x")
    for bill in bills:
        says(await printed(fined, bill), "written off", but_not=("Paid", "Settled"))


@pytest.mark.parametrize("closed_by", ["a write-off", "collections"])
async def test_a_debt_that_a_bounced_cheque_revives_is_asked_for_and_pursued(fined, closed_by):
    bill = await fined.water()
    cheque = await fined.pay(60, method="CHEQUE")
    if closed_by == "a write-off":
        await fined.do("billWriteOff", id=bill["id"], reason="x")
    await fined.go_to("12-01")
    before = await fined.bill(bill, "status amountDue")
    await fined.do("paymentDishonour", id=cheque["id"], reason="No funds")
    assert (await fined.bill(bill, "status amountDue"), await fined.owed()) == (before, 60)

    asking = await fined.fetch()
    assert (asking["amountDue"], asking["dueDate"]) == ("60.00", "2025-12-16")
    owed = await fined.owed_on("12-16", "12-17", "2026-03-17", "2026-03-18")
    assert owed == [60, Decimal("75.60"), Decimal("122.70"), 0]
    assert await fined.status(asking) == "SENT_TO_COLLECTIONS"


async def test_a_bill_that_was_raised_goes_to_the_collector_part_by_part(fined):
    bill = await fined.water()
    await fined.go_to("11-20")
    await fined.revise(bill, 200)
    assert await fined.owed_on("11-27") == [200]
    assert await fined.bill(bill, "status totalAmount amountDue") == {
        "status": "READY_FOR_PAYMENT",
        "totalAmount": "200.00",
        "amountDue": "200.00",
    }
    assert await fined.refused("billCancel", id=bill["id"], reason="x") == ("INVALID_STATE", "id")
    assert await fined.owed_on("2026-03-07") == [0]
    assert await fined.status(bill) == "SENT_TO_COLLECTIONS"


async def test_issued_documents_keep_the_name_and_address_that_they_had(fined):
    await fined.demand(period=JULY, WS_CHARGE=100)
    account = await fined.account("id")
    await fined.do("accountUpdate", **account, name="Asha Rao", mailingAddress="1 Old Road")
    bill, approver = await fined.fetch(), await fined.as_role("APPROVER")
    amendment = await fined.amend(WS_CHARGE=-10)
    await approver.do("amendmentApprove", id=amendment["id"])
    payment = await fined.pay(40)
    urls = [
        f"/bills/{bill['id']}.pdf",
        f"/receipts/{payment['id']}.pdf",
        f"/notes/{amendment['id']}.pdf",
    ]
    issued = [await text_at(fined, url) for url in urls]

    await fined.do("accountUpdate", **account, name="Bina Shah", mailingAddress="2 New Road")
    assert [await text_at(fined, url) for url in urls] == issued
    says(issued[0], "Asha Rao", "1 Old Road")
    says(await printed(fined, await fined.water(period=AUGUST)), "Bina Shah", "2 New Road")


async def test_a_receipt_does_not_change_when_its_credit_is_used(fined):
    await fined.water()
    url = f"/receipts/{(await fined.pay(150))['id']}.pdf"
    issued = await text_at(fined, url)
    await fined.water(30, AUGUST)
    assert await text_at(fined, url) == issued


async def test_a_payment_is_the_accounts_and_says_who_took_it(fined):
    await fined.water()
    clerk = await fined.as_role("CLERK", name="Till 4")
    payment = await clerk.do(
        "paymentCreate", "paidBy takenBy", accountNumber="C1", amount="1", method="CASH"
    )
    assert payment == {"paidBy": "C1", "takenBy": "Till 4"}


async def test_a_bill_whose_increase_only_a_later_bill_asks_for_does_not_say_paid(fined):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.go_to("11-20")
    await fined.fetch()
    await fined.do(
        "demandUpdate", id=demand["id"], lines=[{"taxHead": "WS_CHARGE", "amount": "170"}]
    )
    assert (await fined.owed_on("11-27"), await fined.status(bill)) == ([70], "SENT_TO_COLLECTIONS")
