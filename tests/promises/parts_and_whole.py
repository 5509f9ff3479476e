"""The parts add up to the whole.

Of twin parcels, one keeps its holder. The other is sold on random days, and a sale may be keyed
after its period was billed. Its holders are charged together what the one holder is.
"""

from datetime import date
from decimal import Decimal

from tests.promises import events, history
from tests.promises.customer import Customer
from tests.promises.history import PAYING
from tests.promises.office import DAY
from tests.support.county import quantities

REACHES = ("late fees", "collections", "a transfer", "an end and a start", "a sale keyed late")
PERIODS = (
    '{ ends = "SCHEDULE", each_year = ["03-31", "06-30", "09-30", "12-31"], minimum_days = 15 }',
    '{ ends = "SCHEDULE", each_year = ["06-30", "12-31"], in_advance = true }',
)
# Only the county's preset has a rated service, so the others are given one.
PROPERTY = """
[services.PROPERTY]
name = "Property tax"
advances = true
rate = "LAND"
billing_period = %s
tax_heads = { LAND = { name = "Land tax" }, ROADS = { name = "Roads" } }

[rates.LAND]
name = "Land"
service = "PROPERTY"
short_periods = "PRORATE"

[[rates.LAND.versions]]
starts_on = 2000-01-01
components = [
  { code = "LAND", kind = "PER_UNIT", tax_head = "LAND", quantity = "ASSESSED_VALUE", price = 0.003 },
  { code = "FLOOR", kind = "MINIMUM", tax_head = "LAND", amount = 200, of = ["LAND"] },
  { code = "ROADS", kind = "FLAT", tax_head = "ROADS", amount = 30 },
]
"""
# Each part rounds each of up to three components once.
ROUNDING_OF_A_SALE = Decimal("0.03")


async def check(trial):
    rng = trial.rng
    terms = {"quantities": quantities(ASSESSED_VALUE=rng.randint(20, 900) * 1000)}
    if trial.preset != "county":
        trial.document += PROPERTY % rng.choice(PERIODS)
    elif rng.random() < 0.3:
        terms["rate"] = "COMMERCIAL"
    office = await trial.office()
    keeper, *holders = [await Customer.open(office, rng, house=False) for _ in range(2)]
    since = office.today - rng.randint(0, 100) * DAY
    for customer in (keeper, *holders):
        customer.house = await customer.oblige("PROPERTY", since, **terms)

    for _ in range(rng.randint(1, 3)):
        await history.wait([keeper], rng.randint(2, 100))
        for customer in (keeper, holders[-1]):
            await bill(customer)
            await history.live(trial, [customer], PAYING, rng.randint(0, 1))
        day = office.today - rng.choice([0, rng.randint(0, 100)]) * DAY
        since = max(day, since + DAY, await past_correcting(holders[-1]) + DAY)
        holders.append(await Customer.open(office, rng, house=False))
        await sell(trial, *holders[-2:], since, terms)

    fixed = [await past_correcting(customer) for customer in (keeper, holders[-1])]
    last_day = max(office.today, since, *fixed) + rng.randint(1, 120) * DAY
    for customer in (keeper, holders[-1]):
        await end(customer, last_day)
    await office.go_to(last_day + 32 * DAY)
    whole, *parts = [await charged(customer) for customer in (keeper, *holders)]
    apart = abs(sum(parts) - whole)
    story = f"The holders were charged {' + '.join(map(str, parts))}, and one alone {whole}"
    trial.expect(whole > 0 and apart <= ROUNDING_OF_A_SALE * (len(parts) - 1), story)


async def bill(customer):
    if customer.preset != "emanifest":
        await customer.fetch()


async def past_correcting(holder):
    """The last day of any period that went to a collector, and so cannot be rebilled."""
    items = await holder.all("billItems", "periodTo bill { status }", status="FROZEN")
    ends = [item["periodTo"] for item in items if item["bill"]["status"] == "SENT_TO_COLLECTIONS"]
    return max(map(date.fromisoformat, ends), default=date.min)


async def sell(trial, seller, buyer, day, terms):
    if trial.rng.random() < 0.5:
        input = {"id": seller.house["id"], "accountNumber": buyer.number, "startsOn": day}
        buyer.house = await seller.must("obligationTransfer", **input)
        await rebill_beyond(seller, day - DAY)
        trial.reach("a transfer")
    else:
        await end(seller, day - DAY)
        buyer.house = await buyer.oblige("PROPERTY", day, **terms)
        trial.reach("an end and a start")


async def end(holder, last_day):
    await holder.must("obligationEnd", id=holder.house["id"], endsOn=last_day)
    await rebill_beyond(holder, last_day)


async def rebill_beyond(holder, last_day):
    items = await holder.all("billItems", "id periodTo", status="FROZEN")
    if ids := [item["id"] for item in items if item["periodTo"] > str(last_day)]:
        reason = events.to_bill_again(holder)
        await holder.must("billItemRebill", ids=ids, reason=reason, freeze=True)
        holder.office.trial.reach("a sale keyed late")


async def charged(customer):
    await bill(customer)
    items = await customer.all("billItems", "amount", status="FROZEN")
    return sum(Decimal(item["amount"]) for item in items)
