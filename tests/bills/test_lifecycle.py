"""Every state and action of bills and items, under both freeze options."""

import pytest

from tests.support.api import demand_input
from tests.support.county import AT_WILL, County, ids, quantities

REASON = {"reason": "WRONG_RATE"}
BILL_ACTIONS = {
    "FREEZE": ("billFreeze", {}),
    "COMPLETE": ("billComplete", {}),
    "CANCEL_FROZEN": ("billCancelFrozen", REASON),
    "REOPEN": ("billReopen", {}),
    "DELETE": ("billDelete", {}),
    "CANCEL": ("billCancel", REASON),
    "REVISE": ("billRevise", {"amountType": "TOTAL", "adjustmentType": "INCREASE", "amount": "1"}),
    "WRITE_OFF": ("billWriteOff", REASON),
    "STOP_AUTOMATIC_PAYMENT": ("billStopAutomaticPayment", {}),
    "ADD_MESSAGE": ("billAddMessage", {"text": "x"}),
    "REPRINT": ("billReprint", {}),
}
ITEM_ACTIONS = {
    "REGENERATE": ("billItemRegenerate", {}),
    "OVERRIDE_QUANTITIES": (
        "billItemOverrideQuantities",
        {"quantities": quantities(ASSESSED_VALUE=1)},
    ),
    "FREEZE": ("billItemFreeze", {}),
    "DELETE": ("billItemDelete", {}),
    "START_CANCEL": ("billItemCancel", REASON | {"freeze": False}),
    "UNDO": ("billItemUndo", {}),
    "CANCEL": ("billItemCancel", REASON),
    "REBILL": ("billItemRebill", REASON),
}

# For each state: the bill's actions, then its first item's. A trailing ! holds only where items
# are frozen at will, and a trailing ? only where they are frozen at completion.
OPEN = "GENERATE ADD_MESSAGE"
LATEST = "REPRINT ADD_MESSAGE REVISE"
CORRECT = "START_CANCEL CANCEL REBILL"
TABLE = {
    "incomplete": (f"{OPEN} DELETE", "REGENERATE DELETE"),
    "error": (f"{OPEN} DELETE", "REGENERATE OVERRIDE_QUANTITIES DELETE"),
    "freezable": (
        f"{OPEN} FREEZE! COMPLETE? DELETE",
        "REGENERATE OVERRIDE_QUANTITIES FREEZE! DELETE",
    ),
    "reopened": (f"{OPEN} COMPLETE CANCEL_FROZEN", CORRECT),
    "reopened pending": (f"{OPEN} COMPLETE?", "UNDO CANCEL"),
    "reopened cancelled": (f"{OPEN} COMPLETE", ""),
    "ready": (f"{LATEST} REOPEN CANCEL CANCEL_FROZEN WRITE_OFF", CORRECT),
    "paid": (f"{LATEST} REOPEN CANCEL CANCEL_FROZEN", CORRECT),
    "in progress": (f"{LATEST} REOPEN CANCEL_FROZEN", CORRECT),
    "superseded": ("REPRINT CANCEL_FROZEN WRITE_OFF", CORRECT),
    "followed by an active bill": (f"{LATEST} CANCEL CANCEL_FROZEN WRITE_OFF", CORRECT),
    "written off": ("REPRINT ADD_MESSAGE", ""),
    "cancelled": ("", ""),
    "payment scheduled": (
        f"{LATEST} REOPEN CANCEL CANCEL_FROZEN WRITE_OFF STOP_AUTOMATIC_PAYMENT",
        CORRECT,
    ),
    "payment sent": (f"{LATEST} CANCEL_FROZEN", CORRECT),
}


async def reach(county, state):
    enrolled = {"automaticPayment": {"method": "ACH", "reference": "M"}}
    await county.open(state, **(enrolled if state.startswith("payment") else {}))
    await county.house(None if state == "error" else 100_000, state)
    if state in ("incomplete", "error", "freezable"):
        return await county.generate(state, price=state != "incomplete")
    bill = await county.fetch(state)
    item = ids((await county.items(bill))[0])
    if state.startswith("reopened"):
        await county.do("billReopen", id=bill["id"])
    match state:
        case "reopened pending" | "reopened cancelled":
            await county.do(
                "billItemCancel", ids=item, freeze=state.endswith("cancelled"), **REASON
            )
        case "paid" | "in progress":
            await county.pay(bill["amountDue"], state, pending=state != "paid")
        case "superseded":
            await county.billed(state, FEE=1)
        case "followed by an active bill":
            await county.generate(state)
        case "written off":
            await county.do("billWriteOff", id=bill["id"], **REASON)
        case "cancelled":
            await county.do("billCancel", id=bill["id"], **REASON)
        case "payment sent":
            await county.advance("2026-07-31T16:00:00Z")
    return bill


