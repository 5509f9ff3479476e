"""Raising amendments, and what approval does to demands and bills."""

import asyncio

import pytest

from tests.support.api import (
    ALWAYS_NEEDED,
    APRIL,
    JUNE,
    MAY,
    amendment_input,
    by_head,
    demand_input,
    error_code,
    evidence,
    lines,
    summary,
)

WATER = {"WS_CHARGE": 100, "WS_TIME_PENALTY": 10, "WS_TIME_INTEREST": 5, "WS_WATER_CESS": 5}


@pytest.fixture
async def approve(city):
    approver = await city.as_role("APPROVER")

    async def approve(amendment, select=None, **options):
        return await approver.do("amendmentApprove", select, id=amendment["id"], **options)

    return approve


@pytest.mark.parametrize(("billed", "paid"), [(False, 0), (True, 0), (True, 30)])
async def test_approval_adds_the_lines_to_an_unpaid_or_part_paid_demand(
    city, approve, billed, paid
):
    demand = await city.demand(WS_CHARGE=100)
    if billed:
        await city.fetch()
    if paid:
        await city.pay(paid)
    amendment = await city.amend(WS_TIME_ADHOC_PENALTY=25)
    assert (amendment["status"], amendment["workflowState"]) == ("IN_WORKFLOW", "APPROVALPENDING")
    assert (await city.node(demand["id"], "Demand"))["amount"] == "100.00"

    approved = await approve(amendment)
    assert (approved["status"], approved["amendedDemand"]) == ("CONSUMED", {"id": demand["id"]})
    both = {"WS_CHARGE": 100, "WS_TIME_ADHOC_PENALTY": 25}
    assert by_head((await city.node(demand["id"], "Demand"))["lines"]) == both
    bill = await city.fetch()
    assert by_head(bill["dues"]) == both | {"WS_CHARGE": 100 - paid}
    assert summary(bill) == (
        [100, -paid, 25, 0, 0, 125 - paid] if billed else [0, 0, 0, 0, 125, 125]
    )


async def test_with_everything_paid_it_waits_for_the_next_demand(city, approve):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    amendment = await approve(await city.amend(WS_CHARGE=-40))
    assert (amendment["status"], amendment["amendedDemand"]) == ("APPROVED", None)
    assert await city.standing() == (0, 0)

    may = await city.demand(period=MAY, WS_CHARGE=90)
    assert [(x["kind"], x["amount"]) for x in may["lines"]] == [
        ("CHARGE", "90.00"),
        ("AMENDMENT", "-40.00"),
    ]
    found = await city.query("{ amendments { nodes { status amendedDemand { id } } } }")
    assert found["nodes"] == [{"status": "CONSUMED", "amendedDemand": {"id": may["id"]}}]
    assert (await city.demand(period=JUNE, WS_CHARGE=90))["amount"] == "90.00"


async def test_the_screens_water_example_leaves_nothing_due(city, approve):
    bill = await city.billed(**WATER)
    input = amendment_input(**{head: -amount for head, amount in WATER.items()}) | {
        "reason": "COURT_CASE_SETTLEMENT",
        "reasonDocumentNumber": "1234",
        "effectiveFrom": "2022-05-11",
        "effectiveTill": "2022-05-12",
        "documents": evidence(*ALWAYS_NEEDED, "COURTORDER", "SELFDECLARATION"),
    }
    amendment = await city.do("amendmentCreate", **input)
    done = await approve(
        amendment, "duesWhenRaised { amount taxHead { code } } note { kind number amount }"
    )
    assert by_head(done["duesWhenRaised"]) == WATER
    assert done["note"] == {"kind": "CREDIT_NOTE", "number": "CN-000001", "amount": "120.00"}
    revised = await city.bill(bill)
    assert (revised["status"], revised["amountDue"]) == ("ZERO_BALANCE", "0.00")
    assert await city.standing() == (0, 0)
    assert await city.fetch() is None


async def test_lines_and_revisions_link_back_and_an_addition_gets_a_debit_note(city, approve):
    await city.billed(WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=7)
    link = {"amendment": {"number": "AMND-WS-000001"}}
    assert await approve(
        amendment,
        """note { kind number } amendedDemand { lines { amendment { number } } }
        revisedBill { revisions { amendment { number } } }""",
    ) == {
        "note": {"kind": "DEBIT_NOTE", "number": "DN-000001"},
        "amendedDemand": {"lines": [{"amendment": None}, link]},
        "revisedBill": {"revisions": [link]},
    }


async def test_it_lands_on_the_latest_period_and_never_on_a_cancelled_demand(city, approve):
    may = await city.demand(period=MAY, WS_CHARGE=100)
    await city.demand(period=APRIL, WS_CHARGE=100)
    june = await city.demand(period=JUNE, WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=-10)
    await city.do("demandCancel", id=june["id"], reason="Wrong")
    assert (await approve(amendment))["amendedDemand"] == {"id": may["id"]}


