"""Random histories. Each is a mix of events, and all the customers in it live the same one."""

from random import Random

from tests.promises import events
from tests.promises.customer import Customer, bill_all, offices_of
from tests.promises.office import DAY

WAIT = "wait"
OF_THE_OFFICE = {events.close_period, events.run_bills}

# Events, each with its weight.
TIME = {WAIT: 9, events.close_period: 1}
BILLING = {events.charge: 2, events.issue: 2, events.charge_and_issue: 5, events.run_bills: 1}
CHANGES = {
    events.revise_up: 1,
    events.revise_down: 1,
    events.amend: 1,
    events.update: 1,
    events.rebill: 1,
    events.cancel_demand: 1,
    events.cancel_bill: 0.5,
    events.dispute: 0.5,
}
PAYING = {events.pay_something: 2, events.pay_balance: 1, events.pay_bill: 2}
PENDING = {events.announce: 1, events.settle_or_fail: 1.5}
PAYING_BACK = {events.reverse_payment: 1, events.refund: 1.5}
FORGIVING = {events.waive: 0.5, events.write_off: 0.5}
ANYTHING = TIME | BILLING | CHANGES | PAYING | PENDING | PAYING_BACK | FORGIVING


def without(mix, *unwanted):
    return {event: weight for event, weight in mix.items() if event not in unwanted}


async def twins(trial, *offices, **options):
    """One customer for each office named, all opened alike, with one bill each."""
    seed = trial.rng.random()
    customers = [await Customer.open(office, Random(seed), **options) for office in offices]
    await happen(trial, customers, events.charge)
    await bill_all(customers)
    return customers


async def happen(trial, customers, event):
    seed = trial.rng.random()
    for subject in offices_of(customers) if event in OF_THE_OFFICE else customers:
        await event(subject, Random(seed))


def pick(trial, mix):
    return trial.rng.choices(list(mix), list(mix.values()))[0]


def some_days(rng):
    return rng.choice([rng.randint(1, 6), rng.randint(7, 35), rng.randint(25, 50)])


async def go_to(customers, day):
    for office in offices_of(customers):
        await office.go_to(day)


async def wait(customers, days):
    await go_to(customers, customers[0].office.today + days * DAY)


async def unfold(trial, customers, mix, length, move=go_to):
    """Yields each event once it has happened. A wait is one event for each stop on its way."""
    office = customers[0].office
    for _ in range(length):
        event = pick(trial, mix)
        if event is WAIT:
            for stop in office.stops(office.today + some_days(trial.rng) * DAY):
                await move(customers, stop)
                yield event
        else:
            await happen(trial, customers, event)
            yield event


async def live(trial, customers, mix, length, move=go_to):
    async for _ in unfold(trial, customers, mix, length, move):
        pass
