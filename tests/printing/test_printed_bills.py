"""What a bill says, read back from its PDF as a recipient would read it."""

import io

import pytest
from pypdf import PdfReader

from tests.support.api import demand_input
from tests.support.county import ids
from tests.support.downloads import get, pages, printed, says, text_at, url_of
from tests.support.facility import manifest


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


async def test_what_was_recalculated_since_the_bill_date_stands_with_the_revisions(epa):
    await epa.fifty_four()
    for number in ("EARLY", "LATE"):
        await epa.do("manifestRecord", **manifest(number=number))
    why = {"explanation": "Sent twice"}
    await epa.do("manifestWithdraw", manifestTrackingNumber="EARLY", **why)
    await epa.go_to("2021-07-10")
    bill = await epa.month("06/2021")
    says(await printed(epa, bill), "AMOUNT DUE $74.00", but_not=["Revisions since"])
    await epa.do("manifestWithdraw", manifestTrackingNumber="LATE", **why)
    says(await printed(epa, bill), "passed to a collector -$20.00 Total -$20.00")
    await epa.revise("06/2021", "INCREASE", "CURRENT", "3")
    says(
        await printed(epa, bill),
        "Increase $3.00 Charges withdrawn",
        "-$20.00 Total -$17.00",
        "Revised total $57.00",
        but_not=["not listed"],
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


async def test_text_that_looks_like_markup_is_printed_as_it_is(county):
    texts = ['#panic("x") *b* $x^2$', "] #[ @ref <l> \\ `r` // c", "= H _i_ -- ~ 'q' #{1+1}"]
    await county.open(name=texts[0], mailingAddress=texts[1])
    await fee(county, {"amount": "1", "description": texts[2]}, description=texts[1])
    says(await printed(county, await county.issue()), *texts)
    payment = await county.pay(1, paidBy=texts[2])
    says(await text_at(county, f"/receipts/{payment['id']}.pdf"), *texts)
