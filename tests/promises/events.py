"""What can happen to one account. With the same seed, an event does the same to each twin."""

from decimal import Decimal

from tests.promises.customer import HEADS, money
from tests.promises.office import DAY
from tests.support.api import ALWAYS_NEEDED, evidence, lines
from tests.support.county import quantities

WHY = {"reason": "As the history has it"}


async def charge(customer, rng):
    await customer.charge(rng)


async def issue(customer, rng):
    """By a fetch, or by staff in two steps. At e-Manifest only the calendar issues bills."""
    if customer.preset == "emanifest":
        return
    if rng.random() < 0.7:
        await customer.fetch()
    elif bill := await customer.send("billGenerate", accountNumber=customer.number):
        await customer.send("billComplete", "id amountDue dueDate", id=bill["id"])


async def charge_and_issue(customer, rng):
    await charge(customer, rng)
    await issue(customer, rng)


async def _revise(customer, amount, direction, part="CURRENT"):
    if bill := await customer.latest_bill():
        input = {"amount": amount, "adjustmentType": direction, "amountType": part}
        await customer.send("billRevise", "id amountDue", id=bill["id"], **input)


async def revise_up(customer, rng):
    await _revise(customer, money(rng, 300), "INCREASE")


async def revise_down(customer, rng):
    await _revise(customer, money(rng, 30), "DECREASE", rng.choice(["CURRENT", "PREVIOUS"]))


async def lower_charges(customer, rng):
    await _revise(customer, money(rng, 30), "DECREASE")


async def waive(customer, rng):
    await _revise(customer, money(rng, 10), "DECREASE", "LATE_FEE")


async def amend(customer, rng):
    if customer.preset == "emanifest":
        return
    service, head = rng.choice(list(HEADS[customer.preset].items()))
    amendment = await customer.send(
        "amendmentCreate",
        service=service,
        consumerCode=customer.number,
        reason="DCB_CORRECTION",
        documents=evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER"),
        lines=lines(**{head: rng.choice([-1, 1]) * money(rng, 60)}),
    )
    if amendment and not customer.office.dry_run:
        await customer.office.hire("APPROVER")
        with customer.office.acting("APPROVER"):
            await customer.send("amendmentApprove", id=amendment["id"])


async def _some_demand(customer, rng):
    demands = await customer.all(
        "demands", "id status obligation { service { code } }", kind="CHARGE"
    )
    standing = [demand for demand in demands if demand["status"] != "CANCELLED"]
    return rng.choice(standing[-4:]) if standing else None


async def update(customer, rng):
    if demand := await _some_demand(customer, rng):
        head = HEADS[customer.preset][demand["obligation"]["service"]["code"]]
        await customer.send("demandUpdate", id=demand["id"], lines=lines(**{head: money(rng, 400)}))


async def withdraw(customer, demand):
    if number := customer.manifests.get(demand["id"]):
        input = {"manifestTrackingNumber": number, "explanation": "Sent twice"}
        return await customer.send("manifestWithdraw", **input)
    return await customer.send("demandCancel", id=demand["id"], **WHY)


async def cancel_demand(customer, rng):
    if demand := await _some_demand(customer, rng):
        await withdraw(customer, demand)


async def dispute(customer, rng):
    if demand := await _some_demand(customer, rng):
        await customer.send("demandDispute", id=demand["id"], disputed=rng.random() < 0.7)


def to_bill_again(customer):
    return "WRONG_QUANTITY" if customer.preset == "county" else "WRONG_AMOUNT"


async def revalue(customer, value, since):
    terms = {"effectiveFrom": since, "quantities": quantities(ASSESSED_VALUE=value)}
    await customer.must("obligationSetTerms", id=customer.house["id"], **terms)


async def rebill_house(customer, **period):
    return await customer.send(
        "obligationRebill", id=customer.house["id"], reason="WRONG_QUANTITY", **period
    )


async def rebill_item(customer, rng):
    if items := await customer.all("billItems", "id", status="FROZEN"):
        ids = [rng.choice(items[-3:])["id"]]
        await customer.send("billItemRebill", ids=ids, reason=to_bill_again(customer), freeze=True)


async def rebill(customer, rng):
    if customer.house:
        await revalue(customer, rng.randint(20, 300) * 1000, customer.house_since)
        await rebill_house(customer)
    else:
        await rebill_item(customer, rng)


async def cancel_bill(customer, rng):
    if bill := await customer.latest_bill():
        await customer.send("billCancel", id=bill["id"], **WHY)


async def write_off(customer, rng):
    if bill := await customer.latest_bill():
        await customer.send("billWriteOff", id=bill["id"], **WHY)


async def pay_something(customer, rng):
    """An amount that does not depend on the account, so twins that differ pay the same."""
    await customer.pay(money(rng, 30 if customer.preset == "emanifest" else 250))


async def pay_balance(customer, rng):
    balance = await customer.balance()
    if balance > 0:
        await customer.pay(balance + rng.choice([0, 0, 0, Decimal("-0.01"), 40]))


async def pay_bill(customer, rng):
    bills = [bill for bill in await customer.bills() if Decimal(bill["amountDue"])]
    if bills:
        bill = rng.choice(bills)
        due = Decimal(bill["amountDue"])
        await customer.pay(rng.choice([due, money(rng, due, Decimal("0.01"))]), bill)


async def announce(customer, rng):
    await customer.pay(rng.choice([money(rng, 50), max(await customer.balance(), 1)]), pending=True)


async def _some_payment(customer, rng, status):
    payments = await customer.all("payments", "id", status=status)
    return rng.choice(payments[-3:]) if payments else None


async def settle_or_fail(customer, rng):
    if payment := await _some_payment(customer, rng, "PENDING"):
        if rng.random() < 0.7:
            await customer.send("paymentSettle", "id receiptNumber", id=payment["id"])
        else:
            await customer.send("paymentFail", id=payment["id"], **WHY)


async def reverse_payment(customer, rng):
    if payment := await _some_payment(customer, rng, "SETTLED"):
        name = rng.choice(["paymentDishonour", "paymentCancel"])
        await customer.send(name, id=payment["id"], **WHY)


async def refund(customer, rng):
    if credit := Decimal((await customer.read("credit"))["credit"]):
        amount = rng.choice([credit, money(rng, credit, Decimal("0.01"))])
        input = {"accountNumber": customer.number, "amount": amount, "method": "CHEQUE"}
        return await customer.send("refundCreate", "id number", **input, **WHY)
    return None


async def close_period(office, rng):
    through = office.today - rng.randint(1, 20) * DAY
    if await office.send("accountingPeriodClose", "closedThrough", through=through):
        office.closed_through = through


async def run_bills(office, rng):
    if office.preset == "county":
        await office.send("billRunStart", cycle="MONTHLY", complete=True)
        await office.trial.stage.finish_bill_runs()
