"""When a fact is keyed does not matter.

Twins pay the same on the same day. One payment is keyed at once. The other is keyed later, or
settles later, or sits on a neighbour's account until it is transferred.
"""

from tests.promises import events, history
from tests.promises.customer import money
from tests.promises.history import BILLING, TIME

REACHES = (
    "late fees",
    "collections",
    "fees taken back",
    "keyed late",
    "settled late",
    "transferred",
)
# While one twin's payment is missing, the other has bills that are paid, and so fewer of them.
# Nothing here picks a bill.
CHANGES = dict.fromkeys(
    [events.update, events.amend, events.rebill, events.cancel_demand, events.dispute], 0.7
)
MIX = TIME | BILLING | CHANGES | {events.pay_something: 2}
ORDINARY = {events.charge_and_issue: 4, events.pay_something: 2, events.close_period: 2}
# Whether an amendment applies at once or waits is decided on what is open that day.
MEANWHILE = history.without(CHANGES, events.amend) | ORDINARY


async def check(trial):
    office = await trial.office()
    prompt, slow = both = await history.twins(trial, office, office)
    for _ in range(2):
        await history.live(trial, both, MIX, 4)
        way = trial.rng.choice([keyed_late, settled_late, transferred])
        balance = max(await prompt.balance(), 1)
        await way(trial, prompt, slow, trial.rng.choice([balance, money(trial.rng, balance)]))
        await history.wait(both, 1)  # What was called back from a collector may have to go again.
        await compare(trial, prompt, slow, "Once the payment is keyed")
    await history.wait(both, 130)
    await compare(trial, prompt, slow, "Months later")


async def meanwhile(trial, prompt, slow, most_days):
    days = trial.rng.randint(1, most_days)
    await history.wait([prompt], days // 2)
    # What a collector has cannot be changed, so a change would reach only one of the twins.
    alike = (await prompt.standing()).with_collector == (await slow.standing()).with_collector
    mix = MEANWHILE if alike else ORDINARY
    await history.live(trial, [prompt, slow], mix, trial.rng.randint(0, 2))
    await history.wait([prompt], days - days // 2)
    trial.reach("fees taken back", (await slow.standing()).fees > (await prompt.standing()).fees)


async def keyed_late(trial, prompt, slow, amount):
    day = prompt.office.today
    await prompt.pay(amount)
    await meanwhile(trial, prompt, slow, 55)
    await slow.pay(amount, receivedOn=day)
    trial.reach("keyed late")


async def settled_late(trial, prompt, slow, amount):
    await prompt.pay(amount)
    payment = await slow.pay(amount, pending=True)
    await meanwhile(trial, prompt, slow, 29)
    await slow.must("paymentSettle", id=payment["id"])
    trial.reach("settled late")


async def transferred(trial, prompt, slow, amount):
    left_alone, mistaken = await history.twins(trial, prompt.office, prompt.office, house=False)
    await prompt.pay(amount)
    payment = await mistaken.pay(amount)
    await meanwhile(trial, prompt, slow, 55)
    await slow.must("paymentTransfer", id=payment["id"], accountNumber=slow.number, **events.WHY)
    right, given = await left_alone.standing(), await mistaken.standing()
    if not right.with_collector:  # A revived debt is given time before it goes there.
        trial.expect_same("The account that held the payment", right.aged_debt, given.aged_debt)
    trial.reach("transferred")


async def compare(trial, prompt, slow, when):
    right, given = await prompt.standing(), await slow.standing()
    trial.expect_same(when, right.aged_debt, given.aged_debt)
    trial.expect_same(f"{when}, cash", right.cash, given.cash)
    if prompt.office.closed_through is None:
        trial.expect_same(f"{when}, cash by day", +right.cash_by_day, +given.cash_by_day)
