"""A customer or a clerk alone can neither take money out nor make a debt go away.

Twins share an honest past. Then one key, the customer's or a clerk's, does what it can to one of
them, with no approver and no bank.
"""

from decimal import Decimal

from tests.promises import events, history
from tests.promises.customer import HEADS, bill_all, money
from tests.promises.history import BILLING, PAYING, TIME
from tests.promises.office import DAY
from tests.support.api import lines

REACHES = (
    "late fees",
    "collections",
    "an announced payment",
    "a bill reworked",
    "credit that no payment brought",
    "a payment after a write-off",
)
PAST = TIME | BILLING | PAYING | {events.revise_up: 3}


async def check(trial):
    office = await trial.office()
    honest, tried = both = await history.twins(trial, office, office)
    await history.live(trial, both, PAST, 5)
    await history.wait(both, trial.rng.randint(10, 70))
    await office.hire("CLERK")
    await trial.rng.choice([as_the_customer, reworking_bills])(trial, honest, tried)
    await trial.rng.choice([paying_out, paying_a_write_off])(trial, tried)


async def as_the_customer(trial, honest, tried):
    office, rng = tried.office, trial.rng
    await office.hire("CUSTOMER", [tried.number])
    tokens_only = rng.random() < 0.5
    for _ in range(3):
        amount = Decimal("0.01") if tokens_only else rng.choice([5000, money(rng, 300)])
        with office.acting("CUSTOMER"):
            payment = await tried.pay(
                amount, method=rng.choice(["CASH", "CHEQUE"]), pending=rng.random() < 0.5
            )
            if payment:
                await tried.send("paymentSettle", id=payment["id"])
            await events.refund(tried, rng)
        trial.reach("an announced payment", payment)
        await history.wait([tried], rng.randint(10, 45))
        right, given = await honest.standing(), await tried.standing()
        trial.expect_same("Cash, after the customer's own word", right.cash, given.cash)
        if tokens_only:
            await no_better_off(trial, honest, tried)
    await history.wait([tried], 100)
    await no_better_off(trial, honest, tried)


async def reworking_bills(trial, honest, tried):
    both = [honest, tried]
    for _ in range(3):
        await bill_all(both)
        rework = trial.rng.choice([reopen, events.cancel_bill, cancel_item, events.rebill_item])
        before = await tried.standing()
        with tried.office.acting("CLERK"):
            await rework(tried, trial.rng)
            await bill_all(both)
        trial.reach("a bill reworked")
        no_less(trial, before, await tried.standing(), "before it was reworked")
        await history.wait(both, history.some_days(trial.rng))
        # Where only the calendar bills, a withdrawn charge waits a month, and nobody can be fined
        # for what they cannot pay.
        if trial.preset != "emanifest":
            await no_better_off(trial, honest, tried)


async def reopen(customer, rng):
    bill = await customer.latest_bill()
    if bill and await customer.send("billReopen", id=bill["id"]):
        await customer.send("billComplete", "id dueDate", id=bill["id"])


async def cancel_item(customer, rng):
    if items := await customer.all("billItems", "id", status="FROZEN"):
        input = {"ids": [rng.choice(items)["id"]], "reason": events.to_bill_again(customer)}
        await customer.send("billItemCancel", freeze=True, **input)


async def no_better_off(trial, honest, tried):
    no_less(trial, await honest.standing(), await tried.standing(), "if left alone")


def no_less(trial, right, given, when):
    figures = {
        "Owed, here or to a collector": lambda s: s.balance + s.with_collector,
        "Overdue, here or with a collector": lambda s: sum(s.ages[1:]) + s.with_collector,
        "With a collector": lambda s: s.with_collector,
    }
    for name, of in figures.items():
        trial.expect(of(given) >= of(right), f"{name}: {of(given)}, and {of(right)} {when}")


async def paying_out(trial, customer):
    """A clerk may lower what is charged, but can pay out no more than came in."""
    office, rng = customer.office, trial.rng
    service, head = next(iter(HEADS[trial.preset].items()))
    day = office.today - 101 * DAY if trial.preset == "municipal" else office.today
    period = {
        "service": service,
        "consumerCode": customer.number,
        "periodFrom": day,
        "periodTo": day,
    }
    with office.acting("CLERK"):
        demands = await customer.all("demands", "id", kind="CHARGE", service=f'"{service}"')
        rebate = lines(**{head: -money(rng, 9000, 3000)})
        if demands and rng.random() < 0.4:
            await customer.send("demandUpdate", id=demands[-1]["id"], lines=rebate)
        else:
            await customer.send("demandCreate", lines=rebate, **period)
        await bill_all([customer])
        before = await customer.standing()
        trial.reach("credit that no payment brought", before.credit > before.cash)
        for _ in range(3):
            await events.refund(customer, rng)
    cash = (await customer.standing()).cash
    trial.expect(cash >= 0, f"A clerk paid out {-cash} more than ever came in")


async def paying_a_write_off(trial, customer):
    await history.happen(trial, [customer], events.charge)
    await bill_all([customer])
    await events.write_off(customer, trial.rng)
    before = await customer.standing()
    if before.written_off > 0:
        with customer.office.acting("CLERK"):
            payment = await customer.pay(before.written_off)
        trial.expect(payment, "Money for a debt that was written off is refused")
        credit = (await customer.standing()).credit
        # Money may wait for the demands that are still to be billed.
        waiting = await customer.all("demands", "amount", status="UNBILLED")
        most = max(before.credit, sum(Decimal(demand["amount"]) for demand in waiting))
        trial.expect(credit <= most, f"{credit} of credit, after a written-off debt is paid")
        trial.reach("a payment after a write-off")
