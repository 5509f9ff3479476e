"""Bill runs, carried out by real workers."""

import asyncio

import pytest

from benchmarks import killed_worker
from billing.bills import completion
from billing.ledger.verify import verify
from billing.runs import chunks
from tests.conftest import serving
from tests.support.api import summary
from tests.support.bill_runs import RUN, run
from tests.support.county import County, ids, quantities
from tests.support.processes import duebook


@pytest.fixture(scope="module")
async def busy(new_database):
    async with serving(await new_database(migrated=True), jobs=True) as running:
        yield running


@pytest.fixture
async def office(busy, monkeypatch):
    """Five accounts, A0 to A4, which owe fees of 10 to 50. A chunk holds two."""
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 2)
    county = County.of(await busy.tenant("county", "2026-07-15T16:00:00Z"))
    for n in range(5):
        await county.open(f"A{n}")
        await county.demand(f"A{n}", FEE=10 * (n + 1))
    yield county
    assert await verify(busy.database, county.tenant) == []


def counts(finished):
    return finished["accountCount"], finished["billedCount"], finished["errorCount"]


def exceptions(finished):
    return {e["account"]["number"]: e["error"]["code"] for e in finished["exceptions"]["nodes"]}


async def statuses(county):
    bills = (await county.query("{ bills { nodes { status } } }"))["nodes"]
    return sorted(bill["status"] for bill in bills)


READY = "READY_FOR_PAYMENT"


async def test_a_run_bills_each_account_of_its_cycle_once_in_a_window(office):
    await office.configure(append='[cycles.LATE]\nname = "Late"\nday = 20')
    await office.open("ELSEWHERE", cycle="LATE")
    await office.demand("ELSEWHERE", FEE=1)
    await office.open("IDLE")
    first = await run(office)
    assert (counts(first), first["doneCount"]) == ((6, 5, 0), 6)
    await office.demand("A0", FEE=1)
    assert counts(await run(office)) == (1, 0, 0)
    assert await statuses(office) == [READY] * 5
    assert [(await office.standing(f"A{n}"))[0] for n in range(5)] == [10, 20, 30, 40, 50]


async def test_runs_at_once_bill_nobody_twice(office):
    finished = await asyncio.gather(*(run(office) for _ in range(3)))
    assert sum(each["billedCount"] for each in finished) == 5
    assert await statuses(office) == [READY] * 5


async def test_a_failing_account_is_skipped_and_tried_again(office, monkeypatch):
    homeless = await office.account("id", "A0")
    await office.do("accountUpdate", mailingAddress=None, **homeless)
    house = await office.house(None, "A1")
    draft = await office.generate("A2")
    sweep = completion._sweep

    def failing(book, *arguments):
        sweep(book, *arguments)
        assert book.account.number != "A3"

    with monkeypatch.context() as broken:
        broken.setattr(completion, "_sweep", failing)
        monkeypatch.setattr(chunks, "CHUNK_SIZE", 5)
        first = await run(office)
    assert counts(first) == (5, 1, 4)
    assert exceptions(first) == {
        "A0": "ADDRESS_MISSING",
        "A1": "ITEM_IN_ERROR",
        "A2": "BILL_IN_PREPARATION",
        "A3": "INTERNAL_ERROR",
    }
    assert await office.standing("A3") == (0, 0)

    await office.do("accountUpdate", mailingAddress="1 Main St", **homeless)
    await office.revalue(house, 100_000)
    await office.do("billDelete", id=draft["id"])
    assert counts(await run(office)) == (4, 4, 0)
    assert await statuses(office) == [READY] * 5
    assert (await office.account("balance", "A1"))["balance"] == "279.10"


async def test_a_trial_reports_and_can_be_run_again_then_completed_as_it_is(office):
    await office.issue(number="A4")
    await office.demand("A4", FEE=5)
    house = await office.house(50_000, "A0")
    await run(office, complete=False)
    await office.revalue(house, 100_000)
    trial = await run(
        office,
        select="""id totals { service { code } taxHead { code } amount }
            biggestChanges(count: 2) { bill { account { number } } previousAmount change }""",
        complete=False,
    )
    assert [(t["service"]["code"], t["taxHead"]["code"], t["amount"]) for t in trial["totals"]] == [
        ("FEES", "FEE", "105.00"),
        ("PROPERTY", "PROPERTY_TAX", "200.00"),
        ("PROPERTY", "SCHOOL_LEVY", "50.00"),
        ("PROPERTY", "STORMWATER", "9.10"),
    ]
    assert [
        (m["bill"]["account"]["number"], m["previousAmount"], m["change"])
        for m in trial["biggestChanges"]
    ] == [
        ("A0", None, "269.10"),
        ("A4", "50.00", "-45.00"),
    ]
    assert (await statuses(office), await office.standing("A0")) == (
        ["ACTIVE"] * 5 + [READY],
        (0, 0),
    )

    await office.revalue(house, 1)
    assert counts(await run(office, "billRunComplete", id=trial["id"])) == (5, 5, 0)
    assert (await office.account("balance", "A0"))["balance"] == "269.10"


