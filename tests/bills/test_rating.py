"""Billing periods and rates, through the API."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.config.rates import Rate
from billing.rules import rating
from billing.rules.periods import Ending, PeriodRule, due_periods, first_billed_day
from tests.support.api import ALWAYS_NEEDED, by_head, demand_input, error_code, evidence, lines
from tests.support.county import ids, quantities

YEARLY = '{ ends = "ANNIVERSARY", months = 12, in_advance = true }'
LINES = "amount lines { amount taxHead { code } periodFrom periodTo quantity price baseAmount }"


async def periods(county, rule, starts, cutoff, ends=None):
    await county.configure(
        (YEARLY, rule),
        (
            "[[rates.VEHICLE.versions]]\nstarts_on = 2000",
            "[[rates.VEHICLE.versions]]\nstarts_on = 1990",
        ),
    )
    await county.open()
    car = await county.obligation("VEHICLE", starts=starts, quantities=quantities(WEIGHT_LB=0))
    if ends:
        await county.do("obligationEnd", id=car["id"], endsOn=ends)
    items = await county.items(await county.generate(cutoffDate=cutoff))
    return [(item["periodTo"], item["days"]) for item in items]


async def test_the_references_anniversary_table(county):
    assert await periods(county, '{ ends = "ANNIVERSARY" }', "1999-02-23", "2000-03-25") == [
        ("1999-03-25", 30), ("1999-04-25", 31), ("1999-05-25", 30), ("1999-06-25", 31),
        ("1999-07-25", 30), ("1999-08-25", 31), ("1999-09-24", 30), ("1999-10-24", 30),
        ("1999-11-24", 31), ("1999-12-24", 30), ("2000-01-24", 31), ("2000-02-23", 30),
        ("2000-03-25", 31),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("rule", "starts", "cutoff", "ends", "expected"),
    [
        (
            '{ ends = "SAME_DAY" }',
            "2026-01-31",
            "2026-04-29",
            None,
            [("2026-02-28", 28), ("2026-03-31", 31)],
        ),
        (
            '{ ends = "SAME_DAY", in_advance = true }',
            "2026-01-31",
            "2026-02-01",
            None,
            [("2026-02-28", 28)],
        ),
        ('{ ends = "CUTOFF", minimum_days = 10 }', "2026-06-01", "2026-06-09", None, []),
        (
            '{ ends = "CUTOFF", minimum_days = 10 }',
            "2026-06-01",
            "2026-06-10",
            None,
            [("2026-06-10", 10)],
        ),
        # The last period is billed however short it is.
        (
            '{ ends = "CUTOFF", minimum_days = 10 }',
            "2026-06-01",
            "2026-06-09",
            "2026-06-03",
            [("2026-06-03", 3)],
        ),
        # Three days are too few, so they join the next period.
        (
            '{ ends = "SCHEDULE", dates = [2026-03-31, 2026-06-30, 2026-09-30], minimum_days = 10 }',
            "2026-03-29",
            "2026-07-01",
            None,
            [("2026-06-30", 94)],
        ),
    ],
)
async def test_periods_end_by_their_rule(county, rule, starts, cutoff, ends, expected):
    assert await periods(county, rule, starts, cutoff, ends) == expected


@given(
    st.sampled_from(Ending),
    st.sampled_from([1, 2, 3, 12]),
    st.integers(1, 45),
    st.booleans(),
    st.dates(date(1999, 1, 1), date(2001, 12, 31)),
    st.lists(st.integers(0, 500), min_size=1, max_size=8),
)
def test_periods_never_overlap_or_leave_a_gap(ending, months, minimum, advance, starts, waits):
    rule = PeriodRule(ending, months, [(3, 31), (12, 31)], (), minimum, advance)
    billed, cutoff = [], starts
    for wait in waits:
        cutoff += timedelta(wait)
        billed += due_periods(rule, starts, None, billed[-1][1] if billed else None, cutoff)
    assert all(later[0] - earlier[1] == timedelta(1) for earlier, later in pairwise(billed))
    assert all((last - first).days + 1 >= minimum for first, last in billed)
    assert not billed or billed[0][0] == first_billed_day(rule, starts)
    if ending is not Ending.CUTOFF:  # When the bills were generated makes no difference.
        assert billed == list(due_periods(rule, starts, None, None, cutoff))


@given(st.integers(1, 10**8), st.sets(st.integers(2, 31), max_size=10))
def test_a_flat_charge_is_the_same_however_its_period_is_cut(cents, changes):
    amount = Decimal(cents) / 100
    part = {"code": "A", "kind": "FLAT", "tax_head": "H", "amount": amount}
    versions = [
        {"starts_on": date(2026, 1, d), "components": [part]} for d in sorted({1, *changes})
    ]
    rate = Rate(name="R", service="S", versions=versions)
    terms = rating.Terms([(date.min, "R")])
    priced = rating.price({"R": rate}, terms, date(2026, 1, 1), date(2026, 1, 31), Decimal("0.01"))
    assert sum(line.amount for line in priced) == amount


@given(
    st.sampled_from(["MINIMUM", "MAXIMUM"]),
    st.integers(10, 10**6),
    st.integers(-3, 3),
    st.sets(st.integers(2, 31), max_size=10),
)
def test_a_limit_close_to_its_charge_holds_however_the_period_is_cut(kind, cents, gap, changes):
    charge, limit = Decimal(cents) / 100, Decimal(cents + gap) / 100
    parts = [
        {"code": "A", "kind": "FLAT", "tax_head": "H", "amount": charge},
        {"code": "L", "kind": kind, "tax_head": "H", "amount": limit, "of": ["A"]},
    ]
    versions = [{"starts_on": date(2026, 1, d), "components": parts} for d in sorted({1, *changes})]
    rate = Rate(name="R", service="S", versions=versions)
    terms = rating.Terms([(date.min, "R")])
    priced = rating.price({"R": rate}, terms, date(2026, 1, 1), date(2026, 1, 31), Decimal("0.01"))
    assert sum(line.amount for line in priced) == (max if kind == "MINIMUM" else min)(charge, limit)


TAXED = """
[rates.TAXED]
name = "Taxed"
service = "VEHICLE"
proration = "{}"
[[rates.TAXED.versions]]
starts_on = 2026-01-01
components = [
  {{ code = "BASE", kind = "FLAT", tax_head = "REGISTRATION", amount = 1000 }},
  {{ code = "TAX", kind = "PERCENTAGE", tax_head = "WEIGHT_FEE", percent = 6, of = ["BASE"] }},
]
[[rates.TAXED.versions]]
starts_on = 2026-05-21
components = [
  {{ code = "BASE", kind = "FLAT", tax_head = "REGISTRATION", amount = 1000 }},
  {{ code = "TAX", kind = "PERCENTAGE", tax_head = "WEIGHT_FEE", percent = 6.25, of = ["BASE"] }},
]
"""


@pytest.mark.parametrize(
    ("proration", "amounts"),
    [
        # 20/31 of 1000 is 645.16, taxed 38.71; the other 354.84 is taxed 22.18.
        ("BY_DAYS", ["645.16", "38.71", "354.84", "22.18"]),
        ("START_VALUE", ["1000.00", "60.00"]),
        ("END_VALUE", ["1000.00", "62.50"]),
    ],
)
async def test_a_tax_that_moves_from_6_to_6_25_percent_after_20_of_31_days(
    county, proration, amounts
):
    await county.configure((YEARLY, '{ ends = "CUTOFF" }'), append=TAXED.format(proration))
    await county.open()
    await county.obligation("VEHICLE", starts="2026-05-01", rate="TAXED")
    [item] = await county.items(await county.generate(cutoffDate="2026-05-31"), LINES)
    assert [line["amount"] for line in item["lines"]] == amounts
    assert Decimal(item["amount"]) == sum(map(Decimal, amounts))
    if proration == "BY_DAYS":
        assert item["lines"][3] | {"taxHead": None} == {
            "amount": "22.18",
            "taxHead": None,
            "periodFrom": "2026-05-21",
            "periodTo": "2026-05-31",
            "quantity": None,
            "price": "6.25",
            "baseAmount": "354.84",
        }


CHECK = """query ($input: RateCheckInput!) {
    rateCheck(input: $input) { amount error { code } lines { amount quantity } } }"""
QUARTER = {"periodFrom": "2026-04-01", "periodTo": "2026-06-30"}


@pytest.mark.parametrize(
    ("rate", "values", "exempt", "amounts"),
    [
        ("RESIDENTIAL", {"ASSESSED_VALUE": 100_000}, None, ["200.00", "50.00", "9.10"]),
        ("RESIDENTIAL", {"ASSESSED_VALUE": 100_000}, 20, ["200.00", "-40.00", "40.00", "9.10"]),
        # Half of 600 would be 300, but the exemption stops at 150.
        ("RESIDENTIAL", {"ASSESSED_VALUE": 300_000}, 50, ["600.00", "-150.00", "112.50", "9.10"]),
        ("COMMERCIAL", {"ASSESSED_VALUE": 720_000}, None, ["1500.00", "880.00"]),
        ("COMMERCIAL", {"ASSESSED_VALUE": 500_000}, None, ["1500.00"]),
        ("COMMERCIAL", {"ASSESSED_VALUE": 10_000}, None, ["30.00", "220.00"]),
        ("VEHICLE", {"WEIGHT_LB": "3901.25"}, None, ["50.75", "15.61"]),
        ("VEHICLE", {"WEIGHT_LB": 40_000}, None, ["50.75", "160.00", "-40.00"]),
    ],
)
async def test_each_kind_of_component_prices_as_worked_by_hand(
    county, rate, values, exempt, amounts
):
    exemptions = exempt and [{"code": "HOMESTEAD", "percent": exempt}]
    input = QUARTER | {"rate": rate, "quantities": quantities(**values), "exemptions": exemptions}
    check = await county.query(CHECK, input=input)
    assert [line["amount"] for line in check["lines"]] == amounts
    assert Decimal(check["amount"]) == sum(map(Decimal, amounts))


async def test_a_rate_check_starts_from_an_obligation_and_stores_nothing(county):
    await county.open()
    input = QUARTER | {"obligation": (await county.house())["id"]}
    assert (await county.query(CHECK, input=input))["amount"] == "259.10"
    doubled = input | {"quantities": quantities(ASSESSED_VALUE=200_000)}
    assert (await county.query(CHECK, input=doubled))["amount"] == "509.10"
    assert await county.query(CHECK, input=QUARTER | {"rate": "VEHICLE"}) == {
        "amount": None,
        "error": {"code": "QUANTITY_MISSING"},
        "lines": [],
    }
    assert error_code(await county.send(CHECK, input=QUARTER | {"rate": "NONE"})) == "INVALID_INPUT"
    assert await county.query("{ billItems { totalCount } }") == {"totalCount": 0}


@pytest.mark.parametrize(
    ("rate", "tax"),
    [
        # 30 of 91 days at 182 a quarter and 61 at 364: 60 and 244.
        ("RESIDENTIAL", 304),
        # The value at the end counts: 182,000 at 0.003.
        ("COMMERCIAL", 546),
    ],
)
async def test_a_quantity_that_changes_inside_the_period(county, rate, tax):
    await county.open()
    await county.revalue(await county.house(91_000, rate=rate), 182_000, "2026-05-01")
    select = f"{LINES} quantities {{ value effectiveFrom }}"
    [item] = await county.items(await county.generate(), select)
    assert by_head(item["lines"])["PROPERTY_TAX"] == tax
    assert item["quantities"] == [
        {"value": "91000", "effectiveFrom": "2026-04-01"},
        {"value": "182000", "effectiveFrom": "2026-05-01"},
    ]


async def test_a_change_of_rate_inside_the_period_is_prorated(county):
    await county.open()
    house = await county.house(910_000)
    await county.do(
        "obligationSetTerms", id=house["id"], effectiveFrom="2026-06-01", rate="COMMERCIAL"
    )
    [item] = await county.items(await county.generate(), LINES)
    # 61 days of 1820 with its levy and stormwater, then 30 days of 1500 + 1640.
    assert [line["amount"] for line in item["lines"]] == [
        "1220.00",
        "305.00",
        "6.10",
        "494.51",
        "540.65",
    ]


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"rate": "VEHICLE"}, "rate"),
        ({"quantities": quantities(ASESSED_VALUE=1)}, "quantities.0.code"),
        ({"quantities": quantities(ASSESSED_VALUE=1) * 2}, "quantities.1.code"),
        ({"quantities": quantities(ASSESSED_VALUE=-1)}, "quantities.0.value"),
        ({"exemptions": [{"code": "HOMESTEAD", "percent": 101}]}, "exemptions.0.percent"),
    ],
)
async def test_terms_that_no_rate_could_use_are_refused(county, terms, field):
    await county.open()
    input = {"id": (await county.house())["id"], "effectiveFrom": "2026-04-01"} | terms
    assert await county.refused("obligationSetTerms", **input) == ("INVALID_INPUT", field)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        (
            'of = ["TAX", "HOMESTEAD"]',
            'of = ["STORMWATER"]',
            "rates.RESIDENTIAL.versions.0.components.2.of",
        ),
        (
            'tax_head = "STORMWATER"',
            'tax_head = "X"',
            "rates.RESIDENTIAL.versions.0.components.3.tax_head",
        ),
        (
            "{ price = 0.004 }",
            "{ up_to = 9, price = 0.004 }",
            "rates.COMMERCIAL.versions.0.components.0.tiers",
        ),
        ('rate = "RESIDENTIAL"', 'rate = "VEHICLE"', "services.PROPERTY.rate"),
        ('ends = "ANNIVERSARY"', 'ends = "SCHEDULE"', "services.VEHICLE.billing_period.ends"),
        ('country = "US"', 'country = "Narnia"', "calendar"),
        (
            '[{ code = "APPEAL" }]',
            '[{ code = "HOMESTEAD" }]',
            "rates.RESIDENTIAL.messages.0.parameters",
        ),
        (
            'other_codes = ["STATE_PASS_THROUGH"]',
            "",
            "templates.ASSESSMENT_REVIEW.lines.1.distribution_code",
        ),
    ],
)
async def test_a_mistake_in_a_rate_names_its_key(county, old, new, key):
    document = (await county.document()).replace(old, new)
    [error] = (await county.attempt("configurationApply", document=document))["userErrors"]
    assert error["message"].startswith(f"{key}: ")


async def test_a_template_gives_lines_whose_memo_is_neither_owed_nor_posted(county):
    await county.open()
    await county.do(
        "demandCreate", **demand_input(FEE=0) | {"lines": None, "template": "ASSESSMENT_REVIEW"}
    )
    select = """amount description lines { amount inSummary memoOnly }
        ledgerEntries { postings { distributionCode amount } }"""
    [item] = await county.items(await county.issue(), select)
    assert (item["amount"], item["description"]) == ("50.00", "Review of an assessment")
    assert [tuple(line.values()) for line in item["lines"]] == [
        ("40.00", True, False),
        ("10.00", True, False),
        ("50.00", False, True),
    ]
    assert [tuple(posting.values()) for posting in item["ledgerEntries"][0]["postings"]] == [
        ("RECEIVABLE", "50.00"),
        ("FEE_REVENUE", "-40.00"),
        ("STATE_PASS_THROUGH", "-10.00"),
    ]


async def test_a_one_off_charge_with_quantities_gets_the_rates_lines_and_follows_its_demand(county):
    await county.open()
    demand = await county.do(
        "demandCreate", **demand_input(FEE=10), quantities=quantities(PAGES=120)
    )
    bill = await county.generate()
    assert bill["totalAmount"] == "42.50"  # 10 and 30 of copies, with 6.25% on both.
    await county.do("demandUpdate", id=demand["id"], lines=lines(FEE=50))
    assert (await county.bill(bill))["totalAmount"] == "85.00"
    assert by_head((await county.complete(bill))["dues"]) == {"FEE": 80, "SALES_TAX": 5}


@pytest.mark.parametrize(
    ("line", "field"),
    [
        ({"distributionCode": "RECEIVABLE"}, "distributionCode"),
        ({"characteristics": [{"type": "COLOUR", "value": "x"}]}, "characteristics.0.type"),
        ({"characteristics": [{"type": "DEPARTMENT", "value": "x"}]}, "characteristics.0.value"),
    ],
)
async def test_a_lines_codes_must_be_the_tenants(county, line, field):
    await county.open()
    input = demand_input(FEE=1) | {"lines": [lines(FEE=1)[0] | line]}
    assert await county.refused("demandCreate", **input) == ("INVALID_INPUT", f"lines.0.{field}")


async def test_demands_dated_in_the_future_are_instalments(county):
    await county.open()
    for day, amount in (("2026-07-01", 250), ("2026-08-01", 150), ("2026-10-01", 1000)):
        await county.demand(period=(day, day), FEE=amount)
    charged = []
    for day in ("07-01", "08-01", "09-01", "10-01"):
        await county.advance(f"2026-{day}T16:00:00Z")
        charged.append((await county.issue())["currentAmount"])
    assert charged == ["250.00", "150.00", "0.00", "1000.00"]


@pytest.mark.parametrize("deleted", [0, 1, 2])
async def test_a_deleted_period_is_billed_next_time(county, deleted):
    await county.open()
    await county.obligation(
        "PROPERTY", starts="2025-10-01", quantities=quantities(ASSESSED_VALUE=1000)
    )
    bill = await county.generate()
    items = await county.items(bill)
    await county.do("billItemDelete", ids=ids(items[deleted]))
    await county.complete(bill)
    [again] = await county.items(await county.generate())
    assert again | {"id": None} == items[deleted] | {"id": None}


async def test_a_waiting_amendment_is_consumed_by_the_next_rated_period(county):
    await county.open()
    await county.house()
    await county.issue()
    await county.pay("259.10")
    input = {
        "service": "PROPERTY",
        "consumerCode": "C1",
        "reason": "DCB_CORRECTION",
        "lines": lines(PROPERTY_TAX=-9),
    }
    documents = evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER")
    amendment = await county.do("amendmentCreate", documents=documents, **input)
    await (await county.as_role("APPROVER")).do("amendmentApprove", id=amendment["id"])
    await county.advance("2026-10-01T16:00:00Z")
    bill = await county.issue()
    assert bill["totalAmount"] == "250.20"  # The third quarter has 92 days.
    [rebill] = await county.do(
        "billItemRebill", ids=ids(*await county.items(bill)), reason="WRONG_RATE"
    )
    assert rebill["amount"] == "250.20"


async def test_a_demand_shows_the_quantities_that_it_was_given(county):
    await county.do("accountCreate", number="Q", name="Q", mailingAddress="1 Main St")
    await county.do("obligationCreate", accountNumber="Q", service="FEES", consumerCode="Q")
    given = [{"code": "PAGES", "value": "2.5"}]
    fee = demand_input("Q", FEE=1)
    assert await county.do("demandCreate", "quantities { code value }", **fee) == {
        "quantities": None
    }
    demand = await county.do("demandCreate", "quantities { code value }", **fee, quantities=given)
    assert demand == {"quantities": given}
