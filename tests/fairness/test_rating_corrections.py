"""Looking changes no rated charge, and a correction leaves nothing behind."""

import pytest

from billing.core.perform import transact
from billing.core.session import system_session
from billing.runs import chunks, jobs
from models.runs import BillRun
from tests.support.api import amendment_input, by_head, demand_input, lines
from tests.support.county import ids, quantities
from tests.support.holders import CAR, YEARLY, accounts, amounts, owed, parcel, warnings

WRONG = {"reason": "WRONG_QUANTITY"}
MONTHLY = """
[rates.MONTHLY]
name = "Monthly"
service = "VEHICLE"
{says}
[[rates.MONTHLY.versions]]
starts_on = 2000-01-01
components = [{{ code = "A", tax_head = "REGISTRATION", {charge} }}]
"""


async def by_cutoff(county, says="", charge='kind = "FLAT", amount = 30'):
    rate = MONTHLY.format(says=says, charge=charge)
    await county.configure((YEARLY, '{ ends = "CUTOFF" }'), append=rate)
    await accounts(county, "C1")
    return await county.obligation("VEHICLE", starts="2026-07-01", rate="MONTHLY")


async def fetch_on_five_days(county):
    for day in range(1, 6):
        await county.advance(f"2026-07-0{day}T18:00:00Z")
        await county.fetch()


@pytest.mark.parametrize(
    ("rate", "fetched", "in_all"),
    [
        ({}, "0", "30"),
        ({"says": 'short_periods = "FULL"'}, "0", "30"),
        ({"says": 'short_periods = "PRORATE"'}, "4.84", "30"),  # 5 of July's 31 days
        ({"charge": 'kind = "PER_DAY", price = 1'}, "5", "31"),
    ],
)
async def test_a_fetch_closes_no_period_that_would_charge_again(county, rate, fetched, in_all):
    await by_cutoff(county, **rate)
    await fetch_on_five_days(county)
    assert await owed(county, "C1") == amounts(fetched)
    await county.advance("2026-07-31T18:00:00Z")
    await county.issue()
    assert await owed(county, "C1") == amounts(in_all)


async def test_a_fetch_closes_an_ended_obligations_last_period(county):
    await county.do("obligationEnd", id=(await by_cutoff(county))["id"], endsOn="2026-07-03")
    await fetch_on_five_days(county)
    assert await owed(county, "C1") == amounts("30")


async def overridden(county):
    """A vehicle of 40,000 lb, which would pay 170.75, is billed as 4,000: 50.75 and 16.00."""
    await accounts(county, "C1")
    car = await county.obligation("VEHICLE", quantities=quantities(WEIGHT_LB=40_000))
    bill = await county.generate()
    [item] = await county.items(bill)
    await county.do(
        "billItemOverrideQuantities", ids=ids(item), quantities=quantities(WEIGHT_LB=4000)
    )
    await county.complete(bill)
    return car, bill, item


@pytest.mark.parametrize(
    "how", ["obligationRebill", "billItemRebill", "billItemCancel", "billCancel"]
)
async def test_an_overridden_quantity_outlives_its_item(county, how):
    car, bill, item = await overridden(county)
    target = {"obligationRebill": car, "billCancel": {"id": bill["id"]}}.get(
        how, {"ids": ids(item)}
    )
    await county.do(how, **target, **WRONG)
    assert await owed(county, "C1") == amounts("66.75")
    [again] = await county.do("obligationRebill", "amount quantitiesOverridden", **car, **WRONG)
    assert again == {"amount": "66.75", "quantitiesOverridden": True}


async def test_an_override_that_a_rebill_drops_does_not_come_back(county):
    car, _, _ = await overridden(county)
    await county.do("obligationRebill", **car, **WRONG, useOldQuantities=False)
    await county.do("obligationRebill", **car, **WRONG)
    assert await owed(county, "C1") == amounts("170.75")


async def test_an_override_stored_by_the_first_release_outlives_its_item(county, server):
    car, _, _ = await overridden(county)
    await server.database.execute(
        "update bill_item set quantities = quantities #- '{0,replaces}'"
        " where tenant_id = (select id from tenant where code = :code)",
        code=county.tenant,
    )
    await county.do("obligationRebill", **car, **WRONG)
    assert await owed(county, "C1") == amounts("66.75")


