"""Print extracts: each routing once, and the same ZIP ever after."""

import asyncio
import hashlib
import io
from zipfile import ZipFile

import pytest
from typer.testing import CliRunner

from billing.extracts import outbox, printing
from duebook.cli import app
from duebook.errors import CommandError
from gateways.printing.render_queue import RenderQueue
from tests.support.api import Api
from tests.support.downloads import columns, download, get, pdf_text, table

EXTRACT = """id number routingCount copyCount moreWaiting zipUrl sha256
    files { nodes { routing { status bill { id } } } }"""


async def extract(api, **input):
    return await api.do("printExtractCreate", EXTRACT, **input)


def bills_in(made):
    return [file["routing"]["bill"]["id"] for file in made["files"]["nodes"]] if made else []


async def issue(county, *numbers, **details):
    bills = []
    for number in numbers:
        await county.open(number, **details)
        bills.append(await county.issue(100, number=number))
    return [bill["id"] for bill in bills]


async def routing_of(county, bill_id):
    return (await county.node(bill_id, "Bill", "routings { id }"))["routings"][0]["id"]


def unzip(content):
    with ZipFile(io.BytesIO(content)) as archive:
        # Bit 3 would put a file's size after it, where a reader of streams cannot find it.
        assert not any(entry.flag_bits & 8 for entry in archive.infolist())
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def templates(server, tmp_path):
    state = server.app.state
    usual, state.render_queue = state.render_queue, RenderQueue(tmp_path)
    yield tmp_path
    state.render_queue.close()
    state.render_queue = usual


async def test_an_extract_holds_a_pdf_for_each_postal_or_fax_routing_and_an_index(county):
    await county.configure(('bill = "{year}-{seq:07}"', 'bill = "../{year}/{seq}"'))
    await county.open(name="=Owner()", delivery={"method": "POST", "copies": 2})
    fax = {"method": "FAX", "faxNumber": "555 0100", "format": "SUMMARY"}
    await county.do("personAdd", accountNumber="C1", name="Agent", delivery=fax)
    by_email = {"email": "a@example.org", "delivery": {"method": "EMAIL"}}
    await county.do("personAdd", accountNumber="C1", name="Reader", **by_email)
    await county.do("standingMessageAdd", accountNumber="C1", code="APPEAL")
    await county.issue("120.50")

    made = await extract(county)
    assert (made["number"], made["routingCount"], made["copyCount"]) == (1, 2, 3)
    assert {file["routing"]["status"] for file in made["files"]["nodes"]} == {"SENT"}
    response = await get(county, made["zipUrl"])
    assert response.headers["content-type"] == "application/zip"
    assert 'filename="print-000001.zip"' in response.headers["content-disposition"]
    files = unzip(response.content)
    post, by_fax = "post/0001-_2026_1.pdf", "fax/0002-_2026_1.pdf"
    assert list(files) == [post, by_fax, "index.csv"]
    assert columns(files["index.csv"], "file", "copies", "name", "address", "format") == [
        (post, "2", "'=Owner()", "1 Main St", "DETAILED"),
        (by_fax, "1", "Agent", "555 0100", "SUMMARY"),
    ]
    assert set(columns(files["index.csv"], "bill_number", "due_date", "amount_due", "inserts")) == {
        ("../2026/1", "2026-07-31", "120.50", "APPEAL_FORM")
    }
    for row in table(files["index.csv"]):
        assert hashlib.sha256(files[row["file"]]).hexdigest() == row["sha256"]
        assert row["address"] in pdf_text(files[row["file"]])
        assert "$120.50" in pdf_text(files[row["file"]])

    again = await county.attempt("printExtractCreate")
    assert (again["printExtract"], again["warnings"][0]["code"]) == (None, "NOTHING_TO_EXTRACT")
    waiting = await county.query("{ routings(filter: {sent: false}) { nodes { method status } } }")
    assert waiting["nodes"] == [{"method": "EMAIL", "status": "PENDING"}]