@pytest.fixture(scope="module", params=["?", "!"], ids=["at completion", "at will"])
async def office(server, request):
    county = County.of(await server.tenant("county", "2026-07-01T16:00:00Z"))
    if request.param == "!":
        await county.configure(AT_WILL)
    bills = {
        state: await reach(county, state)
        for state in sorted(TABLE, key=lambda s: s != "payment sent")
    }

    other = "?!".replace(request.param, "")

    def expected(actions):
        return {word.rstrip("?!") for word in actions.split() if word[-1] != other}

    return county, bills, expected


async def accepted(county, actions, **target):
    found = set()
    for action, (mutation, input) in actions.items():
        errors = (await county.attempt(mutation, dry_run=True, **target, **input))["userErrors"]
        assert {error["code"] for error in errors} <= {"INVALID_STATE", "NOT_LATEST_BILL"}
        if not errors:
            found.add(action)
    return found


@pytest.mark.parametrize("state", TABLE)
@pytest.mark.heavy
async def test_a_bill_accepts_exactly_the_actions_that_it_offers(office, state):
    county, bills, expected = office
    wanted = expected(TABLE[state][0])
    assert set((await county.bill(bills[state], "availableActions"))["availableActions"]) == wanted
    assert await accepted(county, BILL_ACTIONS, id=bills[state]["id"]) == wanted - {"GENERATE"}


@pytest.mark.parametrize("state", TABLE)
@pytest.mark.heavy
async def test_an_item_accepts_exactly_the_actions_that_it_offers(office, state):
    county, bills, expected = office
    item = (await county.items(bills[state], "id availableActions"))[0]
    assert set(item["availableActions"]) == expected(TABLE[state][1])
    assert await accepted(county, ITEM_ACTIONS, ids=ids(item)) == expected(TABLE[state][1])


@pytest.mark.parametrize(
    ("state", "reason"),
    [
        ("freezable", "not complete"),
        ("written off", "written off"),
        ("superseded", "not the account's latest"),
        ("payment sent", "gone to the bank"),
        ("followed by an active bill", "another bill that is ACTIVE"),
    ],
)
async def test_a_refusal_to_reopen_says_which_condition_failed(office, state, reason):
    county, bills, _ = office
    [error] = (await county.attempt("billReopen", id=bills[state]["id"]))["userErrors"]
    assert reason in error["message"]


async def test_a_customer_is_offered_no_staff_action_and_sees_no_active_bill(office):
    county, bills, _ = office
    customer = County.of(await county.as_role("CUSTOMER", accounts=["ready", "reopened"]))
    assert await customer.bill(bills["ready"], "availableActions") == {"availableActions": []}
    assert await customer.items(bills["ready"], "availableActions") == [{"availableActions": []}]
    assert await customer.bill(bills["reopened"]) is None
    select = """bills { totalCount } latestBill { id } demands { nodes { bill { id } } }
        obligations { nodes { billingHistory { totalCount } } }"""
    assert await customer.account(select, "reopened") == {
        "bills": {"totalCount": 0},
        "latestBill": None,
        "demands": {"nodes": [{"bill": None}]},
        "obligations": {"nodes": [{"billingHistory": {"totalCount": 0}}] * 2},
    }


async def test_one_item_that_refuses_stops_them_all(county):
    await county.open()
    bill = await county.issue(1, 2)
    first, second = await county.items(bill)
    await county.do("billItemCancel", ids=ids(second), **REASON)
    assert await county.refused("billItemRebill", ids=ids(first, second), **REASON) == (
        "INVALID_STATE",
        "ids.1",
    )
    assert await county.refused("billItemCancel", ids=[first["id"], "x"], **REASON) == (
        "NOT_FOUND",
        "ids.1",
    )
    assert await county.refused("billItemCancel", ids=ids(first), reason="WHIM") == (
        "INVALID_INPUT",
        "reason",
    )


async def test_a_fetch_never_completes_an_active_bill_that_it_did_not_open(county):
    await county.open()
    issued = await county.issue(100)
    await county.demand(FEE=5)
    draft = await county.generate()
    payload = await county.attempt("billFetch", accountNumber="C1")
    assert (payload["bill"]["id"], payload["warnings"][0]["code"]) == (
        issued["id"],
        "BILL_IN_PREPARATION",
    )
    assert (await county.generate())["id"] == draft["id"]
    assert await county.statuses(draft) == ["FREEZABLE"]


