"""Promise 8: reports tie to the ledger on any day."""

import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from models.db import backup
from models.db.database import STATEMENTS
from tests.conftest import serving
from tests.released import story
from tests.support.api import demand_input, error_code, lines
from tests.support.downloads import columns, download, get

START = date(2025, 8, 10)
JULY, AUGUST = ("2025-07-01", "2025-07-31"), ("2025-08-01", "2025-08-31")
LATE_FEES = """[late_fees]
interest = [{ starts_on = 2020-01-01, percent = 12 }]
flat_fee = 15
penalty_percent = 6
penalty_month = 4
collections_month = 4"""
AGEING = """query ($input: AgeingInput!) { ageing(input: $input) {
    asOf credit unbilled totals { amounts total } } }"""
COLLECTION = """query ($input: DemandCollectionBalanceInput!) {
    demandCollectionBalance(input: $input) {
        unbilled totals { demand collection cleared balance } } }"""
BOOKS = """query ($day: Date!) {
    trialBalance(asOf: $day) { lines { distributionCode balance } }
    accounts { nodes { balanceOn(date: $day) } } }"""


@pytest.fixture
async def town(tenant):
    return await tenant(clock=f"{START}T10:00:00+05:30")


async def go_to(api, day):
    await api.advance(f"{day}T10:00:00+05:30")


async def aged(api, **input):
    """The bands, the credit and what is unbilled."""
    report = await api.query(AGEING, input=input)
    credit = report["credit"] and Decimal(report["credit"])
    return list(map(Decimal, report["totals"]["amounts"])), credit, Decimal(report["unbilled"])


async def collected(api, **input):
    """Demand, collection, cleared, balance, and then what is unbilled."""
    report = await api.query(COLLECTION, input=input)
    return [*map(Decimal, report["totals"].values()), Decimal(report["unbilled"])]


async def check_tie(api, day):
    bands, credit, _ = await aged(api, asOf=str(day))
    books = await api.query(BOOKS, day=str(day))
    codes = {line["distributionCode"]: line["balance"] for line in books["trialBalance"]["lines"]}
    balances = sum(Decimal(account["balanceOn"]) for account in books["accounts"]["nodes"])
    assert sum(bands) - credit == balances == Decimal(codes.get("RECEIVABLE", 0)), day
    assert (await collected(api, asOf=str(day)))[3] == sum(bands), day
    assert credit >= 0, day


async def test_both_reports_and_the_balance_answer_for_the_end_of_last_month(town):
    await town.billed(period=JULY, WS_CHARGE=100)  # Due on 25 August.
    await town.billed("C2", JULY, WS_CHARGE=40)
    await town.pay(55, "C2")
    await go_to(town, "2025-08-31")
    await town.pay(30)
    await go_to(town, "2025-09-01")
    await town.pay(70)
    await town.billed("C2", AUGUST, WS_CHARGE=200)
    await go_to(town, "2025-09-20")

    assert await aged(town, asOf="2025-08-09") == ([0, 0, 0, 0, 0], 0, 0)
    assert await aged(town, asOf="2025-08-25") == ([100, 0, 0, 0, 0], 15, 0)
    assert await aged(town, asOf="2025-08-31") == ([0, 70, 0, 0, 0], 15, 0)
    assert await aged(town) == await aged(town, asOf="2025-09-20") == ([0, 185, 0, 0, 0], 0, 0)
    assert await aged(town, asOf="2025-08-31", accountNumber="C1") == ([0, 70, 0, 0, 0], 0, 0)
    assert await collected(town, asOf="2025-08-31") == [140, 70, 0, 70, 0]
    assert await collected(town) == [340, 155, 0, 185, 0]
    assert await town.account('balanceOn(date: "2025-08-31") balance') == {
        "balanceOn": "70.00",
        "balance": "0.00",
    }
    await check_tie(town, "2025-08-31")

    by_head = await download(town, "/reports/ageing.csv", asOf="2025-08-31")
    assert columns(by_head, "as_of", "1_to_30_days") == [("2025-08-31", "70.00")]
    by_account = await get(town, "/reports/ageing-by-account.csv", asOf="2025-08-31")
    assert columns(by_account.content, "account_number", "total") == [("C1", "70.00")]
    assert "2025-08-31.csv" in by_account.headers["content-disposition"]
    register = await download(town, "/reports/demand-collection-balance.csv", asOf="2025-08-31")
    assert columns(register, "demand", "collection") == [("140.00", "70.00")]


