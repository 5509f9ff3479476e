"""Numbers: dry runs and refusals use none up, and a series can restart or have no gaps."""

import asyncio

import pytest

from billing.bills import completion
from billing.ledger.verify import verify
from billing.runs import chunks
from models.db import backup
from models.db.database import STATEMENTS
from tests.conftest import serving
from tests.support import digit
from tests.support.api import MAY, Api, amendment_input, demand_input
from tests.support.backups import backed_up
from tests.support.bill_runs import run
from tests.support.county import County
from tests.support.uploads import counts, table, upload

ALL = '["bill", "receipt", "refund", "amendment", "credit_note", "debit_note"]'
GAPLESS = f"gapless = {ALL}"
YEARLY = 'restart = { receipt = "TAX_YEAR", bill = "TAX_YEAR" }'
BOTH = f"{GAPLESS}\n{YEARLY}"
EVERY_WAY = pytest.mark.parametrize(
    "options", ["", GAPLESS, YEARLY, BOTH], ids=["plain", "gapless", "yearly", "both"]
)
APRIL_2027 = "2027-04-01T00:00:00+05:30"
PAYMENTS = "account_number,amount,method,reference"


async def document_with(api, options, receipt="RCPT-{tax_year}-{seq:06}"):
    before, _, rest = (await api.document()).partition("[numbers]\n")
    formats = f'bill = "BILL-{{tax_year}}-{{seq:06}}"\nreceipt = "{receipt}"'
    after = rest[rest.index("\n[") :]
    return f"{before}[numbers]\n{formats}\n{options}\n{after}"


async def choose(api, options, **formats):
    await api.do("configurationApply", document=await document_with(api, options, **formats))


async def receipt(api, account="C1", **input):
    return (await api.pay(1, account, **input))["receiptNumber"]


async def receipts(api):
    found = await api.query("{ payments(first: 500) { nodes { receiptNumber } } }")
    return sorted(int(payment["receiptNumber"][-6:]) for payment in found["nodes"])


@EVERY_WAY
async def test_after_five_dry_runs_the_first_receipt_is_number_one(city, options):
    await choose(city, options)
    await city.billed(WS_CHARGE=100)
    assert [await receipt(city, dry_run=True) for _ in range(5)] == ["RCPT-2026-27-000001"] * 5
    assert await receipt(city) == "RCPT-2026-27-000001"
    assert await receipt(city, dry_run=True) == await receipt(city) == "RCPT-2026-27-000002"


@EVERY_WAY
async def test_a_dry_run_shows_the_number_of_every_series_and_leaves_it(city, options):
    await choose(city, options)
    approver = await city.as_role("APPROVER")

    async def twice(api, name, select, **input):
        tried = [await api.do(name, select, dry_run=True, **input) for _ in range(2)]
        assert tried == [await api.do(name, select, **input)] * 2
        return tried[0]

    await city.demand(WS_CHARGE=100)
    bill = await twice(city, "billFetch", "billId number", accountNumber="C1")
    assert bill == {"billId": "1", "number": "BILL-2026-27-000001"}
    for n, (amount, note) in enumerate([(-10, "CN-000001"), (10, "DN-000001")], 1):
        raised = await twice(city, "amendmentCreate", "number", **amendment_input(WS_CHARGE=amount))
        assert raised == {"number": f"AMND-00000{n}"}
        [waiting] = (
            await approver.query("{ amendments(filter: {inbox: true}) { nodes { id } } }")
        )["nodes"]
        approved = await twice(approver, "amendmentApprove", "note { number }", **waiting)
        assert approved == {"note": {"number": note}}
    await city.pay(150)
    refund = {"accountNumber": "C1", "amount": "5", "method": "CASH", "reason": "Paid too much"}
    assert await twice(city, "refundCreate", "number", **refund) == {"number": "RFND-000001"}


@EVERY_WAY
async def test_an_amendment_that_lacks_a_document_uses_no_number(city, options):
    await choose(city, options)
    await city.billed(WS_CHARGE=100)
    lacking = amendment_input(WS_CHARGE=-10) | {"documents": []}
    for _ in range(2):
        assert (await city.refused("amendmentCreate", **lacking))[0] == "DOCUMENT_MISSING"
    assert (await city.amend(WS_CHARGE=-10))["number"] == "AMND-000001"


@EVERY_WAY
async def test_a_digit_payment_whose_second_part_is_refused_uses_no_number(city, options):
    await choose(city, options)
    await city.billed(WS_CHARGE=100)
    await city.billed("C2", PT_TAX=100)
    client = digit.Digit(city)
    body = digit.payment((await client.fetch(), "100"), (await client.fetch("C2", "PT"), "101"))
    await client.refused("payments/_create", {"Payment": body})
    assert await receipt(city) == "RCPT-2026-27-000001"


async def test_a_fetch_that_is_refused_uses_no_bill_id(county):
    await county.open(mailingAddress=None)
    await county.demand(FEE=10)
    await county.refused("billFetch", accountNumber="C1")
    await county.open("C2")
    bill = await county.billed("C2", FEE=10)
    assert (bill["billId"], bill["number"]) == ("1", "2026-0000001")


