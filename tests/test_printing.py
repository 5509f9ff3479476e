"""Bills, receipts and notes as PDF, read back as a recipient would read them."""

import asyncio
import io
import json
import threading
from contextlib import closing
from dataclasses import replace

import pytest
from pypdf import PdfReader
from typer.testing import CliRunner

from billing.session import system_session
from duebook.cli import app
from duebook.errors import CommandError
from gateways.printing import contents, press
from gateways.printing.bills import Copy, load_bills
from gateways.printing.renderer import Renderer
from models.bills import Bill
from models.database import STATEMENTS
from models.sending import Routing
from tests.api import Api, demand_input
from tests.county import ids, quantities
from tests.processes import ROOT


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


async def get(api, url, **params):
    return await api.http.get(url, params=params, headers=api.headers)


async def text_at(api, url, **params):
    response = await get(api, url, **params)
    assert response.status_code == 200, response.text
    return " ".join(pages(response.content))


def url_of(bill):
    return f"/bills/{bill['id']}.pdf"


async def printed(api, bill, **params):
    return await text_at(api, url_of(bill), **params)


def says(text, *phrases, but_not=()):
    assert [phrase for phrase in phrases if phrase not in text] == [], text
    assert [phrase for phrase in but_not if phrase in text] == [], text


async def fee(county, *lines, **input):
    lines = [{"taxHead": "FEE"} | line for line in lines]
    return await county.do("demandCreate", **demand_input(FEE=0) | {"lines": lines} | input)


async def test_a_bill_shows_who_owes_what_by_when_and_how_it_was_worked_out(county):
    await county.open()
    await county.house()
    bill = await county.issue()
    response = await get(county, (await county.bill(bill, "pdfUrl"))["pdfUrl"])
    assert response.headers["content-type"] == "application/pdf"
    assert 'filename="bill-2026-0000001.pdf"' in response.headers["content-disposition"]
    [page] = pages(response.content)
    says(
        page,
        "County Treasurer 100 Courthouse Square",
        "Taxpayer 1 Main St",
        "AMOUNT DUE $259.10 Due by Jul 31, 2026",
        "Property tax Apr 1, 2026 \N{EN DASH} Jun 30, 2026 $259.10",
        "100,000 assessed value \N{MULTIPLICATION SIGN} $0.002 $200.00",
        "School levy 25% of $200.00 $50.00",
        "91 days \N{MULTIPLICATION SIGN} $0.10 $9.10",
        "You may appeal this assessment",
        "Quote your account number",
        "PAY TO County Treasurer PO Box 1000",
        "Page 1 of 1",
    )
    assert PdfReader(io.BytesIO(response.content)).pages[0].mediabox.width == 8.5 * 72
    says(await printed(county, bill, format="summary"), "2026 $259.10", but_not=["School levy"])


async def test_a_prorated_line_gives_its_days_and_a_capped_exemption_says_so(county):
    await county.open()
    house = await county.house(exemptions=[{"code": "HOMESTEAD", "percent": "100"}])
    await county.revalue(house, 200_000, since="2026-06-01")
    says(
        await printed(county, await county.issue()),
        "(61 of 91 days) $134.07",  # 200 x 61 / 91
        "100% of $134.07, up to the limit",
    )


async def test_an_indian_bill_has_rupees_in_lakhs_on_a4_and_lists_its_arrears(city):
    await city.do("accountCreate", number="C1", name="नगर Иван")
    await city.do("obligationCreate", accountNumber="C1", service="WS", consumerCode="C1")
    await city.billed(WS_CHARGE=1234567)
    await city.pay(34567)
    bill = await city.billed(period=("2026-05-01", "2026-05-31"), WS_CHARGE="0.50")
    pdf = (await get(city, url_of(bill))).content
    says(
        " ".join(pages(pdf)),
        "नगर Иван",
        "AMOUNT DUE ₹12,00,000.50 Due by 16 Jul 2026",
        "Previous balance ₹12,34,567.00 Payments -₹34,567.00",
        "Water 1 Apr 2026 \N{EN DASH} 30 Apr 2026 ₹12,00,000.00 Total arrears",
        but_not=["\0"],  # How a character without a glyph is read back.
    )
    assert round(PdfReader(io.BytesIO(pdf)).pages[0].mediabox.width / 72 * 25.4) == 210