async def test_a_trial_names_the_bills_that_could_not_be_completed_and_can_be_discarded(office):
    await office.do("accountUpdate", mailingAddress=None, **await office.account("id", "A0"))
    trial = await run(office, complete=False)
    assert exceptions(trial) == {"A0": "ADDRESS_MISSING"}
    discarded = await run(office, "billRunDiscard", id=trial["id"])
    assert (counts(discarded), await statuses(office)) == ((5, 5, 0), [])
    assert await office.refused("billRunDiscard", id=discarded["id"]) == ("INVALID_STATE", "id")
    assert counts(await run(office)) == (5, 4, 1)


async def test_billing_again_after_a_mass_cancel_hides_the_cancelled_pairs(office):
    first = await run(office)
    await office.pay(4, "A0")
    await office.issue(1, number="A4")
    cancelled = await run(office, "billRunCancel", id=first["id"], reason="Wrong rate")
    assert (counts(cancelled), exceptions(cancelled)) == ((5, 4, 1), {"A4": "NOT_LATEST_BILL"})

    assert counts(await run(office)) == (4, 4, 0)
    bill = (await office.account("latestBill { id }", "A0"))["latestBill"]
    assert summary(await office.bill(bill)) == [0, -4, 0, 0, 10, 6]
    entries = (await office.bill(bill, "ledgerEntries { nodes { amount hidden } }"))[
        "ledgerEntries"
    ]
    assert [entry["amount"] for entry in entries["nodes"] if not entry["hidden"]] == [
        "-4.00",
        "10.00",
    ]


async def test_mass_reopened_bills_take_in_late_charges_when_the_window_runs_again(office):
    first = await run(office)
    assert counts(await run(office, "billRunReopen", id=first["id"])) == (5, 5, 0)
    assert await statuses(office) == ["ACTIVE"] * 5
    await office.demand("A0", FEE=7)
    again = await run(office)
    assert sorted(ids(*again["bills"]["nodes"])) == sorted(ids(*first["bills"]["nodes"]))
    assert (await statuses(office), await office.standing("A0")) == ([READY] * 5, (17, 0))


async def test_a_run_starts_when_its_window_opens_and_retries_for_a_few_days(office):
    homeless = await office.account("id", "A0")
    await office.do("accountUpdate", mailingAddress=None, **homeless)
    history = "{ billRuns(orderBy: OLDEST_FIRST) { nodes { cutoffDate billedCount errorCount } } }"
    await office.advance("2026-07-31T23:59:00-05:00")
    assert (await office.query(history))["nodes"] == []
    await office.advance("2026-08-02T12:00:00-05:00")
    await office.do("accountUpdate", mailingAddress="1 Main St", **homeless)
    await office.pay(50, "A4")
    await office.advance("2026-09-10T12:00:00-05:00")
    assert [tuple(each.values()) for each in (await office.query(history))["nodes"]] == [
        ("2026-08-01", 4, 1),
        ("2026-08-02", 0, 1),
        ("2026-08-03", 1, 0),
        ("2026-09-01", 4, 0),  # Those who still owe get a statement.
    ]


async def latest_run(county):
    return (await county.query(f"{{ billRuns(first: 1) {{ nodes {{ {RUN} }} }} }}"))["nodes"][0]


async def test_a_retry_completes_nothing_of_a_trial_and_its_bills_go_with_the_trials(office):
    homeless = await office.account("id", "A0")
    await office.do("accountUpdate", mailingAddress=None, **homeless)
    await office.advance("2026-08-01T12:00:00-05:00")
    await run(office, "billRunCancel", id=(await latest_run(office))["id"], reason="Wrong rate")
    trial = await run(office, complete=False)
    await office.do("accountUpdate", mailingAddress="1 Main St", **homeless)
    await office.advance("2026-08-02T12:00:00-05:00")
    assert await statuses(office) == ["ACTIVE"] * 5 + ["CANCELLED"] * 4
    assert counts(await latest_run(office)) == (1, 1, 0)
    assert counts(await run(office, "billRunComplete", id=trial["id"])) == (5, 5, 0)


