"""Rules for an obligation's terms, its end, and its passing to another holder."""

from tests.simulation.rows import Holding
from tests.simulation.step import rule
from tests.simulation.tariffs import DAY, FIRST_DAY


def _parcels(account):
    return [holding for holding in account.holdings if holding.service == "PROPERTY"]


@rule("obligationSetTerms", 2, "county")
async def revalue(step, account):
    """A later holder keeps the value that it was given, so that no period has two."""
    first = [holding for holding in _parcels(account) if holding.starts == FIRST_DAY]
    holding, value = step.pick(first), step.random.randint(1_000, 400_000)
    quantities = [{"code": "ASSESSED_VALUE", "value": value}]
    if await step.send(id=holding.id, effectiveFrom=str(FIRST_DAY), quantities=quantities):
        holding.value = value


@rule("obligationEnd", 3, "county")
@rule("obligationEnd", 0.7, "municipal")
async def end(step, account):
    holding = step.pick(account.holdings + _parcels(account) * 3)
    day = account.today + step.random.randint(-70, 40) * DAY
    day = None if holding.ends and step.chance(0.5) else day
    step.need(day is None or day >= holding.starts)
    step.need(not holding.passed_on or (day and day < holding.passed_on))
    if await step.send(id=holding.id, endsOn=day and str(day)):
        account.end(holding, day)


@rule("obligationTransfer", 2.5, "county")
async def transfer(step, account):
    old = step.pick(_parcels(account), lambda holding: not holding.passed_on)
    day = account.today + step.random.randint(-70, 20) * DAY
    if old.ends and old.ends < day - DAY:
        day = old.ends + DAY
    step.need(day > old.starts)
    items = [i for i in account.items if i.charge.holding is old and i.charge.period[1] >= day]
    step.need(not any(item.status == "PENDING_CANCEL" for item in items))
    frozen = [
        item for item in items if item.status == "FROZEN" and item.rated != item.tax(day - DAY)
    ]
    step.need(not any(item.bill.given_up or item.charge.closed for item in frozen))
    [other] = [other for other in step.touch_all() if other is not account]
    if made := await step.send(id=old.id, accountNumber=other.number, startsOn=str(day)):
        ends = old.ends if old.ends and old.ends >= day else None
        other.holdings.append(Holding("PROPERTY", made["id"], day, ends, old.value))
        old.ends, old.passed_on = day - DAY, day
        for item in items:
            if item.status == "FREEZABLE":
                item.stop_at_end()
        for item in sorted(frozen, key=lambda item: item.charge.period):
            account.rebill(item, "TRANSFERRED", old_quantities=True, freeze=True)