async def test_a_change_after_completion_is_the_next_bills_correction(county):
    await county.open()
    house = await county.house()
    first = await county.issue()
    await county.pay(100)
    await county.revalue(house, 200_000)
    await county.do("obligationRebill", id=house["id"], reason="WRONG_QUANTITY")
    says(
        await printed(county, first),
        "Total current charges $259.10",
        "see the next bill",
        but_not=["$509.10"],
    )
    second = await county.issue(5)
    customer = await county.as_role("CUSTOMER", accounts=["C1"])
    says(
        await printed(customer, second),
        "Previous balance $259.10 Payments -$100.00 Adjustments $0.00 Corrections $250.00"
        " Current charges $5.00 Balance on the bill date $414.10",
        "Payment RCPT-000001 -$100.00",
        "Reversed: Property tax, Apr 1, 2026 \N{EN DASH} Jun 30, 2026 -$259.10",
        "Jun 30, 2026 $509.10 Total $250.00",
    )
    as_staff, as_customer = [await get(api, url_of(second)) for api in (county, customer)]
    assert as_staff.content == as_customer.content


async def test_what_was_undone_before_completion_is_not_printed_even_for_staff(county):
    await county.open()
    bill = await county.issue(11, 77)
    await county.do("billReopen", id=bill["id"])
    mistake = (await county.items(bill))[1]
    await county.do("billItemCancel", ids=ids(mistake), reason="BILLED_IN_ERROR")
    await county.do("paymentCancel", id=(await county.pay(3))["id"], reason="Keyed twice")
    says(await printed(county, bill), "Charges so far $11.00", but_not=["$77"])
    await county.complete(bill)
    says(await printed(county, bill), "charges $11.00", but_not=["$77", "$3.00", "Reversed"])


async def test_the_outer_column_adds_up_whatever_the_switches_of_the_lines(county):
    await county.open()
    await fee(
        county,
        {"amount": "40", "description": "Labour", "inSummary": True},
        {"amount": "10", "description": "Filing", "inSummary": True},
        {"amount": "50", "description": "Review", "memoOnly": True},
        {"amount": "900", "description": "Valuation", "memoOnly": True},
        {"amount": "7", "description": "Secret", "showOnBill": False, "taxHead": "SALES_TAX"},
    )
    await fee(county, {"amount": "3", "description": "Stamp", "inSummary": True})
    says(
        await printed(county, await county.issue()),
        "$57.00 Labour $40.00 Filing $10.00 Review $50.00"
        " Valuation for information only $900.00 Other $7.00",
        "Stamp $3.00 Subtotal $3.00 Total current charges $60.00",
        but_not=["Secret", "Sales tax"],
    )
    payment = await county.pay(60)
    receipt = await text_at(county, f"/receipts/{payment['id']}.pdf")
    says(receipt, "Other $7.00", but_not=["Secret", "Sales tax"])


async def test_an_open_item_account_gets_the_open_item_summary(county):
    await county.open(accountType="OPEN_ITEM")
    await county.issue(100)
    await county.pay(30)
    says(
        await printed(county, await county.issue(20)),
        "New charges $20.00 Adjustments $0.00 Corrections $0.00 Total of this bill $20.00"
        " Earlier bills, less payments $70.00",
        "AMOUNT DUE $90.00",
        but_not=["Previous balance", "RCPT"],
    )


async def test_revisions_and_payments_since_lead_from_the_snapshot_to_the_amount_due(county):
    await county.open()
    bill = await county.issue(100)
    change = {"amountType": "CURRENT", "adjustmentType": "DECREASE", "amount": "15"}
    comments = {"publicComments": "Goodwill", "internalComments": "Complains a lot"}
    await county.do("billRevise", id=bill["id"], **change, **comments)
    await county.pay(25)
    says(
        await printed(county, bill),
        "Balance on the bill date $100.00 Revised since -$15.00 Revised total $85.00"
        " Paid or credited since -$25.00 Amount due $60.00",
        "Decrease: Goodwill -$15.00",
        but_not=["Complains"],
    )
    await county.pay(70)
    says(await printed(county, bill), "AMOUNT DUE $0.00", "Settled", but_not=["Payment stub"])
    says(
        await printed(county, await county.issue(4)),
        "CREDIT BALANCE $6.00 Do not pay",
        "Revised: Bill 2026-0000001 -$15.00",
        but_not=["Payment stub"],
    )