async def test_an_extract_shows_bills_as_they_were_and_never_changes_by_a_byte(
    county, templates, monkeypatch
):
    monkeypatch.setattr(printing, "_BILLS_AT_ONCE", 2)
    monkeypatch.setattr("gateways.printing.extracts._COPIES_AT_ONCE", 2)
    paid, cancelled, reopened = await issue(county, "C1", "C2", "C3")
    made = await extract(county)
    await county.pay(100)
    await county.do("accountUpdate", id=(await county.account("id"))["id"], mailingAddress="Moved")
    await county.http.head(made["zipUrl"], headers=county.headers)
    unread = "{ printExtracts(filter: {downloaded: false}) { totalCount } }"
    assert await county.query(unread) == {"totalCount": 1}

    first = await download(county, made["zipUrl"])
    text = pdf_text(next(iter(unzip(first).values())))
    assert "1 Main St" in text
    assert "Moved" not in text
    assert columns(unzip(first)["index.csv"], "amount_due") == [("100.00",)] * 3
    assert await county.node(made["id"], "PrintExtract", "sha256") == {
        "sha256": hashlib.sha256(first).hexdigest()
    }

    await county.do("billCancel", id=cancelled, reason="Mistake")
    await county.do("billReopen", id=reopened)
    await county.configure(('name = "County Treasurer"', 'name = "Renamed"'))
    await county.advance("2026-12-01T10:00:00-06:00")
    (templates / "bill.typ").write_text("A new design")
    assert pdf_text(await download(county, f"/bills/{paid}.pdf")) == "A new design"
    assert await download(county, made["zipUrl"]) == first


async def test_a_template_that_fails_can_be_mended_and_loses_no_extract(county, templates):
    await issue(county, "C1")
    made = await extract(county)
    (templates / "bill.typ").write_text("#nonsense")
    assert (await get(county, made["zipUrl"])).status_code == 500
    (templates / "bill.typ").write_text("Mended")
    [pdf, _] = unzip(await download(county, made["zipUrl"])).values()
    assert pdf_text(pdf) == "Mended"


async def test_what_is_held_back_stays_out_and_does_not_use_up_the_limit(county):
    cancelled, reopened, stopped, held = await issue(county, "C1", "C2", "C3", "C4")
    await county.do("billCancel", id=cancelled, reason="Mistake")
    await county.do("billReopen", id=reopened)
    await county.do("routingUpdate", id=await routing_of(county, stopped), doNotSend=True)
    await county.do("routingUpdate", id=await routing_of(county, held), intercept="Supervisor")
    await county.open("FINAL")
    await county.demand("FINAL", FEE="0.99")
    [obligation] = (await county.account("obligations { nodes { id } }", "FINAL"))["obligations"][
        "nodes"
    ]
    await county.do("obligationEnd", id=obligation["id"], endsOn="2026-06-30")
    await county.issue(number="FINAL")
    ready = await issue(county, "C5")

    made = await extract(county, limit=1)
    assert (bills_in(made), made["moreWaiting"]) == (ready, False)
    await county.complete({"id": reopened})
    await county.do("routingUpdate", id=await routing_of(county, held), intercept=None)
    assert bills_in(await extract(county)) == [reopened, held]


async def test_a_bill_completed_again_after_it_went_goes_again_as_corrected(county):
    [bill] = await issue(county, "C1")
    first = await extract(county)
    await county.do("billReopen", id=bill)
    await county.issue(5)
    second = await extract(county)
    indexes = [unzip(await download(county, x["zipUrl"]))["index.csv"] for x in (first, second)]
    assert [columns(index, "amount_due") for index in indexes] == [[("100.00",)], [("105.00",)]]
    holding = "query ($b: ID) { printExtracts(filter: {bill: $b}) { nodes { number } } }"
    assert (await county.query(holding, b=bill))["nodes"] == [{"number": 2}, {"number": 1}]


