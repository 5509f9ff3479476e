"""Scheduled work on the real clock, and the queue that carries it."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from billing import schedule
from billing.core import session as sessions
from billing.late_fees import assessment
from billing.ledger.verify import verify
from duebook.jobs import lanes
from duebook.settings import WorkerOptions
from duebook.worker import JobKind, Lane, working
from models.db.jobs import enqueue
from tests.support.facility import OTHER_SITE, SITE, Facility, manifest
from tests.support.uploads import counts, table, upload
from tests.support.waiting import until


@pytest.fixture
def set_time(monkeypatch):
    def set_time(text):
        monkeypatch.setattr(
            sessions, "real_time", lambda: datetime.fromisoformat(text).astimezone(UTC)
        )

    set_time("2021-06-04T12:00:00Z")
    return set_time


@pytest.fixture
async def live(own_server, set_time):
    epa = await Facility.of(await own_server.tenant("emanifest", clock=None))
    await epa.do("accountCreate", number=OTHER_SITE, name="Other")
    await epa.fifty_four(OTHER_SITE)
    await epa.fifty_four()
    # June's bill is issued on time, and then the worker stops.
    set_time("2021-07-01T12:00:00Z")
    await schedule.catch_up_tenant(own_server.database, {"tenant": epa.tenant})
    yield epa
    assert await verify(own_server.database) == []


async def totals(epa, site=SITE):
    bills = (await epa.account("bills { nodes { totalAmount billDate } }", site))["bills"]["nodes"]
    return [(bill["billDate"], bill["totalAmount"]) for bill in reversed(bills) if bill["billDate"]]


THREE_MONTHS = [("2021-07-01", "54.00"), ("2021-08-01", "69.05"), ("2021-09-01", "84.09")]


async def test_a_worker_catches_up_after_downtime_in_order(own_server, live, set_time):
    set_time("2021-09-20T12:00:00Z")
    async with working(own_server.url, lanes(WorkerOptions())):
        await until(lambda: totals(live), THREE_MONTHS)


async def test_work_run_twice_or_by_several_workers_at_once_is_done_once(
    own_server, live, set_time
):
    set_time("2021-09-20T12:00:00Z")
    job = {"tenant": live.tenant}
    for _ in range(2):
        await asyncio.gather(
            *(schedule.catch_up_tenant(own_server.database, job) for _ in range(4))
        )
        assert await totals(live) == THREE_MONTHS


async def test_a_manifest_never_lands_on_a_bill_that_the_worker_is_late_to_issue(live, set_time):
    set_time("2021-08-01T00:00:01-04:00")
    await live.do("manifestRecord", **manifest())
    assert await totals(live) == THREE_MONTHS[:2]
    assert (await live.month("08/2021"))["totalAmount"] == "20.00"


@pytest.mark.parametrize(
    ("day", "left"), [("07-31", "0.00"), ("08-01", "15.05"), ("09-20", "30.09")]
)
async def test_a_payment_meets_the_fees_that_the_worker_is_late_to_charge(
    own_server, live, set_time, day, left
):
    set_time(f"2021-{day}T12:00:00Z")
    await live.pay(54, SITE)
    await schedule.catch_up_tenant(own_server.database, {"tenant": live.tenant})
    assert await live.account("balance", SITE) == {"balance": left}


async def test_calendar_bills_that_are_issued_late_get_their_time_to_pay(own_server, set_time):
    epa = await Facility.of(await own_server.tenant("emanifest", clock=None))
    await epa.fifty_four()
    seen = []
    for day in ("09-20", "10-31", "11-01"):
        set_time(f"2021-{day}T12:00:00Z")
        await schedule.catch_up_tenant(own_server.database, {"tenant": epa.tenant})
        seen.append((await epa.account("balance", SITE))["balance"])
    assert (await epa.month("06/2021"))["dueDate"] == "2021-10-31"
    assert seen == ["54.00", "54.00", "69.05"]


async def test_a_late_worker_charges_no_fee_on_what_was_added_since(own_server, set_time):
    city = await own_server.tenant(clock=None)
    await city.configure(
        append="[late_fees]\ninterest = [{ starts_on = 2020-01-01, percent = 12 }]"
    )
    set_time("2026-07-01T12:00:00Z")
    bill = await city.billed(WS_CHARGE=1000)
    set_time("2026-07-20T12:00:00Z")
    raised = {"adjustmentType": "INCREASE", "amountType": "CURRENT", "amount": "500"}
    await city.do("billRevise", id=bill["id"], **raised)
    await schedule.catch_up_tenant(own_server.database, {"tenant": city.tenant})
    assert await city.standing() == (1510, 0)


@pytest.fixture
def failing_fees(monkeypatch):
    """Assessing the first facility's fees fails, after it has changed the account."""
    assess = assessment._assess

    def failing(book, *arguments):
        assess(book, *arguments)
        assert book.account.number != SITE

    @contextmanager
    def broken():
        with monkeypatch.context() as patch:
            patch.setattr(assessment, "_assess", failing)
            yield

    return broken


