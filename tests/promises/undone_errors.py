"""An error that is undone leaves nothing behind.

One twin is overcharged, and both go on being billed and paying. Once the error is undone, the
twins owe the same, of the same ages, and each code of the ledger has the same from both.
"""

from tests.promises import events, history
from tests.promises.customer import bill_all, money
from tests.promises.history import BILLING, CHANGES, PAYING, TIME, WAIT
from tests.promises.office import DAY

REACHES = (
    "late fees",
    "collections",
    "an error that was fined",
    "a concession on a fined debt",
    "a bounced cheque",
)
BEFORE = TIME | BILLING | history.without(CHANGES, events.amend, events.dispute) | PAYING
MEANWHILE = {WAIT: 6, events.charge_and_issue: 2, events.pay_something: 2, events.close_period: 1}


async def check(trial):
    office = await trial.office()
    right, wronged = both = await history.twins(trial, office, office)
    await history.live(trial, both, BEFORE, 5)
    await concede(trial, both)
    await history.wait(both, 10)  # Until every demand can be billed.
    await bill_all(both)

    errors = [wrong_charge, wrong_charge, wrong_revision] + [wrong_value] * 3 * bool(right.house)
    undo = await trial.rng.choice(errors)(trial, right, wronged)
    # A debt that a collector has is no longer ours to correct, so the error is found before then.
    months = (trial.policy and trial.policy.collections_month) or 4
    deadline = office.today + (28 * (months - 1) + 14) * DAY

    async def move(customers, day):
        await office.go_to(min(day, deadline))

    await history.live(trial, both, MEANWHILE, 6, move)
    before = await wronged.standing()
    trial.expect(await undo(), "The error could not be undone")
    trial.reach("an error that was fined", before.fees > (await right.standing()).fees)
    await compare(trial, right, wronged, "Once the error is undone")
    await history.live(trial, both, MEANWHILE, 2)
    await history.wait(both, 130)
    await compare(trial, right, wronged, "Months later")
    if trial.policy:  # Without late fees, later payments stay on the periods that they paid.
        await bounce(trial, right, wronged)


async def concede(trial, both):
    before = await both[0].standing()
    await history.happen(trial, both, events.revise_down)
    trial.expect_same("Late fees after a concession", before.fees, (await both[0].standing()).fees)
    trial.reach("a concession on a fined debt", before.fees)


async def bounce(trial, right, wronged):
    """A cheque that bounces leaves the fees of one who never sent it, until a collector has them."""
    await history.happen(trial, [right, wronged], charge_for_today)
    await bill_all([right, wronged])
    sent = (await right.standing()).with_collector
    payment = await wronged.pay(money(trial.rng, await wronged.balance()))
    await history.live(trial, [right, wronged], MEANWHILE, 3)
    await wronged.must("paymentDishonour", id=payment["id"], **events.WHY)
    if (await right.standing()).with_collector == sent:
        await compare(trial, right, wronged, "Once the cheque has bounced")
        trial.reach("a bounced cheque")


async def wrong_charge(trial, right, wronged):
    """On a bill of its own, which may be revised, or beside a true charge."""
    alone = not right.house and trial.rng.random() < 0.5
    if not alone:
        await history.happen(trial, [right, wronged], events.charge)
    demand = await wronged.charge(trial.rng, trial.start - trial.rng.randint(100, 150) * DAY)
    await bill_all([right, wronged])
    if alone:
        direction = trial.rng.choice(["INCREASE", "DECREASE"])
        await revise(wronged, direction, money(trial.rng, 4))
    by_item = trial.rng.random() < 0.5

    async def undo():
        if not by_item:
            return await events.withdraw(wronged, demand)
        items = await wronged.all("billItems", "id demand { id }", status="FROZEN")
        ids = [item["id"] for item in items if item["demand"] == demand]
        return await wronged.send("billItemCancel", ids=ids, reason="BILLED_IN_ERROR", freeze=True)

    return undo


async def wrong_revision(trial, right, wronged):
    await history.happen(trial, [right, wronged], charge_for_today)
    await bill_all([right, wronged])
    revision = await revise(wronged, "INCREASE", money(trial.rng, 300))

    async def undo():
        return await wronged.send("revisionCancel", id=revision["id"], **events.WHY)

    return undo


async def wrong_value(trial, right, wronged):
    """The house is valued too high from tomorrow, and a quarter is billed at that."""
    office, value = right.office, trial.rng.randint(20, 300) * 1000
    since = office.today + DAY
    await events.revalue(right, value, since)
    await events.revalue(wronged, value * trial.rng.randint(2, 10), since)
    await office.go_to(next_quarter(since))
    await bill_all([right, wronged])

    async def undo():
        await events.revalue(wronged, value, since)
        return await events.rebill_house(wronged, periodFrom=since)

    return undo


def next_quarter(day):
    while (day := day + DAY).day != 1 or day.month % 3 != 1:
        pass
    return day


async def charge_for_today(customer, rng):
    await customer.charge(rng, customer.office.today)


async def revise(customer, direction, amount):
    input = {"adjustmentType": direction, "amountType": "CURRENT", "amount": amount}
    latest = await customer.latest_bill()
    bill = await customer.must("billRevise", "revisions { id }", id=latest["id"], **input)
    return bill["revisions"][-1]


async def compare(trial, right, wronged, when):
    right, given = await right.standing(), await wronged.standing()
    trial.expect_same(when, right.aged_debt, given.aged_debt)
    codes = [{code: x for code, x in each.codes.items() if x} for each in (right, given)]
    trial.expect_same(f"{when}, the ledger", *codes)
