"""Ageing, and demand, collection and balance. Every figure was worked out by hand."""

from decimal import Decimal

import pytest

from gateways.exports import report_routes
from tests.support.api import JUNE, MAY, Api
from tests.support.downloads import columns, download, get, table

AGEING = """query ($input: AgeingInput!) { ageing(input: $input) {
    asOf bands { name fromDays toDays } totals { amounts total }
    lines { taxHead { code } amounts } largestDebtors { account { number } total } } }"""
FIGURES = "demand collection cleared balance"
COLLECTION = f"""query ($input: DemandCollectionBalanceInput!) {{
    demandCollectionBalance(input: $input) {{
        lines {{ taxHead {{ code }} {FIGURES} }} totals {{ {FIGURES} }} }} }}"""
FILES = ("ageing", "ageing-by-account", "demand-collection-balance")


def numbers(values):
    return [Decimal(value) for value in values]


async def aged(api, **input):
    report = await api.query(AGEING, input=input)
    return {line["taxHead"]["code"]: numbers(line["amounts"]) for line in report["lines"]}


async def collected(api, **input):
    report = await api.query(COLLECTION, input=input)
    return {line.pop("taxHead")["code"]: numbers(line.values()) for line in report["lines"]}


@pytest.fixture
async def town(city):
    """On 1 October. Bills are due 15 days after they are issued."""
    await city.billed("A", WS_CHARGE=100, WS_WATER_CESS=10)  # Due 16 July: 77 days ago.
    await city.pay(30, "A")  # WS_CHARGE is paid first.
    await city.billed("PAID", WS_CHARGE=40)
    await city.pay(55, "PAID")  # 15 stays as credit.
    await city.advance("2026-09-01T10:00:00+05:30")
    await city.billed("A", MAY, WS_CHARGE=200)  # Due 16 September: 15 days ago.
    await city.do("obligationCreate", accountNumber="A", service="SW", consumerCode="A")
    await city.advance("2026-10-01T10:00:00+05:30")
    await city.billed("A", JUNE, SW_CHARGE=7)
    await city.billed("=B", JUNE, SW_CHARGE=500)
    await city.demand("UNBILLED", WS_CHARGE=9000)
    cancelled = await city.billed("CANCELLED", WS_CHARGE=8000)
    await city.do("billCancel", id=cancelled["id"], reason="Mistake")
    return city


async def test_a_debt_ages_from_the_due_date_of_the_bill_that_first_asked_for_it(town):
    assert await aged(town) == {
        "SW_CHARGE": [507, 0, 0, 0, 0],
        "WS_CHARGE": [0, 200, 0, 70, 0],
        "WS_WATER_CESS": [0, 0, 0, 10, 0],
    }
    report = await town.query(AGEING, input={})
    assert report["totals"] == {
        "amounts": ["507.00", "200.00", "0.00", "80.00", "0.00"],
        "total": "787.00",
    }
    assert [(row["account"]["number"], row["total"]) for row in report["largestDebtors"]] == [
        ("=B", "500.00"),
        ("A", "287.00"),
    ]
    books = await town.query("{ trialBalance { lines { distributionCode balance } } }")
    assert {"distributionCode": "RECEIVABLE", "balance": "772.00"} in books["lines"]  # Less 15.
    assert await aged(town, service="SW", accountNumber="A") == {"SW_CHARGE": [7, 0, 0, 0, 0]}

    by_head = table(await download(town, "/reports/ageing.csv", service="WS", bands="15"))
    assert by_head[0] | {"tax_head_name": ""} == {
        "as_of": "2026-10-01",
        "service": "WS",
        "tax_head": "WS_CHARGE",
        "tax_head_name": "",
        "not_overdue": "0.00",
        "1_to_15_days": "200.00",
        "over_15_days": "70.00",
        "total": "270.00",
        "unbilled": "17000.00",  # 9,000 that nobody fetched, and 8,000 whose bill was cancelled.
    }
    by_account = await download(town, "/reports/ageing-by-account.csv")
    assert columns(by_account, "account_number", "not_overdue", "61_to_90_days", "total") == [
        ("'=B", "500.00", "0.00", "500.00"),
        ("A", "7.00", "80.00", "287.00"),
    ]


async def test_a_band_changes_at_the_tenants_midnight_after_its_last_day(city):
    await city.billed(WS_CHARGE=1)  # Due on 16 July.
    for moment, band in (
        ("07-16T23:59", 0),
        ("07-17T00:00", 1),
        ("08-15T23:59", 1),
        ("08-16T00:00", 2),
        ("10-14T23:59", 3),
        ("10-15T00:00", 4),
    ):
        await city.advance(f"2026-{moment}:00+05:30")
        assert (await aged(city))["WS_CHARGE"].index(1) == band, moment
    assert (await city.query(AGEING, input={"bands": [7]}))["bands"] == [
        {"name": "Not overdue", "fromDays": None, "toDays": 0},
        {"name": "1 to 7 days", "fromDays": 1, "toDays": 7},
        {"name": "Over 7 days", "fromDays": 8, "toDays": None},
    ]