async def test_what_is_undone_later_still_counts_on_the_days_before(town):
    await town.billed(period=JULY, WS_CHARGE=100)
    cheque = await town.pay(60, method="CHEQUE", reference="1")
    cancelled = await town.billed("C2", JULY, WS_CHARGE=40)
    await go_to(town, "2025-09-01")
    await town.do("paymentDishonour", id=cheque["id"], reason="Bounced")
    await town.do("billCancel", id=cancelled["id"], reason="Mistake")
    assert await aged(town, asOf="2025-08-31") == ([0, 80, 0, 0, 0], 0, 0)
    assert await collected(town, asOf="2025-08-31") == [140, 60, 0, 80, 0]
    assert await aged(town, asOf="2025-09-01") == ([0, 100, 0, 0, 0], 0, 40)
    assert await collected(town, asOf="2025-09-01") == [100, 0, 0, 100, 40]


async def test_a_refund_is_not_collection(town):
    demand = await town.demand(period=JULY, WS_CHARGE=100)
    await town.fetch()
    await town.pay(100)
    await go_to(town, "2025-08-11")
    await town.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=60))
    await go_to(town, "2025-08-12")
    await town.do("refundCreate", accountNumber="C1", amount="40", method="CASH", reason="Over")
    assert await collected(town) == await collected(town, asOf="2025-08-12") == [60, 60, 0, 0, 0]
    assert await collected(town, asOf="2025-08-10") == [100, 100, 0, 0, 0]
    assert [(await aged(town, asOf=f"2025-08-{day}"))[1] for day in (10, 11, 12)] == [0, 40, 0]


async def test_a_recovery_is_collection_and_not_demand(town):
    bill = await town.billed(period=JULY, WS_CHARGE=100)
    await town.do("billWriteOff", id=bill["id"], reason="Gone away")
    await go_to(town, "2025-09-01")
    await town.pay(70)
    assert await collected(town, asOf="2025-08-31") == [100, 0, 100, 0, 0]
    assert await collected(town) == await collected(town, asOf="2025-09-01") == [100, 70, 30, 0, 0]
    assert await collected(town, periodTo="2025-07-31") == [100, 70, 30, 0, 0]


async def test_a_demand_that_nobody_fetched_shows_as_unbilled_outside_the_totals(town):
    await town.billed("C2", JULY, SW_CHARGE=10)
    await go_to(town, "2025-08-11")
    await town.demand(period=JULY, WS_CHARGE=5000)
    withdrawn = await town.demand("C3", AUGUST, WS_CHARGE=7)
    assert await aged(town) == ([10, 0, 0, 0, 0], 0, 5007)
    assert await collected(town) == [10, 0, 0, 10, 5007]
    assert await collected(town, periodTo="2025-07-31") == [10, 0, 0, 10, 5000]
    heads = "(input: {}) { unbilledLines { taxHead { code } amount } }"
    for report in (
        await town.query(f"{{ ageing{heads} demandCollectionBalance{heads} }}")
    ).values():
        assert report == {
            "unbilledLines": [{"taxHead": {"code": "WS_CHARGE"}, "amount": "5007.00"}]
        }
    for name, billed in (("ageing", "total"), ("demand-collection-balance", "demand")):
        file = await download(town, f"/reports/{name}.csv")
        assert columns(file, "tax_head", billed, "unbilled") == [
            ("SW_CHARGE", "10.00", "0.00"),
            ("WS_CHARGE", "0.00", "5007.00"),
        ]

    await go_to(town, "2025-08-12")
    await town.do("demandCancel", id=withdrawn["id"], reason="Mistake")
    await go_to(town, "2025-08-13")
    bill = await town.fetch()
    await go_to(town, "2025-08-14")
    await town.do("billWriteOff", id=bill["id"], reason="Gone away")
    unbilled = [(await aged(town, asOf=f"2025-08-{day}"))[2] for day in range(10, 15)]
    assert unbilled == [0, 5007, 5000, 0, 0]


