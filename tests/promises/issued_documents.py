"""An issued document does not change.

The account is renamed and moves house in the course of any history. Its bills keep their issued
figures, and its bills and receipts print the name and address of their day.
"""

from tests.promises import events, history
from tests.promises.history import ANYTHING
from tests.support.downloads import text_at

REACHES = ("late fees", "collections", "an old bill printed", "an old receipt printed")
BILL = """id pdfUrl number billDate dueDate originalAmount
    summary { previousBalance payments adjustments corrections currentCharges endingBalance }
    dues { purpose amount taxHead { code } }"""
RECEIPT = "id pdfUrl receiptNumber amount method paidBy"
HOLDERS = (
    ("Ada Abbott", "2 Birch Lane"),
    ("Cyrus Cole", "3 Dune Road"),
    ("Edna Ellis", "4 Fern Way"),
)


async def check(trial):
    [customer] = await history.twins(trial, await trial.office())
    holder, issued, holders = (customer.name, "1 First Street"), {}, {}
    everyone = [holder, *HOLDERS]
    for successor in HOLDERS:
        await history.happen(trial, [customer], events.pay_something)
        async for _ in history.unfold(trial, [customer], ANYTHING, 6):
            for id, document in (await documents(customer)).items():
                trial.expect_same(
                    f"Issued document {id}", issued.setdefault(id, document), document
                )
                holders.setdefault(id, holder)
        # A payment that spanned the change could fairly bear either name.
        for payment in await customer.all("payments", "id", status="PENDING"):
            await customer.must("paymentFail", id=payment["id"], **events.WHY)
        name, address = holder = successor
        await customer.must("accountUpdate", id=customer.id, name=name, mailingAddress=address)
    await history.wait([customer], 100)

    now = await documents(customer)
    trial.expect_same("The issued documents", issued, {id: now.get(id) for id in issued})
    for kind, number in (("bill", "number"), ("receipt", "receiptNumber")):
        if ids := [id for id, document in issued.items() if number in document]:
            id = trial.rng.choice(ids)
            text = await text_at(customer.office.api, issued[id]["pdfUrl"])
            printed = [word for each in everyone for word in each if word in text]
            trial.expect_same(f"The {kind} {issued[id][number]} prints", list(holders[id]), printed)
            trial.reach(f"an old {kind} printed")
    for id, document in issued.items():
        if "paidBy" in document:
            trial.expect_same(
                f"{document['receiptNumber']} is from", holders[id][0], document["paidBy"]
            )


async def documents(customer):
    """By id, all that is fixed of each bill and receipt."""
    bills = [bill for bill in await customer.all("bills", BILL) if bill["number"]]
    receipts = [each for each in await customer.all("payments", RECEIPT) if each["receiptNumber"]]
    return {document["id"]: document for document in bills + receipts}