async def test_demand_less_collection_is_the_balance_by_service_and_head(town):
    assert await collected(town) == {
        "SW_CHARGE": [507, 0, 0, 507],
        "WS_CHARGE": [340, 70, 0, 270],
        "WS_WATER_CESS": [10, 0, 0, 10],
    }
    totals = (await town.query(COLLECTION, input={}))["totals"]
    assert numbers(totals.values()) == [857, 70, 0, 787]
    assert await collected(town, periodFrom="2026-05-01", periodTo="2026-05-01") == {
        "WS_CHARGE": [200, 0, 0, 200]
    }
    content = await download(town, "/reports/demand-collection-balance.csv", periodTo="2026-04-30")
    assert columns(content, "tax_head", *FIGURES.split()) == [
        ("WS_CHARGE", "140.00", "70.00", "0.00", "70.00"),
        ("WS_WATER_CESS", "10.00", "0.00", "0.00", "10.00"),
    ]


async def test_only_money_that_was_paid_and_kept_counts_as_collection(city):
    bill = await city.billed("LOST", WS_CHARGE=100)
    await city.pay(30, "LOST")
    await city.do("billWriteOff", id=bill["id"], reason="Gone away")
    assert await collected(city) == {"WS_CHARGE": [100, 30, 70, 0]}

    await city.billed(WS_CHARGE=100, WS_TIME_ADHOC_REBATE=-10)
    payment = await city.pay(95)
    await city.do("refundCreate", accountNumber="C1", amount="5", method="CASH", reason="Over")
    assert await collected(city, accountNumber="C1") == {
        "WS_CHARGE": [100, 100, 0, 0],
        "WS_TIME_ADHOC_REBATE": [-10, -10, 0, 0],
    }
    await city.do("paymentDishonour", id=payment["id"], reason="Bounced")
    totals = (await city.query(COLLECTION, input={"accountNumber": "C1"}))["totals"]
    assert numbers(totals.values()) == [95, 0, 0, 95]  # The refund is owed too.
    assert (await city.query(AGEING, input={}))["totals"]["total"] == "95.00"


async def test_a_report_adds_up_only_what_its_caller_may_see(town, tenant):
    sewerage = await town.as_role("SW_CEMP")
    assert await aged(sewerage) == {"SW_CHARGE": [507, 0, 0, 0, 0]}
    assert await collected(sewerage) == {"SW_CHARGE": [507, 0, 0, 507]}
    assert await aged(sewerage, service="WS") == await collected(sewerage, service="WS") == {}
    customer = await town.as_role("CUSTOMER", accounts=["=B"])
    for api, totals in (
        (sewerage, [["507.00"], ["500.00", "7.00"], ["507.00"]]),
        (customer, [["500.00"]] * 3),
        (await tenant(), [[]] * 3),
    ):
        found = [table(await download(api, f"/reports/{name}.csv")) for name in FILES]
        assert [[row.get("total") or row["balance"] for row in rows] for rows in found] == totals
    hidden, absent = [
        await get(customer, "/reports/ageing.csv", accountNumber=number) for number in ("A", "Z")
    ]
    assert (hidden.status_code, hidden.json()["message"]) == (404, absent.json()["message"])
    assert (await get(Api(town.http), "/reports/ageing.csv")).status_code == 401


async def test_a_mistaken_question_is_refused_by_name(city, monkeypatch):
    for name, query, field in (
        ("ageing", "bands=60,30", "bands"),
        ("ageing", "bands=0", "bands"),
        ("ageing", "bands=soon", "bands"),
        ("ageing", "service=GAS", "service"),
        ("ageing", "service=WS&service=SW", "service"),
        ("ageing", "accountNumber=%00", "accountNumber"),
        ("ageing", "asOf=yesterday", "asOf"),
        ("demand-collection-balance", "periodFrom=01/02/2026", "periodFrom"),
        ("demand-collection-balance", "periodFrom=2026-02-01&periodTo=2026-01-01", "periodTo"),
    ):
        response = await city.http.get(f"/reports/{name}.csv?{query}", headers=city.headers)
        assert (response.status_code, response.json()["message"].split(":")[0]) == (400, field)
    response = await city.send(AGEING, input={"bands": [30, 30]})
    assert response["errors"][0]["message"].startswith("input.bands: Each number")

    await city.billed(WS_CHARGE=1)
    monkeypatch.setattr(report_routes, "MAX_ACCOUNTS", 0)
    assert (await get(city, "/reports/ageing-by-account.csv")).json()["code"] == "REPORT_TOO_LARGE"