async def test_each_line_ages_from_its_own_due_date(town):
    demand = await town.demand(period=JULY, WS_CHARGE=100)
    await town.fetch()  # Due on 25 August.
    await go_to(town, "2025-10-01")
    await town.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=130))
    await town.fetch()
    assert await aged(town) == ([30, 0, 100, 0, 0], 0, 0)
    assert await town.account("pastDue balance") == {"pastDue": "100.00", "balance": "130.00"}


async def test_past_due_starts_after_the_due_date_and_falls_with_a_reduction(town):
    demand = await town.demand(period=JULY, WS_CHARGE=100)
    await town.fetch()

    async def past_due():
        return (await town.account("pastDue"))["pastDue"]

    await go_to(town, "2025-08-25")
    assert await past_due() == "0.00"
    await go_to(town, "2025-08-26")
    await town.billed(period=AUGUST, WS_CHARGE=500)
    assert await past_due() == "100.00"
    await town.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=60))
    assert await past_due() == "60.00"
    await town.pay(600)
    assert await past_due() == "0.00"


async def test_nobody_learns_the_figures_of_a_whole_account_through_one_service(town):
    await town.billed(period=JULY, WS_CHARGE=100)
    await town.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="C1")
    await town.billed(period=JULY, SW_CHARGE=10)
    await town.pay(150)
    await town.demand(period=AUGUST, WS_CHARGE=900)
    await town.billed("C2", JULY, SW_CHARGE=20)
    await town.pay(23, "C2")
    sewerage, customer = (
        await town.as_role("SW_CEMP"),
        await town.as_role("CUSTOMER", accounts=["C2"]),
    )
    nothing = [0, 0, 0, 0, 0]
    for day in ({}, {"asOf": "2025-08-10"}):
        assert await aged(town, **day) == (nothing, 43, 900)
        assert await aged(town, service="SW", **day) == (nothing, None, 0)
        assert await aged(sewerage, **day) == (nothing, None, 0)
        assert await aged(sewerage, accountNumber="C1", **day) == (nothing, None, 0)
        assert await aged(sewerage, accountNumber="C2", **day) == (nothing, 3, 0)
        assert await aged(customer, **day) == (nothing, 3, 0)
        assert await collected(sewerage, **day) == [30, 30, 0, 0, 0]
    for field in ("pastDue", 'balanceOn(date: "2025-08-10")'):
        response = await sewerage.send(f'{{ account(number: "C1") {{ {field} }} }}')
        assert error_code(response) == "FORBIDDEN"


async def test_many_accounts_take_as_many_statements_as_one(town):
    async def statements():
        before = STATEMENTS._value.get()
        await town.query('{ accounts { nodes { pastDue balanceOn(date: "2025-08-10") } } }')
        return STATEMENTS._value.get() - before

    await town.billed(period=JULY, WS_CHARGE=1)
    one = await statements()
    for n in range(5):
        await town.billed(f"D{n}", JULY, WS_CHARGE=1)
    assert await statements() == one


@pytest.mark.parametrize("day", ["9999-12-31", "0001-01-01"])
async def test_a_day_that_cannot_be_meant_is_refused_by_name(town, day):
    for query in (AGEING, COLLECTION):
        response = await town.send(query, input={"asOf": day})
        assert response["errors"][0]["message"].startswith("input.asOf: ")