@EVERY_WAY
async def test_a_dry_run_of_an_upload_and_its_refused_rows_use_no_number(city, options):
    await choose(city, options)
    await city.billed(PT_TAX=100)
    file = table("C1,10,CASH,a", "C1,500,CASH,b", "C1,20,CASH,c", header=PAYMENTS)
    for dry in ({"dry_run": "true"}, {}):
        assert counts(await upload(city, file, "payments", **dry)) == {"applied": 2, "failed": 1}
    await receipt(city)
    assert await receipts(city) == [1, 2, 3]


async def test_a_dry_run_of_demands_leaves_the_note_of_a_waiting_amendment(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    waiting = await city.amend(WS_CHARGE=-40)
    await (await city.as_role("APPROVER")).do("amendmentApprove", id=waiting["id"])
    file = table("WS,C1,2026-05-01,2026-05-31,WS_CHARGE,90")
    assert counts(await upload(city, file, dry_run="true")) == {"applied": 1}
    await city.do("demandCreate", dry_run=True, **demand_input(period=MAY, WS_CHARGE=90))
    await upload(city, file)
    found = await city.node(waiting["id"], "Amendment", "note { number }")
    assert found == {"note": {"number": "CN-000001"}}


@EVERY_WAY
@pytest.mark.heavy
async def test_payments_and_dry_runs_at_once_leave_no_number_out(city, options):
    await choose(city, options)
    for n in range(8):
        await city.billed(f"C{n}", WS_CHARGE=100)
    await asyncio.gather(*(receipt(city, f"C{n % 8}", dry_run=n % 3 == 0) for n in range(30)))
    if "gapless" in options:
        assert await receipts(city) == list(range(1, 21))
    for _ in range(10):
        await receipt(city)
    assert await receipts(city) == list(range(1, 31))


async def test_only_a_series_without_gaps_has_a_counter_row(own_server):
    plain, yearly, gapless = [await own_server.tenant() for _ in range(3)]
    await choose(yearly, YEARLY)
    for api in (plain, yearly):
        await api.billed(WS_CHARGE=100)
        await receipt(api)
    assert await own_server.database.column("select last from number_counter") == []
    await choose(gapless, 'gapless = ["receipt"]')
    await gapless.billed(WS_CHARGE=100)
    await receipt(gapless)
    assert await own_server.database.column("select last from number_counter") == [1]

    async def statements(api):
        before = STATEMENTS._value.get()
        await receipt(api)
        return STATEMENTS._value.get() - before

    assert await statements(plain) == await statements(gapless) - 3


@pytest.mark.parametrize("options", [YEARLY, BOTH], ids=["yearly", "both"])
async def test_a_series_restarts_on_the_first_day_of_the_tax_year(city, options):
    await choose(city, options)
    await city.billed(WS_CHARGE=100)
    await receipt(city)
    await city.advance("2027-03-31T23:59:59+05:30")
    assert await receipt(city) == "RCPT-2026-27-000002"
    await city.advance(APRIL_2027)
    assert await receipt(city, dry_run=True) == "RCPT-2027-28-000001"
    assert [await receipt(city), await receipt(city)] == [f"RCPT-2027-28-00000{n}" for n in (1, 2)]
    bill = await city.fetch()
    assert (bill["billId"], bill["number"]) == ("2", "BILL-2027-28-000001")


async def test_a_series_restarts_at_the_tenants_own_new_year(city):
    await choose(city, 'restart = { receipt = "YEAR" }', receipt="R{year}/{seq}")
    await city.billed(WS_CHARGE=100)
    await city.advance("2026-12-31T18:29:59Z")
    assert [await receipt(city), await receipt(city)] == ["R2026/1", "R2026/2"]
    await city.advance("2026-12-31T18:30:00Z")
    assert await receipt(city) == "R2027/1"


async def test_services_with_other_tax_years_count_apart(city):
    await choose(city, YEARLY)
    document = await city.document()
    before, _, rest = document.partition("[services.PT]")
    rest = rest.replace('tax_year_starts = "04-01"', 'tax_year_starts = "01-01"', 1)
    await city.do("configurationApply", document=f"{before}[services.PT]{rest}")
    await city.billed(WS_CHARGE=100)
    await city.billed("C2", PT_TAX=100)
    assert [await receipt(city, account) for account in ("C1", "C2", "C1")] == [
        "RCPT-2026-27-000001",
        "RCPT-2026-000001",
        "RCPT-2026-27-000002",
    ]


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ('restart = { refund = "YEAR" }', "numbers.refund: It restarts each YEAR"),
        ('restart = { receipt = "YEAR" }', "numbers.receipt: It restarts each YEAR"),
        ('restart = { receipt = "MONTH" }', "numbers.restart.receipt:"),
        ('restart = { invoice = "YEAR" }', "numbers.restart.invoice:"),
        ('gapless = ["bill_serial"]', "numbers.gapless.0:"),
        ("gapless = true", "numbers.gapless:"),
    ],
)
async def test_options_that_would_repeat_numbers_or_name_nothing_are_mistakes(city, options, key):
    payload = await city.attempt("configurationApply", document=await document_with(city, options))
    [error] = payload["userErrors"]
    assert (error["code"], error["message"][: len(key)]) == ("INVALID_CONFIGURATION", key)