async def test_a_draft_is_for_staff_and_a_cancelled_bill_is_marked_and_neither_has_a_stub(county):
    await county.open()
    await county.demand(FEE=12)
    bill = await county.generate()
    customer = await county.as_role("CUSTOMER", accounts=["C1"])
    says(await printed(county, bill), "DRAFT", "$12.00", but_not=["Payment stub"])
    assert (await get(customer, url_of(bill))).status_code == 404
    await county.complete(bill)
    says(await printed(customer, bill), "Payment stub", but_not=["DRAFT", "CANCELLED"])
    await county.do("billCancel", id=bill["id"], reason="WRONG_RATE")
    text = await printed(customer, bill)
    says(text, "CANCELLED", "Total current charges $12.00", but_not=["Payment stub"])


@pytest.mark.parametrize(
    ("limit", "notice"),
    [
        (None, "collect $100.00 on Jul 31, 2026. Do not send a payment."),
        ("60", "collect $60.00 on Jul 31, 2026. Please pay the other $40.00"),
    ],
)
async def test_a_bill_says_what_will_be_collected_automatically(county, limit, notice):
    await county.open(automaticPayment={"method": "ACH", "reference": "MANDATE", "limit": limit})
    bill = await county.issue(100)
    says(await printed(county, bill), notice, but_not=["MANDATE"])
    await county.do("billStopAutomaticPayment", id=bill["id"])
    says(await printed(county, bill), "Detach here", but_not=["Automatic payment"])


async def test_a_final_bill_says_so(county):
    await county.do("accountCreate", number="C1", name="Leaver", mailingAddress="1 Main St")
    fees = await county.obligation("FEES")
    says(await printed(county, await county.issue(9)), but_not=["Final bill"])
    await county.do("obligationEnd", id=fees["id"], endsOn="2026-06-30")
    says(await printed(county, await county.issue(1)), "Final bill. Every service")


async def test_a_routing_gives_the_name_address_format_and_purchase_order(county):
    await county.open()
    wants = {"method": "POST", "format": "SUMMARY", "purchaseOrder": "PO-77"}
    lender = {"name": "Lender", "mailingAddress": "9 Bank St", "delivery": wants}
    await county.do("personAdd", accountNumber="C1", **lender)
    await county.house()
    bill, other = await county.issue(), await county.issue(1)
    routing = (await county.bill(bill, "routings { id }"))["routings"][1]["id"]
    says(
        await printed(county, bill, routing=routing),
        "Lender 9 Bank St",
        "Purchase order PO-77",
        but_not=["1 Main St", "School levy"],
    )
    says(await printed(county, bill, routing=routing, format="detailed"), "School levy")
    customer = await county.as_role("CUSTOMER", accounts=["C1"])
    assert (await get(customer, url_of(bill), routing=routing)).status_code == 404
    assert (await get(county, url_of(other), routing=routing)).status_code == 404
    refused = await get(county, url_of(bill), format="long")
    assert (refused.status_code, refused.json()["code"]) == (400, "INVALID_REQUEST")


async def test_a_payment_has_a_receipt_once_it_settles_and_a_reversal_marks_it(county):
    await county.open()
    await county.issue(100)
    payment = await county.pay(130, method="CHEQUE", reference="No. 42", pending=True)
    assert await county.node(payment["id"], "Payment", "pdfUrl") == {"pdfUrl": None}
    assert (await get(county, f"/receipts/{payment['id']}.pdf")).status_code == 404
    url = (await county.do("paymentSettle", "pdfUrl", id=payment["id"]))["pdfUrl"]
    says(
        await text_at(county, url),
        "AMOUNT RECEIVED $130.00",
        "Method Check Reference No. 42",
        "Fee $100.00 Total applied $100.00 $30.00 of this payment is held as credit",
    )
    await county.do("paymentDishonour", id=payment["id"], reason="No funds")
    says(await text_at(county, url), "DISHONOURED", "No funds", but_not=["RECEIVED", "credit"])