async def test_regenerating_an_item_drops_its_override(county):
    _, bill, _ = await overridden(county)
    await county.do("billCancel", id=bill["id"], reason="Wrong")
    [item] = await county.items(await county.generate())
    [again] = await county.do("billItemRegenerate", ids=ids(item))
    assert (item["amount"], again["amount"]) == ("66.75", "170.75")


@pytest.mark.parametrize(
    ("weight", "since", "amount"),
    [
        (5000, "2026-04-01", "70.75"),
        (40_000, "2026-04-01", "66.75"),  # The value that was overridden, sent again.
        (5000, "2027-04-02", "66.75"),  # The next period's.
        (5000, "2027-01-19", "67.55"),  # 292 days at 16.00 a year, and 73 at 20.00.
    ],
)
async def test_an_override_gives_way_to_a_value_that_is_set_later(county, weight, since, amount):
    car, _, _ = await overridden(county)
    terms = {"effectiveFrom": since, "quantities": quantities(WEIGHT_LB=weight)}
    await county.do("obligationSetTerms", **car, **terms)
    for _ in range(2):
        await county.do("obligationRebill", **car, **WRONG)
        assert await owed(county, "C1") == amounts(amount)


async def copies(county, pages):
    """0.25 a page, and 6.25% of sales tax."""
    await county.open()
    input = demand_input(FEE=0) | {"lines": None, "quantities": quantities(PAGES=pages)}
    return {"id": (await county.do("demandCreate", **input))["id"]}


async def test_a_demands_quantities_can_be_changed_before_and_after_it_is_billed(county):
    demand = await copies(county, 40_000)
    bill = await county.generate()
    [item] = await county.items(bill)
    await county.do("billItemOverrideQuantities", ids=ids(item), quantities=quantities(PAGES=1))
    assert await warnings(county, "demandUpdate", **demand, quantities=quantities(PAGES=4000)) == []
    assert (await county.complete(bill))["totalAmount"] == "1062.50"

    fewer = demand | {"quantities": quantities(PAGES=400)}
    assert await warnings(county, "demandUpdate", **fewer) == ["PERIOD_ALREADY_BILLED"]
    await county.do("billItemRebill", ids=ids(item), **WRONG)
    assert await owed(county, "C1") == amounts("106.25")
    misspelt = await county.refused("demandUpdate", **demand, quantities=quantities(PAGE=1))
    assert misspelt == ("INVALID_INPUT", "quantities.0.code")


async def test_a_demand_that_is_given_quantities_is_rated_from_then_on(county):
    await county.open()
    demand = await county.demand(FEE=60)
    bill = await county.generate()
    await county.do("demandUpdate", id=demand["id"], quantities=quantities(PAGES=80))
    assert (await county.complete(bill))["totalAmount"] == "85.00"


async def approve(api, input):
    amendment = await api.do("amendmentCreate", **input)
    await (await api.as_role("APPROVER")).do("amendmentApprove", id=amendment["id"])


@pytest.mark.parametrize(
    ("change", "left"),
    [({"FEE": -100}, "0"), ({"FEE": -20}, "85.00"), ({"FEE": -100, "SALES_TAX": "-6.25"}, "0")],
)
async def test_the_tax_on_a_fee_follows_its_amendment_once(county, change, left):
    await county.open()
    await county.do("demandCreate", **demand_input(FEE=100), quantities=quantities(PAGES=0))
    [item] = await county.items(await county.fetch())
    await approve(county, amendment_input(**change))
    await county.do("billItemRebill", ids=ids(item), **WRONG)
    assert await owed(county, "C1") == amounts(left)


@pytest.fixture
def run(county, server):
    """Starts a bill run, and does a worker's part."""

    async def work(tx):
        [queued] = await tx.load(
            BillRun, "t.tenant_id = :id and t.status = 'QUEUED'", id=tx.tenant.id
        )
        await chunks.run_here(tx, queued)

    async def start(**input):
        await county.do("billRunStart", cycle="MONTHLY", **input)
        await transact(await system_session(server.database, county.tenant, jobs.ACTOR), work)

    return start


