"""Receipts, and the notes of amendments, read back as a recipient would read them."""

import pytest

from billing.ids import decode_id
from tests.support.downloads import get, says, text_at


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


async def test_a_payment_older_than_stored_receipts_prints_its_allocations(county, server):
    await county.open()
    await county.issue(100)
    payment = (await county.pay(130))["id"]
    forget = "update payment set receipt = null where id = :id"
    await server.database.execute(forget, id=decode_id(payment)[1])
    text = await text_at(county, f"/receipts/{payment}.pdf")
    says(text, "Fee $100.00 Total applied $100.00 $30.00 of this payment is held as credit")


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