async def test_a_bill_cancelled_while_the_extract_is_being_made_stays_out(county, monkeypatch):
    cancelled, kept = await issue(county, "C1", "C2")
    lock_pending = outbox.lock_pending

    async def cancel_first(*arguments):
        await county.do("billCancel", id=cancelled, reason="Just in time")
        return await lock_pending(*arguments)

    monkeypatch.setattr(outbox, "lock_pending", cancel_first)
    assert bills_in(await extract(county)) == [kept]


async def test_extracts_made_at_once_share_out_the_routings_and_leave_no_gap(county):
    bills = await issue(county, "C1", "C2", "C3", "C4", "C5")
    assert bills_in(await extract(county, dry_run=True)) == bills
    made = await asyncio.gather(*(extract(county, limit=2) for _ in range(4)))
    assert sorted((x["number"], x["moreWaiting"], bills_in(x)) for x in made if x) == [
        (1, True, bills[:2]),
        (2, True, bills[2:4]),
        (3, False, bills[4:]),
    ]


async def test_what_is_past_the_size_limit_goes_in_the_next_extract(county, monkeypatch):
    first, second = await issue(county, "C1", "C2")
    assert await county.refused("printExtractCreate", limit=2001) == ("INVALID_INPUT", "limit")
    monkeypatch.setattr(printing, "MAX_DATA_BYTES", 1)
    full = await county.attempt("printExtractCreate", EXTRACT)
    assert (bills_in(full["printExtract"]), full["warnings"][0]["code"]) == (
        [first],
        "MORE_WAITING",
    )
    assert bills_in(await extract(county)) == [second]


async def test_only_staff_of_the_whole_tenant_download_extracts(county, city):
    await issue(county, "C1")
    urls = [(await extract(county))["zipUrl"]]
    urls.append((await county.do("ledgerExtractCreate", "csvUrl"))["csvUrl"])
    await county.configure(append='[roles.FEES]\nall_permissions = true\nservices = ["FEES"]')
    for api, status in (
        (await county.as_role("AUDITOR"), 200),
        (Api(county.http), 401),
        (await county.as_role("CUSTOMER", accounts=["C1"]), 403),
        (await county.as_role("ADMIN", accounts=["C1"]), 403),
        (await county.as_role("FEES"), 403),
        (city, 404),
    ):
        assert [(await get(api, url)).status_code for url in urls] == [status] * 2
    assert (await get(county, "/print-extracts/nonsense.zip")).status_code == 404


async def test_the_command_writes_what_waits_and_an_earlier_extract_again(county, server, tmp_path):
    async def run(kind, folder, *flags):
        where = ["--tenant", county.tenant, "--database-url", server.url]
        arguments = ["extract", kind, str(tmp_path / folder), *where, *flags]
        return await asyncio.to_thread(CliRunner().invoke, app, arguments)

    await issue(county, "C1")
    (tmp_path / "file").touch()
    assert "Cannot write to" in str((await run("print", "file")).exception)
    assert "--through" in str((await run("ledger", "out", "--through", "July")).exception)
    for kind, name, query in (
        ("print", "print-000001.zip", "{ printExtracts { nodes { url: zipUrl } } }"),
        ("ledger", "ledger-000001.csv", "{ ledgerExtracts { nodes { url: csvUrl } } }"),
    ):
        assert (await run(kind, "out")).stdout == f"{tmp_path / 'out' / name}\n"
        idle = await run(kind, "out")
        assert (idle.exit_code, idle.stdout, idle.stderr) == (0, "", "Nothing is waiting.\n")
        await run(kind, "again", "--number", "1")
        [made] = (await county.query(query))["nodes"]
        assert {(tmp_path / folder / name).read_bytes() for folder in ("out", "again")} == {
            await download(county, made["url"])
        }
    assert "exists already" in str((await run("print", "out", "--number", "1")).exception)
    assert isinstance((await run("print", "out", "--number", "2")).exception, CommandError)
    assert len(list((tmp_path / "out").iterdir())) == 2
