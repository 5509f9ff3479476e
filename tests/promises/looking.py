"""Looking changes nothing.

Twin tenants live one history. In one of them the customer fetches the bill all the time, and
staff try things in dry runs. Debts, ages and numbers stay the same in both.
"""

from tests.promises import events, history
from tests.promises.history import ANYTHING, CHANGES, TIME, WAIT

REACHES = ("late fees", "collections", "a fetch of an overdue debt", "a dry run")
# No payment names a bill, and nothing is forgiven: both go by what one bill happened to ask for.
MIX = TIME | {events.pay_something: 3, events.pay_balance: 1, events.refund: 1}
# A fetch rightly starts the time to pay for what these bring, so both twins fetch after them.
# Their latest bills differ, so none is cancelled, and nothing is taken off its PREVIOUS part.
TELLING = history.without(CHANGES, events.cancel_bill, events.revise_down) | {
    events.lower_charges: 1,
    events.reverse_payment: 1,
}
DRY = history.without(ANYTHING, WAIT, events.issue, events.charge_and_issue, events.run_bills)
ITEMS = "id billItems { nodes { obligation { service { code } } } }"
UP_TO_THE_CUTOFF = """
[services.BINS]
name = "Bins"
rate = "BINS"
billing_period = { ends = "CUTOFF" }
tax_heads = { BINS = { name = "Bins" } }

[rates.BINS]
name = "Bins"
service = "BINS"
versions = [
  { starts_on = 2000-01-01, components = [{ code = "BINS", kind = "FLAT", tax_head = "BINS", amount = 30 }] },
]
"""


async def check(trial):
    trial.document += UP_TO_THE_CUTOFF
    quiet, curious = both = await history.twins(trial, await trial.office(), await trial.office())
    if trial.rng.random() < 0.3:
        await check_dry_runs(trial, quiet, curious)
        return
    if trial.runs_by_itself:
        for customer in both:
            await customer.oblige("BINS", customer.office.today)

    for _ in range(12):
        roll = trial.rng.random()
        if roll < 0.25:
            for _ in range(trial.rng.randint(1, 3)):
                await history.happen(trial, both, events.charge)
                await curious.fetch()
            await quiet.fetch()
        elif roll < 0.4:
            await history.happen(trial, both, fetch)
            await history.happen(trial, both, history.pick(trial, TELLING))
            await history.happen(trial, both, fetch)
        else:
            await history.live(trial, both, MIX, 1)
            await look(trial, quiet, curious)
        await compare(trial, quiet, curious)
    await history.wait(both, 100)
    await compare(trial, quiet, curious)


async def fetch(customer, rng):
    await customer.fetch()


async def look(trial, quiet, curious):
    latest = await curious.latest_bill()
    bill = await curious.fetch(ITEMS)
    if bill and bill["id"] != (latest or {}).get("id"):
        services = {item["obligation"]["service"]["code"] for item in bill["billItems"]["nodes"]}
        if services - {"BINS"}:  # A period has ended or a demand has come due, and is now billed.
            await quiet.fetch()
        overdue = latest and latest["dueDate"] < str(curious.office.today)
        trial.reach("a fetch of an overdue debt", overdue and not services)


async def check_dry_runs(trial, quiet, curious):
    async for _ in history.unfold(trial, [quiet, curious], ANYTHING, 12):
        with curious.office.acting(dry_run=True):
            await history.happen(trial, [curious], history.pick(trial, DRY))
            await trial.rng.choice([fetch, events.pay_something])(curious, trial.rng)
        trial.reach("a dry run")
    await history.happen(trial, [quiet, curious], events.pay_something)
    await history.wait([quiet, curious], 100)
    await compare(trial, quiet, curious)
    right, given = [await customer.all("bills", "number") for customer in (quiet, curious)]
    trial.expect_same("Bills", right, given)


async def compare(trial, quiet, curious):
    right, given = await quiet.standing(), await curious.standing()
    trial.expect_same("After looking", right.aged_debt, given.aged_debt)
    right, given = [await each.all("payments", "receiptNumber") for each in (quiet, curious)]
    trial.expect_same("Receipts", right, given)