async def test_within_a_year_no_change_of_options_repeats_or_skips_a_number(city):
    await city.billed(WS_CHARGE=100)
    ways = ["", GAPLESS, BOTH, YEARLY, "", BOTH, "", YEARLY, BOTH, GAPLESS, YEARLY, GAPLESS, ""]
    for n, options in enumerate(ways, 1):
        other = await document_with(city, ways[n % len(ways)])
        await city.do("configurationApply", document=other, dry_run=True)
        await choose(city, options)
        assert await receipt(city) == f"RCPT-2026-27-{n:06}"
        await receipt(city, dry_run=True)


async def test_a_restart_begins_with_the_next_year_and_its_end_passes_every_year(city):
    await city.billed(WS_CHARGE=100)
    await city.advance("2027-02-01T10:00:00+05:30")
    await receipt(city)
    await receipt(city)
    await choose(city, YEARLY)
    assert await receipt(city) == "RCPT-2026-27-000003"
    await city.advance(APRIL_2027)
    assert await receipt(city) == "RCPT-2027-28-000001"
    await choose(city, "")
    assert await receipt(city) == "RCPT-2027-28-000004"


@pytest.mark.parametrize("options", ["", GAPLESS], ids=["plain", "gapless"])
async def test_a_number_that_a_former_format_wrote_is_passed_over(city, options):
    await city.billed(WS_CHARGE=100)
    await choose(city, options, receipt="R1{seq}")
    assert [await receipt(city), await receipt(city)] == ["R11", "R12"]
    await choose(city, options, receipt="R{seq}")
    assert [await receipt(city) for _ in range(9)] == [f"R{n}" for n in (*range(3, 11), 13)]


@pytest.mark.parametrize("options", ["", 'gapless = ["bill"]\nrestart = { bill = "YEAR" }'])
async def test_a_run_with_an_account_that_fails_leaves_no_gap(new_database, monkeypatch, options):
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 4)
    sweep = completion._sweep

    def failing(book, *arguments):
        if book.account.number == "A2":
            raise RuntimeError("After its number was drawn.")
        return sweep(book, *arguments)

    monkeypatch.setattr(completion, "_sweep", failing)
    async with serving(await new_database(migrated=True), jobs=True) as server:
        county = County.of(await server.tenant("county", "2026-07-15T16:00:00Z"))
        await county.configure(("[numbers]\n", f"[numbers]\n{options}\n"))
        for n in range(10):
            await county.open(f"A{n}")
            await county.demand(f"A{n}", FEE=10)
        assert (await run(county))["billedCount"] == 9
        monkeypatch.setattr(completion, "_sweep", sweep)
        await county.fetch("A2")
        bills = (await county.query("{ bills { nodes { billId number } } }"))["nodes"]
        assert sorted(bill["number"] for bill in bills) == [f"2026-{n:07}" for n in range(1, 11)]
        assert sorted(int(bill["billId"]) for bill in bills) == list(range(1, 11))
        assert await verify(server.database) == []


@pytest.mark.parametrize(("skip", "next_one"), [(0, 2), (1000, 1002)])
@pytest.mark.heavy
async def test_a_restore_goes_on_with_every_kind_of_series(
    own_server, new_database, skip, next_one
):
    tenants = [await own_server.tenant() for _ in range(4)]
    for api, options in zip(tenants, ["", GAPLESS, YEARLY, BOTH], strict=True):
        await choose(api, options)
        await api.billed(WS_CHARGE=100)
        await receipt(api)
    if not skip:
        for api in tenants:
            await receipt(api, dry_run=True)
    url = await new_database()
    await backup.restore(url, await backed_up(own_server), skip)
    async with serving(url) as server:
        for api in tenants:
            assert await receipt(Api(server.http, api.token)) == f"RCPT-2026-27-{next_one:06}"


@pytest.mark.heavy
async def test_a_restore_skips_spare_numbers_and_a_year_that_the_backup_never_saw(
    own_server, new_database
):
    tenants = [await own_server.tenant(clock="2126-03-31T10:00:00+05:30") for _ in range(3)]
    for api, options in zip(tenants, ["", YEARLY, BOTH], strict=True):
        await choose(api, options)
        await api.billed(WS_CHARGE=100)
        await api.advance("2126-04-01T10:00:00+05:30")
        await receipt(api, dry_run=True)
    url = await new_database()
    await backup.restore(url, await backed_up(own_server), 1000)
    async with serving(url) as server:
        plain, *yearly = [Api(server.http, api.token) for api in tenants]
        assert await receipt(plain) == "RCPT-2126-27-001002"
        for api in yearly:
            assert await receipt(api) == "RCPT-2126-27-001001"
            await api.advance("2127-04-01T10:00:00+05:30")
            assert await receipt(api) == "RCPT-2127-28-000001"