async def test_it_lands_on_the_latest_period_though_that_is_still_to_come(city, approve):
    await city.billed(WS_CHARGE=100)
    october = await city.demand(period=("2026-10-01", "2026-10-31"), WS_CHARGE=100)
    assert (await approve(await city.amend(WS_CHARGE=-5)))["amendedDemand"] == {"id": october["id"]}
    assert await city.standing() == (100, 0)


async def test_cancelling_an_item_for_good_warns_that_its_amendment_goes_too(city, approve):
    bill = await city.bill(await city.billed(WS_CHARGE=100), "billItems { nodes { id } }")
    await approve(await city.amend(WS_CHARGE=-10))
    [item] = bill["billItems"]["nodes"]
    for reason, warnings in (("WRONG_AMOUNT", []), ("BILLED_IN_ERROR", ["AMENDMENT_REVERSED"])):
        done = await city.attempt("billItemCancel", dry_run=True, ids=[item["id"]], reason=reason)
        assert [warning["code"] for warning in done["warnings"]] == warnings


async def test_it_waits_if_its_only_demand_was_cancelled_meanwhile(city, approve):
    demand = await city.demand(WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=-10)
    await city.do("demandCancel", id=demand["id"], reason="Wrong")
    assert (await approve(amendment))["status"] == "APPROVED"
    assert (await city.node(demand["id"], "Demand"))["amount"] == "100.00"


async def test_a_waiting_amendment_applies_once_and_in_its_own_service(city, approve):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    await approve(await city.amend(WS_CHARGE=-10))
    many = [
        demand_input(period=MAY, SW_CHARGE=50),
        demand_input(period=MAY, WS_CHARGE=50),
        demand_input(period=JUNE, WS_CHARGE=50),
    ]
    made = await city.do("demandCreateMany", demands=many)
    assert [demand["amount"] for demand in made] == ["50.00", "40.00", "50.00"]


async def test_a_waiting_amendment_can_be_cancelled(city, approve):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    amendment = await approve(await city.amend(WS_CHARGE=-10))
    assert (await city.do("amendmentCancel", id=amendment["id"]))["status"] == "CANCELLED"
    assert (await city.demand(period=MAY, WS_CHARGE=50))["amount"] == "50.00"


async def test_a_reduction_larger_than_the_debt_warns_and_leaves_credit(city):
    await city.billed(PT_TAX=100)
    await city.pay(70)
    raised = await city.attempt("amendmentCreate", **amendment_input(PT_TAX=-50))
    approver = await city.as_role("APPROVER")
    approved = await approver.attempt("amendmentApprove", id=raised["amendment"]["id"])
    for payload in (raised, approved):
        assert [warning["code"] for warning in payload["warnings"]] == ["EXCEEDS_AMOUNT_DUE"]
    assert await city.standing() == (-20, 20)


async def test_an_amended_demand_is_rounded_off_again(city, approve):
    await city.configure(("# round_off = true", "round_off = true"))
    bill = await city.billed(WS_CHARGE=100)
    await approve(await city.amend(WS_CHARGE="-10.25"))
    assert (await city.bill(bill))["amountDue"] == "90.00"


async def test_a_dry_run_of_approval_shows_the_demand_and_the_bill(city, approve):
    bill = await city.billed(WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=-40)
    select = "status amendedDemand { amount } revisedBill { amountDue }"
    assert await approve(amendment, select, dry_run=True) == {
        "status": "CONSUMED",
        "amendedDemand": {"amount": "60.00"},
        "revisedBill": {"amountDue": "60.00"},
    }
    assert await city.node(amendment["id"], "Amendment") == amendment
    assert await city.bill(bill) == bill


async def test_approvers_acting_at_once_apply_it_once(city):
    await city.billed(WS_CHARGE=100)
    amendment = await city.amend(WS_CHARGE=-40)
    approvers = [await city.as_role("WS_APPROVER") for _ in range(2)]
    payloads = await asyncio.gather(
        *(api.attempt("amendmentApprove", id=amendment["id"]) for api in approvers * 4)
    )
    assert sorted(len(payload["userErrors"]) for payload in payloads) == [0] + [1] * 7
    assert await city.standing() == (60, 0)


async def test_one_amendment_at_a_time_is_in_workflow_even_under_a_race(city):
    await city.demand(WS_CHARGE=100)
    input = amendment_input(WS_CHARGE=-1)
    payloads = await asyncio.gather(*(city.attempt("amendmentCreate", **input) for _ in range(10)))
    assert [e["code"] for p in payloads for e in p["userErrors"]] == ["AMENDMENT_IN_WORKFLOW"] * 9


async def test_it_needs_a_live_demand(city):
    input = amendment_input(WS_CHARGE=-1)
    assert await city.refused("amendmentCreate", **input) == ("NO_DEMAND", "consumerCode")
    demand = await city.demand(WS_CHARGE=100)
    await city.do("demandCancel", id=demand["id"], reason="Wrong")
    assert await city.refused("amendmentCreate", **input) == ("NO_DEMAND", "consumerCode")