async def test_an_account_that_fails_holds_up_no_other(own_server, live, set_time, failing_fees):
    set_time("2021-09-20T12:00:00Z")
    with failing_fees():
        await schedule.catch_up_tenant(own_server.database, {"tenant": live.tenant})
    assert (await totals(live), await totals(live, OTHER_SITE)) == (THREE_MONTHS[:1], THREE_MONTHS)
    await schedule.catch_up_tenant(own_server.database, {"tenant": live.tenant})
    assert await totals(live) == THREE_MONTHS


async def test_overdue_work_that_fails_bars_no_payment(live, set_time, failing_fees):
    set_time("2021-09-20T12:00:00Z")
    rows = (f"{site},20,ACH,R-{site}" for site in (SITE, OTHER_SITE))
    file = table(*rows, header="account_number,amount,method,reference")
    with failing_fees():
        assert counts(await upload(live, file, "payments")) == {"applied": 2}
        await live.pay(4, SITE)
    # June's bill was issued before the first fee failed. The other facility owed 84.09.
    assert (await totals(live), await totals(live, OTHER_SITE)) == (THREE_MONTHS[:1], THREE_MONTHS)
    assert await live.standing(SITE) == (30, 0)
    assert await live.standing(OTHER_SITE) == (Decimal("64.09"), 0)


async def test_the_warnings_of_overdue_work_are_not_the_callers(own_server, set_time):
    city = await own_server.tenant(clock=None)
    await city.configure(
        ("due_days = 15", "due_days = 15\ncalendar_bills = true"),
        ("[billing]", '[billing]\nfreeze = "AT_WILL"'),
    )
    set_time("2026-07-01T12:00:00Z")
    await city.demand(WS_CHARGE=100)
    approver = await city.as_role("APPROVER")
    await approver.do("amendmentApprove", id=(await city.amend(WS_CHARGE=-10))["id"])
    bill = await city.do("billGenerate", "id billItems { nodes { id } }", accountNumber="C1")
    await city.do("billFreeze", id=bill["id"])
    [item] = bill["billItems"]["nodes"]
    await city.do("billItemCancel", ids=[item["id"]], reason="BILLED_IN_ERROR", freeze=False)
    set_time("2026-08-01T12:00:00Z")
    paid = await city.attempt("paymentCreate", accountNumber="C1", amount="5", method="CASH")
    assert (paid["warnings"], await city.standing()) == ([], (-5, 5))


async def test_a_job_commits_with_its_transaction_and_is_retried_until_it_succeeds(own_server):
    seen = []

    async def flaky(database, payload):
        seen.append(payload["n"])
        assert len(seen) > 1

    for n, commit in ((1, False), (2, True)):
        async with own_server.database.transaction() as db:
            await enqueue(db, "flaky", [{"n": n}] * 2, once=True)
            await enqueue(db, "flaky", [{"n": 3}], delay=timedelta(hours=1), once=True)
            if commit:
                await db.commit()
    async with working(own_server.url, [Lane(2, [JobKind("flaky", flaky)])]):
        await until(lambda: own_server.database.value("select count(*) from pgqueuer"), 1)
    assert seen == [2, 2]