@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        (-40, ["Credit note", "AMOUNT CREDITED ₹40.00", "Water charge -₹40.00"]),
        (25, ["Debit note", "AMOUNT DEBITED ₹25.00", "Water charge ₹25.00"]),
    ],
)
async def test_an_amendment_has_a_note_once_it_takes_effect(city, change, phrases):
    bill = await city.billed(WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=change)
    assert (await get(city, f"/notes/{amendment['id']}.pdf")).status_code == 404
    approver = await city.as_role("APPROVER")
    done = await approver.do("amendmentApprove", "note { number pdfUrl }", id=amendment["id"])
    text = await text_at(city, done["note"]["pdfUrl"])
    says(text, *phrases, done["note"]["number"], bill["number"], "DCB correction")


async def test_a_document_out_of_scope_looks_absent(city, tenant):
    bill = await city.billed(WS_CHARGE=100)
    await city.demand("C2", WS_CHARGE=1)
    payment, amendment = await city.pay(10), await city.amend(WS_CHARGE=-5)
    await (await city.as_role("APPROVER")).do("amendmentApprove", id=amendment["id"])
    callers = [
        (await city.as_role("CUSTOMER", accounts=["C1"]), 200),
        (await city.as_role("CUSTOMER", accounts=["C2"]), 404),
        (await city.as_role("SW_APPROVER"), 404),
        (await tenant(), 404),
        (Api(city.http), 401),
    ]
    for path, row in (("bills", bill), ("receipts", payment), ("notes", amendment)):
        for api, status in callers:
            assert (await get(api, f"/{path}/{row['id']}.pdf")).status_code == status
    for id in (payment["id"], "nonsense", "%00"):
        assert (await get(city, f"/bills/{id}.pdf")).status_code == 404


async def test_text_that_looks_like_markup_is_printed_as_it_is(county):
    texts = ['#panic("x") *b* $x^2$', "] #[ @ref <l> \\ `r` // c", "= H _i_ -- ~ 'q' #{1+1}"]
    await county.open(name=texts[0], mailingAddress=texts[1])
    await fee(county, {"amount": "1", "description": texts[2]}, description=texts[1])
    says(await printed(county, await county.issue()), *texts)
    payment = await county.pay(1, paidBy=texts[2])
    says(await text_at(county, f"/receipts/{payment['id']}.pdf"), *texts)


async def test_a_thousand_items_fit_with_headings_and_a_number_on_every_page(county):
    await county.open()
    for start in (1, 501):
        demands = [demand_input(FEE=n) for n in range(start, start + 500)]
        await county.do("demandCreateMany", "id", demands=demands)
    bill = await county.do("billFetch", "id", accountNumber="C1")
    found = pages((await get(county, url_of(bill), format="summary")).content)
    for n, page in enumerate(found, 1):
        says(page, "Current charges DESCRIPTION", f"Page {n} of {len(found)}")
    amounts = [f"2026 ${n:,}.00" for n in range(1, 1001)]
    says(" ".join(found), *amounts, "Total current charges $500,500.00")


async def test_a_bill_past_the_limits_is_shortened_and_still_adds_up(county, monkeypatch):
    for name, limit in (("MAX_ITEMS", 2), ("MAX_LINES", 1), ("MAX_ROWS", 1)):
        monkeypatch.setattr(contents, name, limit)
    await county.open()
    await county.issue(50)
    await county.pay(5)
    await county.pay(6)
    says(
        await printed(county, await county.issue(1, 2, 30, 40)),
        "2026 $2.00 2 more items, not listed $70.00 Total current charges $73.00",
        "too long to show the lines",
        "-$5.00 Others, not listed -$6.00 Total -$11.00",
    )


async def test_many_copies_load_in_five_statements_and_each_always_gives_the_same_bytes(
    county, server
):
    for number in ("C1", "C2", "C3"):
        await county.open(number, name=f"Owner {number}")
        await county.obligation("VEHICLE", number, quantities=quantities(WEIGHT_LB=1000))
        await county.issue(int(number[1]), number=number)
    session = await system_session(server.database, county.tenant, "test")
    async with server.database.transaction(snapshot=True) as db:
        session = replace(session, db=db)
        bills = await session.visible(Bill, "true order by id")
        routings = await session.visible(Routing, "true order by bill_id")
        before = STATEMENTS._value.get()
        loaded = await load_bills(session, list(map(Copy, bills, routings)))
        assert STATEMENTS._value.get() - before == 5

    renderer = Renderer()
    pdfs = [renderer.render(data) for data in loaded]
    for n, pdf in enumerate(pdfs, 1):
        says(pages(pdf)[0], f"Owner C{n}", f"AMOUNT DUE ${54 + n}.75")
        assert PdfReader(io.BytesIO(pdf)).metadata.creation_date is None
    assert Renderer().render(json.loads(json.dumps(loaded[2]))) == pdfs[2]


