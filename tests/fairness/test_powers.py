"""Promise 7: a customer or a clerk alone can neither take money out nor make a debt go away."""

from decimal import Decimal

import pytest

from billing.config.document import read_config
from billing.config.warnings import warnings_about
from duebook.presets import NAMES, preset
from tests.fairness.town import AUGUST, JULY, warned
from tests.support.api import error_code

REFUND = {"accountNumber": "C1", "method": "CASH", "reason": "Asked for"}


@pytest.fixture
async def clerk(fined):
    return await fined.as_role("CLERK")


@pytest.mark.parametrize("role", ["CUSTOMER", "CITIZEN"])
async def test_a_customers_payment_waits_and_the_customer_cannot_settle_it(fined, role):
    await fined.water()
    customer = await fined.as_role(role, accounts=["C1"])
    payment = await customer.pay(5000)
    assert (payment["status"], await fined.standing()) == ("PENDING", (100, 0))
    assert (
        error_code(await customer.send_mutation("paymentSettle", id=payment["id"])) == "FORBIDDEN"
    )


@pytest.mark.parametrize("name", NAMES)
def test_no_preset_has_anything_to_warn_of(name):
    assert list(warnings_about(read_config(preset(name)))) == []


@pytest.mark.parametrize("permission", ["PAYMENT_SETTLE", "PAYMENT_MANAGE"])
async def test_a_configuration_that_lets_customers_settle_is_warned_of(fined, permission):
    role = f'[roles.PORTAL]\nown_accounts_only = true\npermissions = ["{permission}"]'
    applied = await fined.attempt("configurationApply", document=await fined.document() + role)
    assert warned(applied) == ["CUSTOMER_SETTLES"]


@pytest.mark.parametrize("paid_before", [0, 10_000])
async def test_credit_that_no_payment_brought_needs_an_approver(fined, clerk, paid_before):
    if paid_before:
        await fined.water(paid_before)
        await fined.pay(paid_before)
    await clerk.billed(period=AUGUST, WS_CHARGE=-9000)
    await clerk.pay(5)
    assert (
        error_code(await clerk.send_mutation("refundCreate", amount="5.01", **REFUND))
        == "FORBIDDEN"
    )
    await clerk.do("refundCreate", amount="5", **REFUND)
    await (await fined.as_role("CLERK", "APPROVER")).do("refundCreate", amount="9000", **REFUND)
    assert await fined.standing() == (0, 0)


async def test_a_small_payment_does_not_turn_a_negative_demand_into_money(fined, clerk):
    await clerk.demand(period=JULY, WS_CHARGE=-9000)
    charge = await clerk.demand(period=AUGUST, WS_CHARGE=9001)
    await clerk.fetch()
    await clerk.pay(1)
    await clerk.do("demandCancel", id=charge["id"], reason="x")
    await clerk.do("refundCreate", amount="1", **REFUND)
    assert (
        error_code(await clerk.send_mutation("refundCreate", amount="1", **REFUND)) == "FORBIDDEN"
    )


@pytest.mark.parametrize("how", ["demandUpdate", "billRevise"])
async def test_a_clerk_refunds_what_was_overpaid_and_it_is_no_longer_collected(fined, clerk, how):
    demand = await fined.demand(period=JULY, WS_CHARGE=100)
    bill = await fined.fetch()
    await fined.pay(100)
    if how == "billRevise":
        await fined.revise(bill, -40)
    else:
        await fined.do(how, id=demand["id"], lines=[{"taxHead": "WS_CHARGE", "amount": "60"}])
    await clerk.do("refundCreate", amount="40", **REFUND)
    report = "{ demandCollectionBalance(input: {}) { totals { demand collection cleared } } }"
    assert list((await fined.query(report))["totals"].values()) == ["60.00", "60.00", "0.00"]


@pytest.mark.parametrize(
    ("roles", "dates", "owed", "ages"),
    [
        (["CLERK"], ["2025-08-10", "2025-08-25"], 148, [16, 16, 16, 100, 0]),
        (["CLERK", "APPROVER"], ["2025-11-01", "2025-11-16"], 100, [100, 0, 0, 0, 0]),
    ],
)
async def test_a_reopened_bill_keeps_its_dates_unless_the_caller_may_revise(
    fined, roles, dates, owed, ages
):
    bill, staff = await fined.water(), await fined.as_role(*roles)
    await fined.go_to("11-01")
    await staff.do("billReopen", id=bill["id"])
    completed = await staff.do("billComplete", "billDate dueDate", id=bill["id"])
    assert (list(completed.values()), await fined.owed(), await fined.ages()) == (dates, owed, ages)


async def test_an_item_added_to_a_reopened_bill_has_its_own_time_to_pay(fined, clerk):
    bill = await fined.water()
    await fined.pay(100)
    await fined.go_to("11-01")
    await clerk.do("billReopen", id=bill["id"])
    await clerk.demand(period=AUGUST, WS_CHARGE=200)
    await clerk.do("billGenerate", accountNumber="C1")
    await clerk.do("billComplete", id=bill["id"])
    assert await fined.owed_on("11-16", "11-17") == [200, 217]