async def test_a_retry_leaves_alone_a_bill_that_staff_have_reopened(office):
    await office.do("accountUpdate", mailingAddress=None, **await office.account("id", "A0"))
    await office.advance("2026-08-01T12:00:00-05:00")
    bill = (await office.account("latestBill { id }", "A1"))["latestBill"]
    await office.do("billReopen", **bill)
    await office.advance("2026-08-02T12:00:00-05:00")
    assert (await office.bill(bill))["status"] == "ACTIVE"


async def test_a_second_retry_leaves_alone_an_account_that_the_first_one_billed(office):
    for number in ("A0", "A1"):
        await office.do("accountUpdate", mailingAddress=None, **await office.account("id", number))
    await office.advance("2026-08-01T12:00:00-05:00")
    await office.do("accountUpdate", mailingAddress="1 Main St", **await office.account("id", "A1"))
    await office.advance("2026-08-02T12:00:00-05:00")
    bill = (await office.account("latestBill { id }", "A1"))["latestBill"]
    await office.do("billReopen", **bill)
    await office.advance("2026-08-03T12:00:00-05:00")
    assert (await office.bill(bill))["status"] == "ACTIVE"
    assert counts(await latest_run(office)) == (1, 0, 1)


async def test_a_trial_run_again_prices_overridden_quantities_at_the_corrected_rate(office):
    await office.house(50_000, "A0")
    await run(office, complete=False)
    _, item = await office.items(await office.generate("A0"))
    value = quantities(ASSESSED_VALUE=100_000)
    await office.do("billItemOverrideQuantities", ids=ids(item), quantities=value)
    await office.configure(("price = 0.002", "price = 0.001"))
    await run(office)
    # A fee of 10, then 100 of tax, 25 of levy and 9.10 of stormwater.
    assert (await office.account("balance", "A0"))["balance"] == "144.10"


CALENDAR = '[account_types.CALENDAR]\nname = "By the calendar"\ncalendar_bills = true'


@pytest.mark.parametrize("by", ["accountUpdate", "configurationApply"])
async def test_an_account_that_leaves_calendar_bills_gets_its_last_and_joins_its_cycle(office, by):
    await office.configure(append=CALENDAR)
    account = await office.account("id", "A0")
    await office.do("accountUpdate", accountType="CALENDAR", **account)
    await office.advance("2026-08-15T12:00:00-05:00")
    await office.demand("A0", FEE=7)
    if by == "accountUpdate":
        await office.do("accountUpdate", accountType="BALANCE_FORWARD", **account)
    else:
        await office.configure(("calendar_bills = true", 'cycle = "MONTHLY"'))
    assert exceptions(await run(office)) == {}
    await office.advance("2026-09-15T12:00:00-05:00")
    assert await office.standing("A0") == (17, 0)
    await office.demand("A0", FEE=3)
    await office.advance("2026-10-15T12:00:00-05:00")
    assert await office.standing("A0") == (20, 0)
    assert "ACTIVE" not in await statuses(office)


async def test_a_run_needs_a_cycle_with_an_open_window_and_a_dry_run_queues_nothing(office, busy):
    windows = "[{ starts_on = 2026-08-01, ends_on = 2026-08-03 }]"
    await office.configure(append=f'[cycles.ONCE]\nname = "Once"\nwindows = {windows}')
    assert await office.refused("billRunStart", cycle="NEVER") == ("INVALID_INPUT", "cycle")
    assert await office.refused("billRunStart", cycle="ONCE") == ("INVALID_STATE", "cycle")
    await office.do("billRunStart", cycle="MONTHLY", dry_run=True)
    queued = "select count(*) from pgqueuer where position(:code in encode(payload, 'escape')) > 0"
    assert await busy.database.value(queued, code=office.tenant) == 0


async def test_the_command_does_the_work_itself_and_exits_with_1_on_an_exception(own_server):
    county = County.of(await own_server.tenant("county"))
    for number, address in (("A0", "1 Main St"), ("A1", None)):
        await county.open(number, mailingAddress=address)
        await county.demand(number, FEE=10)
    result = duebook(
        "bill-run", "MONTHLY", "--tenant", county.tenant, "--database-url", own_server.url
    )
    assert (
        result.stdout == "2 accounts: 1 billed, 1 failed.\nA1: Taxpayer has no mailing address.\n"
    )
    assert result.returncode == 1


@pytest.mark.heavy
async def test_another_worker_finishes_the_run_of_one_killed_in_mid_chunk(new_database):
    found, _, _ = await killed_worker.drill(await new_database(), 900)
    assert found == killed_worker.expected(900)