async def test_a_trial_run_again_with_an_earlier_cutoff_drops_the_later_items(county, run):
    await parcel(county)
    await county.obligation("FEES")
    await county.open("C2")
    for number in ("C1", "C2"):
        await county.demand(number, ("2026-09-01", "2026-09-01"), FEE=10)
    await run(complete=False, cutoffDate="2026-12-31")
    await run(cutoffDate="2026-07-01")
    found = await county.query("{ bills { nodes { account { number } totalAmount } } }")
    assert found["nodes"] == [{"account": {"number": "C1"}, "totalAmount": "609.10"}]
    await county.advance("2026-10-01T16:00:00Z")
    assert await owed(county, "C1", "C2") == amounts("1228.30", "10")


@pytest.mark.parametrize("cutoff", ["2026-07-10", "2026-07-31"])
async def test_a_trial_run_again_ends_its_one_period_at_the_new_cutoff(county, run, cutoff):
    await by_cutoff(county)
    await run(complete=False, cutoffDate="2026-07-20")
    await run(cutoffDate=cutoff)
    found = await county.query("{ billItems { nodes { periodTo amount } } }")
    assert found["nodes"] == [{"periodTo": cutoff, "amount": "30.00"}]


@pytest.mark.parametrize(
    ("says", "end", "rest"),
    [
        ("PRORATE", "2026-05-15", "917.10"),  # 307.90, and the third quarter's 609.20.
        ("FULL", "2026-05-15", "613.80"),  # Only 46 days of stormwater are new.
        ("FULL", "2026-06-25", "609.70"),  # Five days, which join the third quarter.
    ],
)
async def test_an_end_removed_after_a_write_off_bills_only_the_new_days(county, says, end, rest):
    await county.configure(('short_periods = "PRORATE"', f'short_periods = "{says}"'))
    house = await parcel(county)
    await county.do("obligationEnd", **house, endsOn=end)
    await county.do("billWriteOff", id=(await county.fetch())["id"], reason="Gone away")
    await county.do("obligationEnd", **house, endsOn=None)
    await county.advance("2026-10-01T16:00:00Z")
    assert await owed(county, "C1") == amounts(rest)


async def test_an_update_that_undoes_an_amendment_warns_unless_it_keeps_it(city):
    demand = {"id": (await city.demand(WS_CHARGE=100, WS_WATER_CESS=5))["id"]}
    await city.fetch()
    await approve(city, amendment_input(WS_CHARGE=-40))

    async def update(**input):
        payload = await city.attempt("demandUpdate", **demand, **input)
        return by_head(payload["demand"]["lines"])["WS_CHARGE"], [
            w["code"] for w in payload["warnings"]
        ]

    assert await update(lines=lines(WS_CHARGE=100), keepAmendments=True) == (60, [])
    assert await update(lines=lines(WS_CHARGE=60, WS_WATER_CESS=6)) == (60, [])
    assert await update(lines=lines(WS_CHARGE=110), keepAmendments=True) == (70, [])
    assert await update(lines=lines(WS_CHARGE=100)) == (100, ["AMENDMENT_OVERRIDDEN"])
    assert await city.standing() == (106, 0)


@pytest.mark.parametrize(
    ("since", "expected"), [("2026-06-30", ["PERIOD_ALREADY_BILLED"]), ("2026-07-01", [])]
)
async def test_terms_dated_into_a_billed_period_warn_when_set_or_removed(county, since, expected):
    house = await parcel(county)
    await county.fetch()
    terms = house | {"effectiveFrom": since, "quantities": quantities(ASSESSED_VALUE=1)}
    assert await warnings(county, "obligationSetTerms", **terms) == expected
    *_, term = (await county.node(house["id"], "Obligation", "terms { id }"))["terms"]
    assert await warnings(county, "termRemove", **term) == expected


async def test_a_period_billed_in_advance_is_billed_on_the_obligations_first_day(county):
    await accounts(county, "C1")
    await county.obligation("VEHICLE", starts="2026-07-01", quantities=CAR)
    await county.do("billCancel", id=(await county.fetch())["id"], reason="Wrong address")
    [item] = await county.items(await county.fetch())
    assert (item["periodTo"], item["amount"]) == ("2027-07-01", "54.75")