@pytest.mark.parametrize("how", ["billCancel", "billItemCancel"])
async def test_a_clerk_who_cancels_and_fetches_leaves_the_fees_and_the_revision(fined, clerk, how):
    bill = await fined.water()
    await fined.revise(bill, 100)
    assert await fined.owed_on("09-27") == [234]
    target = {"id": bill["id"]} if how == "billCancel" else {"ids": await fined.item_ids(bill)}
    await clerk.do(how, reason="WRONG_AMOUNT", **target)
    again = await clerk.fetch()
    assert again["amountDue"] == "234.00"
    # Two more months and a penalty of 1.00, and then it goes to the collector on the same day.
    assert await fined.owed_on("11-26", "11-27") == [269, 0]
    assert await fined.status(again) == "SENT_TO_COLLECTIONS"


async def test_nothing_accrues_while_a_cancelled_bill_is_not_replaced(fined, clerk):
    bill = await fined.water()
    await fined.go_to("09-01")
    await clerk.do("billCancel", id=bill["id"], reason="x")
    await fined.go_to("10-01")
    assert (await clerk.fetch())["amountDue"] == "116.00"
    assert await fined.owed_on("10-26") == [132]


async def test_an_approver_who_cancels_a_bill_takes_its_fees_and_revisions_away(fined):
    bill = await fined.water()
    await fined.revise(bill, 100)
    await fined.go_to("09-27")
    await fined.do("billCancel", id=bill["id"], reason="x")
    assert (await fined.fetch())["amountDue"] == "100.00"


async def test_an_announced_cent_holds_neither_collections_nor_a_write_off(fined):
    bill, other = await fined.water(), await fined.water(account="C2")
    await fined.go_to("11-20")
    customer = await fined.as_role("CITIZEN", accounts=["C1", "C2"])
    for account in ("C1", "C2"):
        await customer.pay("0.01", account)
    await fined.do("billWriteOff", id=other["id"], reason="x")
    await fined.go_to("11-27")
    assert await fined.status(bill) == "SENT_TO_COLLECTIONS"


@pytest.mark.parametrize(("limit", "last"), [("pending_days = 30", "FAILED"), ("", "PENDING")])
async def test_a_pending_payment_lapses_after_the_days_that_the_tenant_allows(fined, limit, last):
    await fined.water()
    payment, found = await fined.pay(100, pending=True), []
    await fined.configure(("pending_days = 30", limit))
    for day in ("09-09", "09-10"):
        await fined.go_to(day)
        found.append((await fined.node(payment["id"], "Payment"))["status"])
    assert found == ["PENDING", last]


@pytest.mark.parametrize("head", ["WS_CHARGE", "PT_TAX"])
@pytest.mark.parametrize("named", [False, True])
async def test_money_for_a_written_off_debt_is_a_recovery(fined, head, named):
    bill = await fined.billed(period=JULY, **{head: 100})
    await fined.do("billWriteOff", id=bill["id"], reason="x")
    target = {"bill": bill["id"]} if named else {"accountNumber": "C1"}
    paid = await fined.attempt("paymentCreate", amount="100", method="CHEQUE", **target)
    assert (warned(paid), await fined.standing()) == (["DEBT_RECOVERED"], (0, 0))
    assert "WRITE_OFF" not in await fined.ledger()

    await fined.do("paymentDishonour", id=paid["payment"]["id"], reason="x")
    assert ((await fined.ledger())["WRITE_OFF"], await fined.standing()) == (100, (0, 0))


async def test_a_payment_pays_what_is_owed_then_what_was_written_off_and_the_rest_is_credit(fined):
    await fined.do("billWriteOff", id=(await fined.water())["id"], reason="x")
    await fined.water(50, AUGUST)
    found = []
    for amount in (Decimal("80.50"), 100):
        await fined.pay(amount)
        found.append(((await fined.ledger()).get("WRITE_OFF", 0), await fined.owed()))
    assert found == [(Decimal("69.50"), 0), (0, Decimal("-30.50"))]


@pytest.mark.parametrize(("again", "due"), [("08-20", "2025-08-25"), ("09-01", "2025-09-06")])
async def test_a_clerks_cancelling_gives_no_more_days_to_pay_than_were_left(
    fined, clerk, again, due
):
    bill = await fined.water()
    await fined.go_to("08-20")
    await clerk.do("billCancel", id=bill["id"], reason="x")
    await fined.go_to(again)
    assert (await clerk.fetch())["dueDate"] == due
    assert await fined.owed_on(due, f"{due[:-1]}{int(due[-1]) + 1}") == [100, 116]


async def test_a_withdrawn_charge_is_not_late_before_the_date_on_its_new_bill(fined, clerk):
    bill = await fined.water()
    await fined.go_to("08-20")
    await clerk.do("billCancel", id=bill["id"], reason="x")
    assert (await fined.water(50, AUGUST))["dueDate"] == "2025-09-04"
    assert await fined.owed_on("09-04", "09-05") == [150, Decimal("166.50")]