async def test_deleting_a_bill_frees_what_it_held(county):
    await county.open()
    await county.house()
    await county.demand(FEE=40)
    bill = await county.generate(cutoffDate="2030-01-01")
    await county.do("billDelete", id=bill["id"])
    assert await county.bill(bill) is None
    assert (await county.issue())["totalAmount"] == "299.10"


async def test_cancelling_a_demand_takes_its_unfrozen_item_off_the_bill(county):
    await county.open()
    demand = await county.demand(FEE=40)
    bill = await county.generate()
    await county.do("demandCancel", id=demand["id"], reason="Wrong")
    assert (await county.items(bill), (await county.bill(bill))["totalAmount"]) == ([], "0.00")


async def test_completion_freezes_rebills_and_finishes_pending_cancellations(county):
    await county.open()
    bill = await county.issue(1, 2, 4)
    await county.do("billReopen", id=bill["id"])
    first, second, _ = await county.items(bill)
    await county.do("billItemRebill", ids=ids(first), freeze=False, **REASON)
    await county.do("billItemCancel", ids=ids(second), freeze=False, reason="BILLED_IN_ERROR")
    assert (await county.complete(bill))["summary"]["currentCharges"] == "5.00"
    assert await county.statuses(bill) == ["CANCELLED", "CANCELLED", "FROZEN", "FROZEN"]
    assert (await county.items(bill))[-1]["remarks"] == ["REBILL_BEFORE_COMPLETION"]


async def test_an_accounting_date_in_a_closed_period_is_refused(county):
    await county.open()
    await county.demand(FEE=40)
    bill = await county.generate(accountingDate="2026-06-30")
    assert await county.refused("accountingPeriodClose", through="2026-07-01") == (
        "INVALID_INPUT",
        "through",
    )
    await county.do("accountingPeriodClose", through="2026-06-30")
    closed = ("ACCOUNTING_PERIOD_CLOSED", "accountingDate")
    assert (
        await county.refused("billGenerate", accountNumber="C1", accountingDate="2026-06-30")
        == closed
    )
    assert await county.refused("billComplete", id=bill["id"]) == closed
    await county.complete(bill, accountingDate="2026-07-02")
    [item] = await county.items(bill, "id ledgerEntries { accountingDate }")
    assert item["ledgerEntries"] == [{"accountingDate": "2026-07-02"}]
    for mutation in ("billItemCancel", "billItemRebill"):
        assert (
            await county.refused(mutation, ids=ids(item), accountingDate="2026-06-01", **REASON)
            == closed
        )


async def test_a_write_off_clears_the_debt_and_closes_the_bills_that_asked_for_it(county):
    await county.open()
    first = await county.issue(100)
    await county.pay(30)
    second = await county.issue(50)
    written = await county.do("billWriteOff", id=second["id"], reason="Bankrupt")
    assert (written["amountDue"], written["totalAmount"], await county.standing()) == (
        "0.00",
        "120.00",
        (0, 0),
    )
    [item] = await county.items(first, "id demand { id }")
    assert await county.refused("billItemCancel", ids=ids(item), **REASON) == (
        "INVALID_STATE",
        "ids.0",
    )
    assert await county.refused("demandCancel", reason="x", **item["demand"]) == (
        "INVALID_STATE",
        "id",
    )
    trial = await county.query("{ trialBalance { lines { distributionCode balance } } }")
    assert {"distributionCode": "WRITE_OFF", "balance": "120.00"} in trial["lines"]
    assert (await county.issue(1))["summary"]["adjustments"] == "-120.00"


async def test_an_open_item_bill_shows_what_is_new_and_how_far_it_is_matched(county):
    await county.open(accountType="OPEN_ITEM")
    await county.issue(1000)
    await county.pay(1000)
    disputed = await county.do("demandCreate", **demand_input(FEE=8))
    bill = await county.issue(1, 2, 4)
    await county.do("demandDispute", id=disputed["id"])
    await county.pay(2, bill=bill["id"])
    tallies = " ".join(
        f"{name} {{ count amount }}" for name in ("matched", "partMatched", "unmatched", "disputed")
    )
    found = await county.bill(
        bill, f"openItemSummary {{ newCharges total matches {{ {tallies} }} }}"
    )
    matches = found["openItemSummary"].pop("matches")
    assert found["openItemSummary"] == {"newCharges": "15.00", "total": "15.00"}
    assert list(matches.values()) == [{"count": 1, "amount": f"{n}.00"} for n in (1, 2, 4, 8)]
