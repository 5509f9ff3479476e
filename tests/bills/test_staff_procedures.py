"""The procedures of Oracle's tax billing guide, and its running balance."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from billing.ledger.verify import verify
from tests.support.api import summary
from tests.support.county import AT_WILL, BY_HAND, County, ids, quantities

EXCEPTIONS = "{ billingExceptions { nodes { error { code } billItem { id } } } }"


async def test_the_references_running_balance(tenant):
    county = County.of(await tenant(clock="1999-01-01T12:00:00Z", document=BY_HAND))
    await county.open()
    balances = []
    for day, kind, amount in (
        ("01-01", "bill", 125), ("01-15", "pay", 150), ("02-02", "bill", 175), ("02-14", "pay", 150),
        ("03-03", "bill", 200), ("03-15", "pay", 150), ("04-02", "bill", 225),
    ):  # fmt: skip
        await county.advance(f"1999-{day}T12:00:00Z")
        if kind == "pay":
            await county.pay(amount)
        else:
            await county.demand(period=(f"1999-{day}",) * 2, FEE=amount)
            bill = await county.issue()
        balances.append((await county.standing())[0])
    assert balances == [125, -25, 150, 0, 200, 50, 275]
    assert summary(bill) == [200, -150, 0, 0, 225, 275]


@pytest.mark.parametrize("at_will", [False, True])
async def test_create_a_bill_for_all_obligations(county, at_will):
    if at_will:
        await county.configure(AT_WILL)
    await county.open()
    await county.house()
    await county.demand(FEE=40)
    bill = await county.generate()
    assert (bill["status"], bill["totalAmount"], bill["summary"]) == ("ACTIVE", "299.10", None)
    assert (await county.statuses(bill), await county.standing()) == (["FREEZABLE"] * 2, (0, 0))
    if at_will:
        await county.do("billFreeze", id=bill["id"])
        assert (await county.standing())[0] == Decimal("299.10")
    complete = await county.complete(bill)
    assert (complete["status"], complete["amountDue"]) == ("READY_FOR_PAYMENT", "299.10")
    assert await county.statuses(bill) == ["FROZEN"] * 2
    assert await county.items(await county.generate()) == []


async def test_create_a_bill_for_a_specific_obligation(county):
    await county.open()
    house = await county.house()
    await county.demand(FEE=40)
    bill = await county.generate(obligations=ids(house), price=False)
    [stub] = await county.items(bill)
    assert (stub["status"], stub["amount"]) == ("INCOMPLETE", "0.00")
    await county.do("billItemRegenerate", ids=ids(stub))
    assert (await county.complete(bill))["totalAmount"] == "259.10"


async def test_create_a_bill_with_no_items(county):
    await county.open()
    await county.issue(100)
    await county.pay(30)
    await county.demand(FEE=5)
    assert summary(await county.complete(await county.generate(obligations=[]))) == [
        100,
        -30,
        0,
        0,
        0,
        70,
    ]


async def test_create_an_ad_hoc_bill(county):
    await county.do("accountCreate", number="C1", name="Taxpayer", mailingAddress="1 Main St")
    await county.house()
    fees = await county.obligation("FEES")
    await county.demand(FEE=75)
    assert (await county.complete(await county.generate(obligations=ids(fees))))[
        "amountDue"
    ] == "75.00"


async def test_correct_an_item_in_error(county):
    await county.open()
    house = await county.house(None)
    await county.demand(FEE=40)
    bill = await county.generate()
    fee, broken = await county.items(bill, "id status error { cause remedy }")
    assert (fee["status"], broken["status"]) == ("FREEZABLE", "ERROR")
    assert "ASSESSED_VALUE" in broken["error"]["cause"]
    assert "regenerate" in broken["error"]["remedy"]

    failed = await county.attempt("billComplete", id=bill["id"], key="same")
    assert (failed["bill"]["status"], failed["userErrors"][0]["code"]) == (
        "ACTIVE",
        "INVALID_STATE",
    )
    assert (await county.query(EXCEPTIONS))["nodes"] == [
        {"error": {"code": "QUANTITY_MISSING"}, "billItem": {"id": broken["id"]}},
        {"error": {"code": "ITEM_IN_ERROR"}, "billItem": None},
    ]
    assert await county.standing() == (0, 0)

    await county.revalue(house, 100_000)
    await county.do("billItemRegenerate", ids=ids(broken))
    assert (await county.complete(bill, key="same"))["totalAmount"] == "299.10"
    assert (await county.query(EXCEPTIONS))["nodes"] == []


async def test_override_an_items_quantities_as_a_last_resort(county):
    await county.open()
    await county.house(None)
    [broken] = await county.items(await county.generate())
    input = {"ids": ids(broken), "quantities": quantities(ASSESSED_VALUE=100_000)}
    assert await county.do(
        "billItemOverrideQuantities", "status amount quantitiesOverridden", **input
    ) == [{"status": "FREEZABLE", "amount": "259.10", "quantitiesOverridden": True}]


async def test_correct_a_bill_in_error(county):
    account = await county.open(mailingAddress=None, email="a@example.org")
    await county.demand(FEE=40)
    assert await county.refused("billFetch", accountNumber="C1") == ("INVALID_STATE", "")
    bill = await county.generate()
    failed = await county.attempt("billComplete", "status error { code cause }", id=bill["id"])
    assert failed["bill"] == {
        "status": "ACTIVE",
        "error": {"code": "ADDRESS_MISSING", "cause": "Taxpayer has no mailing address."},
    }
    assert len((await county.query(EXCEPTIONS))["nodes"]) == 1
    await county.do("accountUpdate", id=account["id"], mailingAddress="1 Main St")
    assert (await county.complete(bill))["status"] == "READY_FOR_PAYMENT"


@pytest.mark.parametrize(("reason", "charges"), [("BILLED_IN_ERROR", 7), ("WRONG_RATE", 107)])
async def test_cancel_an_item_after_completion_and_it_is_a_correction(county, reason, charges):
    await county.open()
    bill = await county.issue(100, 20)
    await county.pay(110)
    wrong, _ = await county.items(bill)
    [cancelled] = await county.do("billItemCancel", ids=ids(wrong), reason=reason)
    assert cancelled["remarks"] == ["CANCELLED_AFTER_COMPLETION"]
    assert await county.standing() == (-90, 90)
    assert await county.bill(bill, "totalAmount changesAfterCompletion") == {
        "totalAmount": "120.00",
        "changesAfterCompletion": "-100.00",
    }
    assert summary(await county.issue(7)) == [120, -110, 0, -100, charges, charges - 90]


@pytest.mark.parametrize("reopened", [False, True])
async def test_cancel_before_completion_or_reopen_and_the_customer_never_sees_it(county, reopened):
    await county.configure(AT_WILL)
    await county.open()
    for fee in (100, 20):
        await county.demand(FEE=fee)
    bill = await county.generate()
    await county.do("billFreeze", id=bill["id"])
    wrong, right = await county.items(bill)
    if reopened:
        number = (await county.complete(bill))["number"]
    await county.do("billItemCancel", ids=ids(wrong), reason="BILLED_IN_ERROR")
    if reopened:
        again = await county.do("billReopen", id=bill["id"])
        assert (again["status"], again["totalAmount"], again["number"]) == (
            "ACTIVE",
            "20.00",
            number,
        )

    assert summary(await county.complete(bill)) == [0, 0, 0, 0, 20, 20]
    customer = County.of(await county.as_role("CUSTOMER", accounts=["C1"]))
    assert ids(*await customer.items(bill)) == ids(right)
    assert await customer.node(wrong["id"], "BillItem") is None
    assert (await county.items(bill))[0]["remarks"] == ["CANCELLED_BEFORE_COMPLETION"]
    entries = (await county.bill(bill, "ledgerEntries { nodes { amount hidden } }"))[
        "ledgerEntries"
    ]
    assert [tuple(entry.values()) for entry in entries["nodes"]] == [
        ("100.00", True),
        ("20.00", False),
        ("-100.00", True),
    ]


async def test_cancel_all_frozen_items_but_not_those_pending(county):
    await county.open()
    bill = await county.issue(1, 2, 4)
    first = ids((await county.items(bill))[0])
    await county.do("billItemCancel", ids=first, reason="BILLED_IN_ERROR", freeze=False)
    await county.do("billCancelFrozen", id=bill["id"], reason="BILLED_IN_ERROR")
    assert await county.statuses(bill) == ["PENDING_CANCEL", "CANCELLED", "CANCELLED"]
    assert await county.standing() == (1, 0)
    await county.do("billItemUndo", ids=first)
    assert (await county.statuses(bill))[0] == "FROZEN"


@pytest.mark.parametrize(("old", "amount"), [(False, "134.10"), (True, "259.10")])
async def test_cancel_and_rebill_with_new_or_old_quantities(county, old, amount):
    await county.open()
    house = await county.house()
    bill = await county.issue()
    await county.pay(200)
    await county.revalue(house, 50_000)
    input = {
        "ids": ids(*await county.items(bill)),
        "reason": "WRONG_QUANTITY",
        "useOldQuantities": old,
    }
    [rebill] = await county.do("billItemRebill", **input)
    assert (rebill["amount"], rebill["remarks"]) == (amount, ["REBILL_AFTER_COMPLETION"])
    assert await county.statuses(bill) == ["CANCELLED", "FROZEN"]
    left, change = Decimal(amount) - 200, Decimal(amount) - Decimal("259.10")
    assert Decimal((await county.bill(bill))["amountDue"]) == max(left, 0)
    assert summary(await county.issue()) == [Decimal("259.10"), -200, 0, change, 0, left]


async def test_a_rebill_can_be_examined_then_undone_or_frozen(county):
    await county.open()
    house = await county.house()
    bill = await county.issue()
    original = ids(*await county.items(bill))
    await county.revalue(house, 50_000)
    customer = County.of(await county.as_role("CUSTOMER", accounts=["C1"]))

    await county.do("billItemRebill", ids=original, reason="WRONG_QUANTITY", freeze=False)
    assert await county.statuses(bill) == ["PENDING_CANCEL", "FREEZABLE"]
    assert (ids(*await customer.items(bill)), (await county.standing())[0]) == (
        original,
        Decimal("259.10"),
    )
    await county.do("billItemUndo", ids=original)
    assert await county.statuses(bill) == ["FROZEN"]

    rebill = await county.do("billItemRebill", ids=original, reason="WRONG_QUANTITY", freeze=False)
    await county.do("billItemFreeze", ids=ids(*rebill))
    assert await county.statuses(bill) == ["CANCELLED", "FROZEN"]
    assert (await county.bill(bill))["amountDue"] == "134.10"


async def test_a_rebill_that_cannot_be_priced_leaves_its_original_pending(county):
    await county.open()
    house = await county.house()
    bill = await county.issue()
    [term] = (await county.node(house["id"], "Obligation", "terms { id }"))["terms"]
    await county.do("termRemove", **term)
    payload = await county.attempt("obligationRebill", id=house["id"], reason="WRONG_RATE")
    assert payload["warnings"][0]["code"] == "ITEM_IN_ERROR"
    assert await county.statuses(bill) == ["PENDING_CANCEL", "ERROR"]
    assert (await county.standing())[0] == Decimal("259.10")


async def test_cancel_and_rebill_an_obligations_history_in_date_order(county):
    await county.open()
    house = await county.house()
    for month in ("2026-07", "2026-10", "2027-01"):
        await county.advance(f"{month}-01T16:00:00Z")
        await county.issue()
    # A mistake, then the right value: the pair in between is hidden from the next bill.
    for value in (1, 50_000):
        await county.revalue(house, value)
        rebills = await county.do(
            "obligationRebill", id=house["id"], reason="WRONG_QUANTITY", periodFrom="2026-07-01"
        )
    assert [(item["periodFrom"], item["amount"]) for item in rebills] == [
        ("2026-07-01", "134.20"),
        ("2026-10-01", "134.20"),
    ]
    bill = await county.issue()
    assert summary(bill) == [Decimal("777.50"), 0, 0, -250, 0, Decimal("527.50")]
    shown = await county.query(
        """query ($b: ID) {
            ledgerEntries(filter: {bill: $b, section: CORRECTIONS, hidden: false}) { totalCount }
        }""",
        b=bill["id"],
    )
    assert shown == {"totalCount": 4}
    history = await county.node(
        house["id"], "Obligation", "billingHistory { nodes { days status } }"
    )
    live = [
        item["days"] for item in history["billingHistory"]["nodes"] if item["status"] == "FROZEN"
    ]
    assert live == [92, 92, 91]


async def recomplete(county, bill, **input):
    await county.do("billReopen", id=bill["id"])
    return await county.complete(bill, **input)


async def test_add_then_remove_an_adjustment_and_a_payment_on_a_completed_bill(county):
    await county.open()
    bill = await county.issue(100)
    revise = {
        "id": bill["id"],
        "amountType": "CURRENT",
        "adjustmentType": "INCREASE",
        "amount": "15",
    }
    [revision] = (await county.do("billRevise", "revisions { id }", **revise))["revisions"]
    payment = await county.pay(40)
    added = await recomplete(county, bill)
    assert summary(added) == [0, -40, 15, 0, 100, 75]
    assert (added["totalAmountChanged"], added["revisions"], added["amountDue"]) == (
        False,
        [],
        "75.00",
    )

    await county.do("revisionCancel", reason="Entered in error", **revision)
    await county.do("paymentCancel", id=payment["id"], reason="Entered in error")
    removed = await recomplete(county, bill)
    assert (summary(removed), removed["amountDue"]) == ([0, 0, 0, 0, 100, 100], "100.00")
    entries = (await county.bill(bill, "ledgerEntries { nodes { hidden } }"))["ledgerEntries"]
    assert [entry["hidden"] for entry in entries["nodes"]] == [False, True, True, True, True]


async def test_cancelling_a_revision_restores_the_bills_total_once(county):
    await county.open()
    bill = await county.issue(100)
    revise = {
        "id": bill["id"],
        "amountType": "CURRENT",
        "adjustmentType": "DECREASE",
        "amount": "15",
    }
    [revision] = (await county.do("billRevise", "revisions { id }", **revise))["revisions"]
    restored = await county.do("revisionCancel", reason="Not agreed", **revision)
    assert (restored["totalAmount"], restored["amountDue"]) == ("100.00", "100.00")
    assert await county.refused("revisionCancel", reason="x", **revision) == ("INVALID_STATE", "id")


async def test_remove_a_completed_bill_and_leave_a_valid_payment_for_the_next(county):
    await county.open()
    bill = await county.issue(100)
    await county.pay(40)
    await county.do("billCancelFrozen", id=bill["id"], reason="BILLED_IN_ERROR")
    [routing] = (await county.do("billReopen", "routings { id }", id=bill["id"]))["routings"]
    await county.do("routingUpdate", doNotSend=True, **routing)
    paid = await county.query("{ ledgerEntries(filter: {kind: PAYMENT}) { nodes { id } } }")
    removed = await county.complete(bill, deferEntries=ids(*paid["nodes"]))
    assert (summary(removed), removed["status"]) == ([0] * 6, "ZERO_BALANCE")
    assert await county.bill(bill, "routings { status }") == {
        "routings": [{"status": "DO_NOT_SEND"}]
    }
    assert summary(await county.issue(50)) == [0, -40, 0, 0, 50, 10]


async def test_reprint_a_bill_for_the_same_recipient_or_someone_new(county):
    await county.open()
    bill = await county.issue(100)
    lender = await county.do("personAdd", accountNumber="C1", name="Lender", email="l@example.org")
    select = "name method address reprint"
    copies = [
        await county.do("billReprint", select, id=bill["id"], **input)
        for input in (
            {},
            {"person": lender["id"], "method": "EMAIL"},
            {"name": "New", "address": "2 Elm"},
        )
    ]
    assert [tuple(copy.values()) for copy in copies] == [
        ("Taxpayer", "POST", "1 Main St", True),
        ("Lender", "EMAIL", "l@example.org", True),
        ("New", "POST", "2 Elm", True),
    ]
    bad = {"id": bill["id"], "method": "EMAIL", "address": "a@example.org\nBcc: b@example.org"}
    assert await county.refused("billReprint", **bad) == ("INVALID_INPUT", "address")


async def test_add_ad_hoc_messages_to_the_latest_bill(county):
    await county.open()
    bill = await county.issue(100)
    await county.do("billAddMessage", id=bill["id"], text="Thank you.")
    input = {"id": bill["id"], "code": "HOMESTEAD", "parameters": ["%2 2026", "$6,000"]}
    assert await county.do("billAddMessage", "messages { text }", **input) == {
        "messages": [
            {"text": "The homestead exemption lowered your %2 2026 tax by $6,000."},
            {"text": "Thank you."},
            {"text": "Quote your account number with every payment."},
        ]
    }
    await county.issue(1)
    assert await county.refused("billAddMessage", id=bill["id"], text="x") == (
        "NOT_LATEST_BILL",
        "id",
    )


@settings(max_examples=6)
@given(st.lists(st.integers(1, 10**9), min_size=2, max_size=4), st.integers(1, 10**6), st.randoms())
@pytest.mark.heavy
async def test_cancelling_items_one_by_one_returns_exactly_what_was_billed(
    server, values, cents, random
):
    county = County.of(await server.tenant("county", "2026-10-01T16:00:00Z"))
    await county.open()
    for n, value in enumerate(values):
        input = {
            "accountNumber": "C1",
            "service": "PROPERTY",
            "consumerCode": f"P{n}",
            "startsOn": "2026-04-17",
        }
        plot = await county.do(
            "obligationCreate", quantities=quantities(ASSESSED_VALUE=value), **input
        )
        await county.revalue(plot, Decimal(value) / 8, "2026-08-09")
    items = await county.items(await county.issue())
    paid = Decimal(cents) / 100
    await county.pay(paid)
    random.shuffle(items)
    for item in items:
        before = (await county.standing())[0]
        await county.do("billItemCancel", ids=ids(item), reason="BILLED_IN_ERROR")
        assert before - (await county.standing())[0] == Decimal(item["amount"])
    assert await county.standing() == (-paid, paid)
    trial = await county.query("{ trialBalance { lines { distributionCode balance } } }")
    assert {line["distributionCode"] for line in trial["lines"] if Decimal(line["balance"])} == {
        "CASH",
        "RECEIVABLE",
    }
    assert await verify(server.database, county.tenant) == []