@pytest.mark.parametrize(
    ("reason", "also"),
    [
        ("COURT_CASE_SETTLEMENT", ["COURTORDER", "SELFDECLARATION"]),
        ("ARREAR_WRITE_OFF", ["GOVTNOTIFICATION"]),
        ("ONE_TIME_SETTLEMENT", ["GOVTNOTIFICATION"]),
        ("DCB_CORRECTION", ["OFFICENOTEORDER"]),
        ("REMISSION_FOR_PROPERTY_TAX", ["OFFICENOTEORDER", "SELFDECLARATION"]),
        ("OTHERS", ["SUPPORTINGDOCUMENT", "SELFDECLARATION"]),
    ],
)
async def test_each_missing_document_is_named_and_a_subtype_counts(city, reason, also):
    await city.demand(WS_CHARGE=100)
    some = evidence("PASTBILLS", "IDENTITYPROOF.AADHAAR", "ADDRESSPROOFS")
    input = amendment_input(WS_CHARGE=-1) | {"reason": reason, "documents": some}
    [error] = (await city.attempt("amendmentCreate", **input))["userErrors"]
    assert error["code"] == "DOCUMENT_MISSING"
    assert error["message"].endswith(f": {', '.join(['ADDRESSPROOF', *also])}.")
    await city.do(
        "amendmentCreate", **input | {"documents": some + evidence("ADDRESSPROOF", *also)}
    )


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ({"service": "GAS"}, ("UNKNOWN_SERVICE", "service")),
        ({"reason": "OTHERS"}, ("INVALID_INPUT", "reason")),
        ({"lines": lines(PT_TAX=-1)}, ("UNKNOWN_TAX_HEAD", "lines.0.taxHead")),
        ({"lines": lines(WS_WATER_CESS=-1)}, ("INVALID_INPUT", "lines.0.taxHead")),
        ({"lines": lines(WS_CHARGE=-1, WS_TIME_PENALTY=1)}, ("INVALID_INPUT", "lines.1.amount")),
        ({"lines": lines(WS_CHARGE=0)}, ("INVALID_INPUT", "lines.0.amount")),
        ({"lines": []}, ("INVALID_INPUT", "lines")),
        ({"effectiveTill": "2026-05-01"}, ("INVALID_INPUT", "effectiveTill")),
        (
            {"effectiveFrom": "2026-05-02", "effectiveTill": "2026-05-01"},
            ("INVALID_INPUT", "effectiveTill"),
        ),
    ],
)
async def test_a_bad_amendment_is_refused_by_field(city, change, refusal):
    document = await city.document()
    others = document[document.index("[amendments.reasons.OTHERS]") : document.index("# A step")]
    await city.configure((others, ""), ('"Water cess",', '"Water cess", amendable = false,'))
    await city.demand(WS_CHARGE=100)
    assert (
        await city.refused("amendmentCreate", **amendment_input(WS_CHARGE=-1) | change) == refusal
    )


async def test_a_service_can_switch_amendments_off_or_require_an_amount_due(city):
    await city.configure(("# amendment_needs_amount_due", "amendment_needs_amount_due"))
    await city.demand("C2", COUNTER_FEE=1)
    refusal = await city.refused("amendmentCreate", **amendment_input("C2", COUNTER_FEE=-1))
    assert refusal == ("AMENDMENTS_DISABLED", "service")
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    refusal = await city.refused("amendmentCreate", **amendment_input(WS_CHARGE=-1))
    assert refusal == ("NOTHING_DUE", "consumerCode")


async def test_with_the_workflow_off_it_applies_at_once_but_not_for_a_customer(city):
    await city.configure(("enabled = true", "enabled = false"))
    await city.billed(WS_CHARGE=100)
    citizen = await city.as_role("CITIZEN", accounts=["C1"])
    response = await citizen.send_mutation("amendmentCreate", **amendment_input(WS_CHARGE=-40))
    assert error_code(response) == "FORBIDDEN"
    amendment = await city.amend(WS_CHARGE=-40)
    assert (amendment["status"], amendment["workflowState"]) == ("CONSUMED", None)
    assert await city.standing() == (60, 0)


async def test_the_options_say_what_the_apply_screen_needs(city):
    await city.billed(**WATER)
    await city.pay(30)
    query = """{ amendmentOptions(service: "WS", consumerCode: "C1") {
        allowed obstacles { code } amountDue dues { amount taxHead { code } }
        taxHeads { code adHoc } reasons { reason documents }
    } }"""
    options = await city.query(query)
    assert (options["allowed"], options["amountDue"]) == (True, "90.00")
    assert by_head(options["dues"]) == WATER | {"WS_CHARGE": 70}
    ad_hoc = {head["code"] for head in options["taxHeads"] if head["adHoc"]}
    assert ad_hoc == {"WS_TIME_ADHOC_PENALTY", "WS_TIME_ADHOC_REBATE"}
    assert options["reasons"][3] == {
        "reason": "DCB_CORRECTION",
        "documents": [*ALWAYS_NEEDED, "OFFICENOTEORDER"],
    }

    await city.amend(WS_CHARGE=-1)
    blocked = await (await city.as_role("AUDITOR")).query(query)
    assert blocked["allowed"] is False
    assert blocked["obstacles"] == [{"code": "FORBIDDEN"}, {"code": "AMENDMENT_IN_WORKFLOW"}]
