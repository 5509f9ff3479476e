"""A punctual payer pays no fee.

The customer, who may have a careless past, starts to pay what each bill asks on some day up to
its due date. No bill issued from then on is fined, whatever staff do to the account.
"""

from datetime import date
from decimal import Decimal

from tests.promises import events, history
from tests.promises.customer import bill_all, money
from tests.promises.history import BILLING, CHANGES, PAYING, TIME
from tests.promises.office import DAY

REACHES = ("late fees", "a bill paid on time", "a bill with arrears paid on time")
FINED = "status lateFees { lateFeeAmount overdueBill { id number } }"


async def check(trial):
    [customer] = await history.twins(trial, await trial.office())
    careless = trial.rng.random() < 0.6
    if careless:
        await history.live(trial, [customer], TIME | BILLING | PAYING, 3)
        await history.wait([customer], trial.rng.randint(20, 70))
    past = {bill["id"] for bill in await customer.bills()} if careless else set()

    async def pay_on_the_way(_, day):
        while bill := await next_due(customer, past, day):
            days_left = max((date.fromisoformat(bill["dueDate"]) - customer.office.today).days, 0)
            await history.wait([customer], trial.rng.choice([days_left, days_left // 2]))
            await pay(trial, customer, bill)
        await customer.office.go_to(day)

    await history.happen(trial, [customer], events.charge_and_issue)
    await history.live(trial, [customer], TIME | BILLING | CHANGES, 16, pay_on_the_way)
    for stop in customer.office.stops(customer.office.today + 70 * DAY):
        await pay_on_the_way(None, stop)

    if not careless:
        standing = await customer.standing()
        trial.expect_same("Late fees, by day", {}, dict(standing.fees_by_day))
        trial.expect_same("With a collector", 0, standing.with_collector)
    await bill_all([customer])  # A bill lists the fees since the last one.
    for bill in await customer.bills(FINED):
        for fee in bill["lateFees"]:
            trial.expect(fee["overdueBill"]["id"] in past, f"A bill paid on time is fined: {fee}")


async def next_due(customer, past, day):
    """The first bill that would be overdue on that day."""
    bills = [bill for bill in await customer.bills() if bill["id"] not in past]
    due = [bill for bill in bills if Decimal(bill["amountDue"]) and bill["dueDate"] < str(day)]
    return min(due, key=lambda bill: bill["dueDate"], default=None)


async def pay(trial, customer, bill):
    """In one or two parts, which name the bill or only the account."""
    read = customer.office.api.bill
    bill = await read(bill, "id amountDue previousAmount dueDate")
    due = Decimal(bill["amountDue"])
    first = trial.rng.choice([due, due, money(trial.rng, due, 0)])
    # An increase on an old bill is due after the fees of a careless past, which money that names
    # no bill rightly pays first. The customer must still not be fined for the increase.
    raised = bill["dueDate"] < str(customer.office.today)
    behind_fees = raised and any((await customer.standing()).fees_by_day.values())
    for part in filter(None, [first, due - first]):
        # With no late fees at stake, money that names no bill goes to the oldest period.
        await customer.pay(part, trial.rng.choice([bill, None]) if trial.policy else bill)
    left = Decimal((await read(bill, "amountDue"))["amountDue"])
    if not behind_fees:
        trial.expect_same(f"Due on a bill after paying the {due} that it asked", 0, left)
    trial.reach("a bill paid on time", due)
    trial.reach("a bill with arrears paid on time", due and Decimal(bill["previousAmount"]) > 0)
