"""Reports tie to the ledger on any day.

Two accounts live any history. Ageing less credit, their balances and the receivable agree as it
goes, and afterwards for days picked from its past. The figures of a closed day never move.
"""

from decimal import Decimal

from tests.promises import events, history
from tests.promises.customer import bill_all
from tests.promises.history import ANYTHING, WAIT
from tests.promises.office import DAY

REACHES = ("late fees", "collections", "a past day with debt", "a closed day", "unbilled demands")
TODAY = """{
    accounts { nodes { balance credit } }
    ageing(input: {}) { totals { total } }
    demandCollectionBalance(input: {}) { totals { collection balance } }
}"""
ON_A_DAY = """query ($day: Date!) {
    accounts { nodes { balanceOn(date: $day) } }
    ageing(input: {asOf: $day}) { credit totals { total amounts } }
    demandCollectionBalance(input: {asOf: $day}) { totals { demand collection balance } }
}"""
UNBILLED = """{
    demands(filter: {status: UNBILLED}, first: 500) { nodes { amount } }
    ageing(input: {}) { unbilled }
}"""


async def check(trial):
    office = await trial.office()
    customers = await history.twins(trial, office, office)
    mix, closed = ANYTHING | {misdate: 2, overpay_and_refund: 1, events.close_period: 2}, {}
    for _ in range(24):
        customer = trial.rng.choice(customers)
        unpaid = [bill for bill in await customer.bills() if Decimal(bill["amountDue"])]
        sent = (await customer.standing()).with_collector
        event = history.pick(trial, mix)
        await history.live(trial, [customer], {event: 1}, 1)
        if event is WAIT:
            await none_says_paid(trial, customer, unpaid, sent)
        await ties_today(trial, office, customers)
        if (day := office.closed_through) and day not in closed:
            closed[day] = await office.trial_balance(day)

    for day, figures in closed.items():
        trial.expect_same(f"The closed day {day}", figures, await office.trial_balance(day))
        trial.reach("a closed day", figures)
    days = [trial.start + n * DAY for n in range((office.today - trial.start).days)]
    for day in [*trial.rng.sample(days, min(len(days), 9)), office.today]:
        await ties_on(trial, office, day)
    found = await office.api.query(UNBILLED)
    unbilled = total(found["demands"], "amount")
    trial.expect_same("Unbilled", unbilled, Decimal(found["ageing"]["unbilled"]))
    trial.reach("unbilled demands", unbilled)
    await all_is_asked_for(trial, customers)


def total(connection, field):
    return sum(Decimal(node[field]) for node in connection["nodes"])


async def misdate(customer, rng):
    """Staff give an accounting date of their own, which may be refused."""
    if items := await customer.all("billItems", "id", status="FROZEN"):
        day = customer.office.today + rng.randint(-60, 30) * DAY
        input = {"ids": [rng.choice(items)["id"]], "reason": events.to_bill_again(customer)}
        name = rng.choice(["billItemCancel", "billItemRebill"])
        await customer.send(name, accountingDate=day, freeze=True, **input)


async def overpay_and_refund(customer, rng):
    await events.pay_balance(customer, rng)
    await events.update(customer, rng)
    await events.refund(customer, rng)


async def ties_today(trial, office, customers):
    found = await office.api.query(TODAY)
    ledger = await office.trial_balance()
    receivable, aged = ledger.get("RECEIVABLE", 0), Decimal(found["ageing"]["totals"]["total"])
    figures = found["demandCollectionBalance"]["totals"]
    trial.expect_same("The accounts' balances", receivable, total(found["accounts"], "balance"))
    trial.expect_same("Ageing less credit", receivable, aged - total(found["accounts"], "credit"))
    trial.expect_same("The balance of demands", aged, Decimal(figures["balance"]))

    # A refund of a concession, or of a cheque that then bounced, takes cash that nothing collected.
    if not any([await refunded_more_than_paid(customer) for customer in customers]):
        collected, cash = Decimal(figures["collection"]), ledger.get("CASH", 0)
        trial.expect(collected <= cash, f"Collection is {collected}, with {cash} of cash")


async def refunded_more_than_paid(customer):
    """Whether, at any refund, the payments that still stand were not enough to cover it."""
    entries = await customer.all("ledgerEntries", "kind amount payment { status }")
    cash = 0
    for entry in entries:
        stands = entry["kind"] == "PAYMENT" and entry["payment"]["status"] == "SETTLED"
        if stands or entry["kind"] == "REFUND":
            cash -= Decimal(entry["amount"])
        if cash < 0:
            return True
    return False


async def ties_on(trial, office, day):
    found = await office.api.query(ON_A_DAY, day=str(day))
    receivable = (await office.trial_balance(day)).get("RECEIVABLE", 0)
    aged, credit = Decimal(found["ageing"]["totals"]["total"]), Decimal(found["ageing"]["credit"])
    owed = Decimal(found["demandCollectionBalance"]["totals"]["balance"])
    trial.expect_same(f"Balances on {day}", receivable, total(found["accounts"], "balanceOn"))
    trial.expect_same(f"Ageing less credit on {day}", receivable, aged - credit)
    trial.expect_same(f"The balance of demands on {day}", aged, owed)
    trial.reach("a past day with debt", aged)


async def none_says_paid(trial, customer, unpaid, sent_before):
    """Handing a debt to a collector pays none of the bills that asked for it."""
    if (await customer.standing()).with_collector > sent_before:
        paid = {bill["id"] for bill in await customer.bills() if bill["status"] == "PAID"}
        wrong = [bill["number"] for bill in unpaid if bill["id"] in paid]
        trial.expect_same("Bills that say PAID since their debt went to a collector", [], wrong)


async def all_is_asked_for(trial, customers):
    """Whatever the reports show as owed, revived debts too, is on the next bill."""
    await history.happen(trial, customers, events.reverse_payment)
    await bill_all(customers)
    for customer in customers:
        if (owed := await customer.balance()) > 0:
            asked = Decimal((await customer.latest_bill())["amountDue"])
            trial.expect_same(f"The next bill of {customer.number} asks for", owed, asked)