@pytest.fixture
def templates(server, tmp_path):
    """The folder of `--templates`."""
    state, usual = server.app.state, server.app.state.press
    with closing(press.Press(tmp_path)) as state.press:
        yield tmp_path
    state.press = usual


async def test_each_template_comes_from_the_tenants_folder_then_the_operators(
    city, tenant, templates
):
    other = await tenant()
    bills = {api: await api.billed(WS_CHARGE=100) for api in (city, other)}
    (templates / "bill.typ").write_text('#import "layout.typ": data\nEveryone: #data.due.amount')
    (templates / city.tenant).mkdir()
    (templates / city.tenant / "bill.typ").write_text('Ours #read("motto.txt")')
    (templates / "motto.txt").write_text("first")
    assert [await printed(*each) for each in bills.items()] == ["Ours first", "Everyone: ₹100.00"]
    (templates / "motto.txt").write_text("edited")
    assert await printed(city, bills[city]) == "Ours edited"
    payment = await city.pay(1)
    says(await text_at(city, f"/receipts/{payment['id']}.pdf"), "AMOUNT RECEIVED")


async def test_the_documented_template_prints_the_data(city, templates):
    page = (ROOT / "docs" / "printing.md").read_text()
    (templates / "bill.typ").write_text(page.partition("```typst")[2].partition("```")[0])
    text = await printed(city, await city.billed(WS_CHARGE=1000))
    says(text, '"plain_amount": "1000.00"', '"iso_date": "2026-07-16"')


@pytest.mark.parametrize(
    ("source", "logged"),
    [
        ("Fine\n#nothing", ["unknown variable: nothing", "{path}:2"]),
        ('#import "@local/x:1.0.0"', ["{path} imports a Typst package"]),
    ],
)
async def test_a_broken_template_is_explained_in_the_log_and_not_to_the_caller(
    city, templates, caplog, source, logged
):
    bill, path = await city.billed(WS_CHARGE=100), templates / "bill.typ"
    path.write_text(source)
    response = await get(city, url_of(bill))
    assert response.status_code == 500
    says(response.text, but_not=["bill.typ"])
    says(caplog.text, response.json()["errorId"], *(each.format(path=path) for each in logged))
    path.unlink()
    says(await printed(city, bill), "AMOUNT DUE")


async def test_exported_templates_print_the_same_and_are_never_overwritten(city, templates):
    bill = await city.billed(WS_CHARGE=100)
    built_in = (await get(city, url_of(bill))).content
    command = ["templates", "export", str(templates)]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert (await get(city, url_of(bill))).content == built_in
    edited = (templates / "bill.typ").read_text().replace("Payment stub", "Counterfoil")
    (templates / "bill.typ").write_text(edited)
    assert isinstance(CliRunner().invoke(app, command).exception, CommandError)
    says(await printed(city, bill), "Counterfoil")


async def test_a_full_queue_refuses_at_once_while_the_server_goes_on_answering(city, monkeypatch):
    bill = await city.billed(WS_CHARGE=100)
    started, finish = threading.Semaphore(0), threading.Event()

    def held(self, data):
        started.release()
        assert finish.wait(60)
        return b"%PDF"

    monkeypatch.setattr(Renderer, "render", held)
    monkeypatch.setattr(press, "MAX_WAITING", 0)
    running = [asyncio.create_task(get(city, url_of(bill))) for _ in range(press.AT_ONCE)]
    try:
        for _ in running:
            assert await asyncio.to_thread(started.acquire, timeout=60)
        refused = await get(city, url_of(bill))
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
        assert await city.standing() == (100, 0)
    finally:
        finish.set()
    assert {(await each).status_code for each in running} == {200}
    assert (await get(city, url_of(bill))).status_code == 200