async def something_happens(api, rng, today, *, back_dated):
    """One thing that staff do. It may be refused."""
    number, amount = rng.choice("ABC"), str(rng.choice([5, 40, 100, 260]))
    seen = await api.account(
        "latestBill { id } payments(first: 2) { nodes { id } } demands(first: 3) { nodes { id } }"
        " bills(first: 3) { nodes { billItems { nodes { id } } } }",
        number,
    )
    bill, account = seen["latestBill"] or {"id": "none"}, {"accountNumber": number}
    items = [item for each in seen["bills"]["nodes"] for item in each["billItems"]["nodes"]]
    payment, demand, item = (
        rng.choice(rows or [{"id": "none"}])
        for rows in (seen["payments"]["nodes"], seen["demands"]["nodes"], items)
    )
    earlier = str(today - timedelta(rng.randrange(12))) if back_dated else None
    correction = {"ids": [item["id"]], "accountingDate": earlier}
    period = (str(date(2025, 4, 1) + timedelta(rng.randrange(120))),) * 2
    new = demand_input(number, period, WS_CHARGE=amount, WS_TIME_ADHOC_REBATE=rng.choice([0, -10]))
    why, cash = {"reason": "Because"}, account | {"amount": amount, "method": "CASH"}
    received = {"receivedOn": earlier} if back_dated == "payments too" else {}
    elsewhere = {"accountNumber": rng.choice("ABC")}  # A transfer keeps its date, so it dates back.
    revision = {"amountType": "CURRENT", "amount": "5", "publicComments": "Because"}
    name, input = rng.choice(
        [
            *[("demandCreate", new), ("billFetch", account)] * 4,
            *[("paymentCreate", cash | received)] * 3,
            ("paymentDishonour", payment | why),
            ("paymentCancel", payment | why),
            *[("paymentTransfer", payment | why | elsewhere)] * bool(received),
            ("refundCreate", cash | why | {"amount": "5"}),
            ("demandUpdate", demand | {"lines": lines(WS_CHARGE=amount)}),
            ("demandCancel", demand | why),
            ("billItemCancel", correction | {"reason": "BILLED_IN_ERROR"}),
            ("billItemCancel", correction | {"reason": "WRONG_AMOUNT"}),
            ("billItemRebill", correction | {"reason": "WRONG_AMOUNT"}),
            (
                "billRevise",
                bill | revision | {"adjustmentType": rng.choice(["INCREASE", "DECREASE"])},
            ),
            ("billCancel", bill | why),
            ("billWriteOff", bill | why),
        ]
    )
    return name, not (await api.attempt(name, "id", **input))["userErrors"]


async def open_accounts(api):
    await api.configure(append=LATE_FEES)
    for number in "ABC":
        await api.billed(number, AUGUST, WS_CHARGE=100)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.heavy
async def test_a_past_day_gives_what_the_reports_gave_on_that_day(town, seed):
    rng, today, then = random.Random(seed), START, {}
    await open_accounts(town)
    for _ in range(25):
        for _ in range(4):
            await something_happens(town, rng, today, back_dated=False)
        bands, credit, _ = await aged(town)
        then[today] = sum(bands), credit, (await collected(town))[:4]
        today += timedelta(rng.choice([1, 3, 20]))
        await go_to(town, today)
    for day, figures in then.items():
        bands, credit, _ = await aged(town, asOf=str(day))
        assert (sum(bands), credit, (await collected(town, asOf=str(day)))[:4]) == figures, day
        await check_tie(town, day)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.heavy
async def test_the_reports_tie_on_every_day_of_a_history_that_was_dated_back(town, seed):
    rng, today = random.Random(seed), START
    await open_accounts(town)
    for _ in range(25):
        for _ in range(4):
            await something_happens(town, rng, today, back_dated="payments too")
        today += timedelta(rng.choice([1, 2, 5]))
        await go_to(town, today)
    for n in range(-12, (today - START).days + 1):
        await check_tie(town, START + timedelta(n))


async def test_the_reports_tie_on_a_database_of_the_first_release(new_database):
    url = await new_database()
    with (story.FOLDER / "0.1.0" / "backup.zip").open("rb") as file:
        await backup.restore(url, file)
    async with serving(url) as server:
        city = await story.admin(server, "municipal")
        assert await aged(city, asOf="2026-07-17") == ([0, Decimal("115.25"), 0, 0, 0], 10, 0)
        for day in ("2026-06-30", "2026-07-01"):
            await check_tie(city, day)
