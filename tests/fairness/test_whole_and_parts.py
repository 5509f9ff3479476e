"""The parts of a billing period add up to the whole."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.config.rates import Rate
from billing.rules import rating, short_periods
from billing.rules.periods import DAY, Ending, PeriodRule, due_periods, whole_period
from tests.support.api import demand_input
from tests.support.county import BY_HAND, County, quantities
from tests.support.holders import (
    CAR,
    PARCEL,
    PRORATED_CARS,
    YEARLY,
    accounts,
    amounts,
    owed,
    parcel,
    warnings,
)

UNSAID = "\n".join(line for line in BY_HAND.splitlines() if not line.startswith("short_periods"))
CHECK = "query ($input: RateCheckInput!) { rateCheck(input: $input) { amount error { code } } }"


async def sold_on_15_may(county):
    seller = await parcel(county, "SELLER")
    await county.do("obligationEnd", id=seller["id"], endsOn="2026-05-15")
    await parcel(county, "BUYER", "2026-05-16")
    return await owed(county, "SELLER", "BUYER")


async def test_a_seller_and_a_buyer_pay_one_quarter_between_them(county):
    # 45 of 91 days: 237.36 of tax, 59.34 of levy and 4.50. The buyer has the rest of 609.10.
    assert await sold_on_15_may(county) == amounts("301.20", "307.90")


async def test_a_stored_rate_that_does_not_say_charges_a_short_period_in_full(tenant):
    county = County.of(await tenant(clock="2026-07-01T10:00:00-05:00", document=UNSAID))
    assert await sold_on_15_may(county) == amounts("604.50", "604.60")


async def test_applying_a_rate_that_does_not_say_warns_where_it_matters(county):
    async def named(document):
        found = (await county.attempt("configurationApply", document=document))["warnings"]
        unstated = [each for each in found if each["code"] == "SHORT_PERIODS_UNSTATED"]
        return [each["message"].partition(":")[0] for each in unstated]

    daily = """
        [rates.DAILY]
        name = "Daily"
        service = "PROPERTY"
        [[rates.DAILY.versions]]
        starts_on = 2000-01-01
        components = [{ code = "A", kind = "PER_DAY", tax_head = "STORMWATER", price = 1 }]"""
    assert await named(UNSAID) == ["rates.RESIDENTIAL", "rates.COMMERCIAL", "rates.VEHICLE"]
    assert await named(BY_HAND + daily) == []


async def test_a_short_period_that_joins_the_next_still_pays_for_its_days(county):
    await parcel(county, "16TH", "2026-06-16")
    await parcel(county, "17TH", "2026-06-17")
    await county.advance("2026-10-01T16:00:00Z")
    # The third quarter is 609.20. 15 days are 79.12 + 19.78 + 1.50, and 14 are 73.85 + 18.46 + 1.40.
    assert await owed(county, "16TH", "17TH") == amounts("709.60", "702.91")


async def test_a_rebill_after_an_end_charges_only_the_days_held(county):
    house = await parcel(county)
    await county.fetch()
    await county.do("obligationEnd", id=house["id"], endsOn="2026-04-10")
    await county.do("obligationRebill", id=house["id"], reason="WRONG_QUANTITY")
    assert await owed(county, "C1") == amounts("66.94")  # 52.75 + 13.19 + 1.00


async def test_a_demand_that_runs_past_the_end_warns_whichever_came_first(county):
    await accounts(county, "C1")
    fees = await county.obligation("FEES", starts="2026-01-01")
    end = {"id": fees["id"], "endsOn": "2026-03-10"}
    assert await warnings(county, "obligationEnd", **end) == []
    march = demand_input(period=("2026-03-01", "2026-03-31"), FEE=31)
    assert await warnings(county, "demandCreate", **march | {"periodTo": "2026-03-10"}) == []
    assert await warnings(county, "demandCreate", **march) == ["DEMANDS_BEYOND_END"]
    assert await warnings(county, "obligationEnd", **end) == ["DEMANDS_BEYOND_END"]


async def test_an_uploaded_demand_that_runs_past_the_end_warns_too(county):
    await accounts(county, "C1")
    fees = await county.obligation("FEES", starts="2026-01-01")
    await county.do("obligationEnd", id=fees["id"], endsOn="2026-03-10")
    content = "service,consumer_code,period_from,period_to,tax_head,amount\n"
    content += "FEES,C1,2026-03-01,2026-03-31,FEE,31"
    done = await county.http.post("/imports/demands", content=content, headers=county.headers)
    [warning] = done.json()["warnings"]
    assert "'C1' ends on 2026-03-10" in warning


@pytest.mark.parametrize(
    ("rate", "first", "last", "extra", "amount"),
    [
        ("RESIDENTIAL", "2026-04-01", "2026-04-10", {}, "66.94"),
        ("RESIDENTIAL", "2026-05-16", "2026-06-30", {}, "307.90"),
        ("RESIDENTIAL", "2026-01-01", "2026-12-31", {}, "2436.50"),  # 4 x 600 and 365 x 0.10
        ("RESIDENTIAL", "2026-04-01", "2026-04-10", {"charges": "0"}, "601.00"),  # A one-off demand
        ("COMMERCIAL", "2026-04-01", "2026-04-10", {}, "79.12"),  # 10/91 of 720
        ("VEHICLE", "2026-04-01", "2027-03-31", {"quantities": CAR}, "54.75"),
        ("VEHICLE", "2026-04-01", "2026-06-12", {"quantities": CAR}, "10.95"),  # 73 of 365 days
    ],
)
async def test_a_rate_check_prorates_as_a_bill_does(county, rate, first, last, extra, amount):
    await county.configure(PRORATED_CARS)
    input = {"rate": rate, "periodFrom": first, "periodTo": last, "quantities": PARCEL} | extra
    assert (await county.query(CHECK, input=input))["amount"] == amount


async def test_a_rate_check_of_centuries_says_that_it_is_too_long(county):
    await county.configure(PRORATED_CARS, (YEARLY, '{ ends = "SAME_DAY" }'))
    input = {"rate": "VEHICLE", "periodFrom": "2000-01-01", "periodTo": "2150-01-01"}
    check = await county.query(CHECK, input=input | {"quantities": CAR})
    assert check == {"amount": None, "error": {"code": "PERIOD_TOO_LONG"}}


async def test_a_share_needs_no_terms_or_version_for_the_days_before_it(county):
    version = "[[rates.COMMERCIAL.versions]]\nstarts_on = "
    await county.configure((f"{version}2000-01-01", f"{version}2026-05-16"))
    await accounts(county, "C1")
    small = quantities(ASSESSED_VALUE=10_000)
    await county.obligation("PROPERTY", starts="2026-05-16", rate="COMMERCIAL", quantities=small)
    assert await owed(county, "C1") == amounts("126.37")  # 46/91 of the minimum, 250.


async def test_the_rest_of_a_prorated_period_is_billed_when_its_end_is_taken_away(county):
    house = await parcel(county)
    await county.do("obligationEnd", id=house["id"], endsOn="2026-05-15")
    assert await owed(county, "C1") == amounts("301.20")
    await county.do("obligationEnd", id=house["id"], endsOn=None)
    assert await owed(county, "C1") == amounts("609.10")


RULES = st.builds(
    PeriodRule,
    st.sampled_from([Ending.SCHEDULE, Ending.ANNIVERSARY, Ending.SAME_DAY]),
    st.sampled_from([1, 3, 12]),
    st.just([(3, 31), (6, 30), (9, 30), (12, 31)]),
    minimum_days=st.integers(1, 45),
)
STARTS = st.dates(date(2023, 1, 1), date(2024, 12, 31))
NUMBERS = st.integers(1, 10**6).map(lambda n: Decimal(n) / 1000)
PRORATIONS = st.sampled_from(["BY_DAYS", "START_VALUE", "END_VALUE"])


@st.composite
def components(draw):
    tiers = [{"up_to": draw(NUMBERS), "price": draw(NUMBERS)}, {"price": draw(NUMBERS)}]
    parts = {
        "A": {"kind": "FLAT", "amount": draw(NUMBERS)},
        "B": {"kind": "PER_UNIT", "quantity": "Q", "price": draw(NUMBERS) / 1000},
        "C": {"kind": "PER_DAY", "price": draw(NUMBERS) / 100},
        "D": {"kind": "TIERED", "quantity": "Q", "tiers": tiers},
        "E": {"kind": "EXEMPTION", "exemption": "X", "of": ["A", "B"], "up_to": draw(NUMBERS)},
        "F": {"kind": "MINIMUM", "amount": draw(NUMBERS), "of": ["A", "E"]},
        "G": {"kind": "MAXIMUM", "amount": draw(NUMBERS), "of": ["B", "C"]},
        "H": {"kind": "PERCENTAGE", "percent": draw(NUMBERS) / 10, "of": list("ABCDEFG")},
    }
    return [part | {"code": code, "tax_head": "H"} for code, part in parts.items()]


@given(RULES, STARTS, PRORATIONS, st.sets(st.integers(1, 500), max_size=8), st.data())
@pytest.mark.heavy
def test_any_division_of_periods_costs_what_they_cost_whole(rule, starts, proration, cuts, data):
    def change():
        return starts + timedelta(data.draw(st.integers(1, 500)))

    versions = [
        {"starts_on": day, "components": data.draw(components())}
        for day in (date(2000, 1, 1), change())
    ]
    how = {"proration": proration, "quantity_proration": data.draw(PRORATIONS)}
    known = {"R": Rate(name="R", service="S", versions=versions, short_periods="PRORATE", **how)}
    terms = rating.Terms(
        [(starts, "R")],
        {"Q": [(starts, data.draw(NUMBERS)), (change(), data.draw(NUMBERS))]},
        {"X": [(change(), data.draw(NUMBERS) / 10)]},
    )

    def cost(spans):
        schedule, cent = short_periods.Schedule(rule, starts), Decimal("0.01")
        priced = (short_periods.price(known, terms, schedule, span, cent) for span in spans)
        return sum(line.amount for lines in priced for line in lines)

    periods = list(due_periods(rule, starts, None, None, starts + timedelta(1000)))
    first, last = periods[0][0], periods[-1][1]
    days = [first, *(first + timedelta(n) for n in sorted(cuts)), last + DAY]
    assert cost((day, later - DAY) for day, later in pairwise(days)) == cost(periods)


@given(RULES, STARTS, st.integers(0, 27))
def test_a_period_that_is_neither_cut_nor_joined_is_a_whole_one(rule, starts, day):
    rule = PeriodRule(rule.ending, rule.months, rule.yearly if rule.ending == "SCHEDULE" else ())
    for period in list(due_periods(rule, starts, None, None, starts + timedelta(2000)))[1:]:
        assert whole_period(rule, starts, period[0] + timedelta(day)) == period
