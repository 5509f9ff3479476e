"""Printing any document: who may, how long it may be, and how many at once."""

import asyncio
import io
import json
import threading
from dataclasses import replace

from pypdf import PdfReader

from billing.core.session import system_session
from gateways.printing import contents, render_queue
from gateways.printing.bills import Copy, load_bills
from gateways.printing.renderer import Renderer
from models.bills import Bill
from models.db.database import STATEMENTS
from models.sending import Routing
from tests.support.api import Api, demand_input
from tests.support.county import quantities
from tests.support.downloads import get, pages, printed, says, url_of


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


async def test_a_full_queue_refuses_at_once_while_the_server_goes_on_answering(city, monkeypatch):
    bill = await city.billed(WS_CHARGE=100)
    started, finish = threading.Semaphore(0), threading.Event()

    def held(self, data):
        started.release()
        assert finish.wait(60)
        return b"%PDF"

    monkeypatch.setattr(Renderer, "render", held)
    monkeypatch.setattr(render_queue, "MAX_WAITING", 0)
    running = [asyncio.create_task(get(city, url_of(bill))) for _ in range(render_queue.AT_ONCE)]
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
