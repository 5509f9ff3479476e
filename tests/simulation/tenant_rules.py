"""Rules that reach every account: the clock, a late worker, the fee policy and closed periods."""

import re

from tests.simulation import passing_time
from tests.simulation.step import LATE_WORKER, rule
from tests.simulation.tariffs import DAY, Policy


def _noon(step, day):
    minute = len(step.world.history)  # So that the clock can move within a day.
    return f"{day}T12:{minute:02}:00{step.world.setting.utc_offset}"


@rule("clockAdvance", 5, "county")
@rule("clockAdvance", 10, "municipal")
@rule("clockAdvance", 16, "emanifest")
async def advance(step, account):
    days = step.random.choice((1, 10, 31, 31, 31))
    accounts = step.touch_all()
    day = min(account.today + days * DAY, passing_time.next_stop(accounts))
    if await step.send(to=_noon(step, day)):
        passing_time.advance(accounts, day)


@rule(LATE_WORKER, 1.5)
async def work_late(step, account):
    """Weeks pass with no worker. The model looks at the books as one goes through its backlog."""
    accounts, world = step.touch_all(), step.world
    wakes = account.today + step.random.choice((3, 20, 45, 100)) * DAY
    await world.skip_to(_noon(step, wakes))
    for each in accounts:
        each.worker_wakes = wakes
    while account.today < wakes:
        day = min(wakes, passing_time.next_stop(accounts))
        await world.stage.do_scheduled_work(world.admin.tenant, day)
        passing_time.advance(accounts, day)
        for each in accounts:
            await world.compare(each)
    for each in accounts:
        each.worker_wakes = None


@rule("configurationApply", 1.2)
async def change_policy(step, account):
    """Each key may become harsher or gentler, or late fees are switched off or on."""
    choice = step.random.choice
    policy = Policy(
        flat_fee=choice((0, 5, 15, 50)),
        penalty_percent=choice((0, 6, 24)),
        one_time_percent=choice((0, 0, 10)),
        minimum_debt=choice((0, 1, 100)),
        grace_days=choice((0, 0, 5)),
    )
    policy = None if account.policy and step.chance(0.2) else policy
    document = await step.world.admin.document()
    document = re.sub(r"(?ms)^\[late_fees\]\n.*?(?=^\[|\Z)", "", document)
    accounts = step.touch_all()
    if await step.send("version", document=f"{document}\n{policy.table if policy else ''}"):
        step.world.history[-1] += f" {policy}"
        for each in accounts:
            each.adopt(policy)


@rule("accountingPeriodClose", 0.7)
async def close_period(step, account):
    day, closed = account.today - step.random.choice((0, 1, 1, 1, 20)) * DAY, step.world.closed
    step.need(day < account.today and all(earlier < day for earlier in closed))
    if await step.send(through=str(day)):
        closed[day] = await step.world.trial_balance(day)
