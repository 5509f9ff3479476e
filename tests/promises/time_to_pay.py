"""Every amount gets its time to pay.

Once an account is clear, nothing is fined or sent to a collector until a bill has asked for money
and the usual days have passed. Twin tenants then show that a new policy reaches no issued bill.
"""

from decimal import Decimal

from tests.promises import events, history
from tests.promises.customer import bill_all
from tests.promises.history import BILLING, CHANGES, TIME
from tests.promises.office import DAY

REACHES = ("late fees", "collections", "a fee after the usual days", "fees under an old policy")
# The least that a bill of each preset gives. An e-Manifest bill for January has February.
USUAL_DAYS = {"municipal": 15, "county": 30, "emanifest": 27}
MIX = TIME | BILLING | CHANGES | {events.revise_up: 3, events.rebill: 3, events.update: 2}


async def check(trial):
    if trial.policy and trial.rng.random() < 0.35:
        await check_a_new_policy(trial)
    else:
        await check_the_usual_days(trial)


async def check_the_usual_days(trial):
    office = await trial.office()
    [customer] = await history.twins(trial, office)
    asked_on, before = office.today, await customer.standing()

    async def move(customers, day):
        if trial.rng.random() < 0.15:
            await office.go_to_with_no_worker(day + trial.rng.randint(1, 90) * DAY)
        await office.go_to(day)

    async for _ in history.unfold(trial, [customer], MIX, 22, move):
        now = await customer.standing()
        last_day = asked_on + USUAL_DAYS[trial.preset] * DAY if asked_on else office.today
        fined = sorted((now.fees_by_day - before.fees_by_day).items())
        story = f"first asked on {asked_on}" if asked_on else "no bill had asked for anything"
        trial.expect(not fined or fined[0][0] > str(last_day), f"Fined {fined}, and {story}")
        sent = now.with_collector - before.with_collector
        trial.expect(sent <= 0 or office.today > last_day, f"{sent} went to a collector: {story}")
        trial.reach("a fee after the usual days", fined)

        if trial.rng.random() < 0.35 and now.balance > 0:
            await customer.pay(now.balance)
        asks = any(Decimal(bill["amountDue"]) for bill in await customer.bills())
        asked_on = (asked_on or office.today) if asks else None
        before = now


async def check_a_new_policy(trial):
    kept, changed = both = await history.twins(
        trial, await trial.office(), await trial.office(), house=False
    )
    await history.live(trial, both, TIME | {events.charge_and_issue: 5, events.pay_something: 2}, 4)
    await history.wait(both, 10)  # Until every demand can be billed.
    await bill_all(both)
    before = await kept.standing()

    await changed.office.adopt(trial.policy.harsher())
    await history.live(trial, both, TIME | {events.pay_something: 3}, 4)
    await history.wait(both, trial.rng.randint(20, 90))
    right, given = await kept.standing(), await changed.standing()
    trial.expect_same("Under a policy that came after the bills", right.debt, given.debt)
    trial.reach("fees under an old policy", right.fees > before.fees)

    await changed.office.adopt(None)
    await history.wait([changed], 130)
    trial.expect_same("After fees were switched off", given.debt, (await changed.standing()).debt)
