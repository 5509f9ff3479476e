"""Who may do what to an amendment, in which state."""

import pytest

from tests.support.api import ALWAYS_NEEDED, amendment_input, error_code, evidence, lines

MUTATIONS = {
    "APPROVE": "amendmentApprove",
    "REJECT": "amendmentReject",
    "SEND_BACK": "amendmentSendBack",
    "RESUBMIT": "amendmentResubmit",
    "CANCEL": "amendmentCancel",
}
DECIDERS = {"ADMIN", "APPROVER", "WS_APPROVER"}
RAISERS = {"ADMIN", "CLERK", "WS_CEMP", "CITIZEN"}
# A citizen cancels only what it raised itself, and here a clerk raises.
STAFF = (DECIDERS | RAISERS) - {"CITIZEN"}
ROLES = sorted(DECIDERS | RAISERS | {"AUDITOR", "CUSTOMER", "SW_CEMP", "SW_APPROVER"})

# For a water amendment: the state, the action, who may take it, and the status that it leads to.
ALLOWED = {
    ("APPROVALPENDING", "APPROVE"): (DECIDERS, "CONSUMED"),
    ("APPROVALPENDING", "REJECT"): (DECIDERS, "REJECTED"),
    ("APPROVALPENDING", "SEND_BACK"): (DECIDERS, "IN_WORKFLOW"),
    ("APPROVALPENDING", "CANCEL"): (STAFF, "CANCELLED"),
    ("SENT_BACK", "RESUBMIT"): (RAISERS, "IN_WORKFLOW"),
    ("SENT_BACK", "CANCEL"): (STAFF, "CANCELLED"),
    ("WAITING", "CANCEL"): (STAFF, "CANCELLED"),
}
REACHED_BY = {
    "APPROVALPENDING": None,
    "SENT_BACK": "SEND_BACK",
    "WAITING": "APPROVE",
    "CONSUMED": "APPROVE",
    "REJECTED": "REJECT",
    "CANCELLED": "CANCEL",
}


@pytest.fixture(scope="module")
async def office(server):
    admin = await server.tenant()
    clerk, amendments = await admin.as_role("CLERK"), {}
    for state, action in REACHED_BY.items():
        await admin.billed(state, WS_CHARGE=100)
        if state == "WAITING":
            await admin.pay(100, state)
        amendments[state] = (await clerk.amend(state, WS_CHARGE=-10))["id"]
        if action:
            await admin.do(MUTATIONS[action], id=amendments[state])
    own = {"CITIZEN": list(REACHED_BY), "CUSTOMER": list(REACHED_BY)}
    return amendments, {role: await admin.as_role(role, accounts=own.get(role)) for role in ROLES}


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("state", REACHED_BY)
@pytest.mark.heavy
async def test_every_state_action_and_role(office, state, role):
    amendments, people = office
    api, id = people[role], amendments[state]
    expected = {a: to for (s, a), (roles, to) in ALLOWED.items() if s == state and role in roles}

    for action, mutation in MUTATIONS.items():
        for name, more in ((mutation, {}), ("amendmentAct", {"action": action})):
            response = await api.send_mutation(name, dry_run=True, id=id, **more)
            payload = response["data"][name]
            if action in expected:
                assert payload["amendment"]["status"] == expected[action]
            elif payload is None:
                assert error_code(response) == "FORBIDDEN"
            else:
                code = "NOT_FOUND" if role.startswith("SW") else "INVALID_STATE"
                assert [error["code"] for error in payload["userErrors"]] == [code]

        found = await api.query(
            "query ($a: String) { amendments(filter: {availableAction: $a}) { nodes { id } } }",
            a=action,
        )
        assert ({"id": id} in found["nodes"]) == (action in expected)

    seen = await api.node(id, "Amendment")
    assert (seen is None) == role.startswith("SW")
    assert set(seen["availableActions"] if seen else ()) == set(expected)
    inbox = await api.query("{ amendments(filter: {inbox: true}) { nodes { id } } }")
    assert ({"id": id} in inbox["nodes"]) == bool(set(expected) - {"CANCEL"})


@pytest.mark.parametrize("role", ROLES)
async def test_who_may_raise_a_water_amendment(office, role):
    input = amendment_input("REJECTED", WS_CHARGE=-1)
    response = await office[1][role].send_mutation("amendmentCreate", dry_run=True, **input)
    if role in RAISERS:
        assert response["data"]["amendmentCreate"]["amendment"]["status"] == "IN_WORKFLOW"
    else:
        assert error_code(response) == "FORBIDDEN"


async def inbox(api):
    return (await api.query("{ amendments(filter: {inbox: true}) { totalCount } }"))["totalCount"]


async def test_neither_the_raiser_nor_an_editor_approves_even_as_admin(city):
    await city.demand(WS_CHARGE=100)
    editor, third = await city.as_role("ADMIN"), await city.as_role("ADMIN")
    amendment = await city.amend(WS_CHARGE=-10)
    id = {"id": amendment["id"]}
    assert "APPROVE" not in amendment["availableActions"]
    await editor.do("amendmentSendBack", **id)
    await editor.do("amendmentResubmit", lines=lines(WS_CHARGE=-99), **id)
    for api in (city, editor):
        assert await api.refused("amendmentApprove", **id) == ("SELF_APPROVAL", "id")
        approvable = await api.query(
            '{ amendments(filter: {availableAction: "APPROVE"}) { totalCount } }'
        )
        assert approvable == {"totalCount": 0}
    assert (await third.do("amendmentApprove", **id))["amount"] == "-99.00"


async def test_a_citizen_amends_and_withdraws_only_on_its_own_account(city):
    for number in ("C1", "C2"):
        await city.demand(number, WS_CHARGE=100)
    citizen = await city.as_role("CITIZEN", accounts=["C1"])
    refusal = await citizen.refused("amendmentCreate", **amendment_input("C2", WS_CHARGE=-1))
    assert refusal == ("NO_DEMAND", "consumerCode")
    own = await citizen.amend(WS_CHARGE=-1)
    assert (await citizen.do("amendmentCancel", id=own["id"]))["status"] == "CANCELLED"


async def test_each_step_is_kept_and_a_resubmission_changes_lines_and_documents(city):
    await city.demand(WS_CHARGE=100)
    clerk = await city.as_role("WS_CEMP", name="Counter")
    approver = await city.as_role("WS_APPROVER", name="Engineer")
    id = {"id": (await clerk.amend(WS_CHARGE=-50))["id"]}
    await city.advance("2026-07-02T00:00:00Z")
    await approver.do("amendmentSendBack", comment="Too much", **id)
    refusal = await clerk.refused("amendmentResubmit", documents=evidence("PASTBILLS"), **id)
    assert refusal == ("DOCUMENT_MISSING", "documents")

    documents = evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER.SIGNED")
    await clerk.do("amendmentResubmit", lines=lines(WS_CHARGE=-20), documents=documents, **id)
    done = await approver.do(
        "amendmentApprove",
        """steps { action toState amount actorName comment createdDate } amendedDemand { amount }
        documents { documentType } replacedDocuments { documentType }""",
        **id,
    )
    first, later = "2026-07-01T04:30:00+00:00", "2026-07-02T00:00:00+00:00"
    assert [tuple(step.values()) for step in done["steps"]] == [
        ("OPEN", "APPROVALPENDING", "-50.00", "Counter", None, first),
        ("SEND_BACK", "PENDING_FOR_CITIZEN_ACTION", "-50.00", "Engineer", "Too much", later),
        ("RESUBMIT", "APPROVALPENDING", "-20.00", "Counter", None, later),
        ("APPROVE", "APPROVED", "-20.00", "Engineer", None, later),
    ]
    assert done["amendedDemand"] == {"amount": "80.00"}
    assert done["documents"][-1] == {"documentType": "OFFICENOTEORDER.SIGNED"}
    assert done["replacedDocuments"][-1] == {"documentType": "OFFICENOTEORDER"}


APPROVAL = '{ state = "APPROVALPENDING", action = "APPROVE", to = "APPROVED" },'
TWO_APPROVALS = """
  { state = "APPROVALPENDING", action = "APPROVE", to = "APPROVED", up_to = 50 },
  { state = "APPROVALPENDING", action = "APPROVE", to = "SANCTION_PENDING", above = 50 },
  { state = "SANCTION_PENDING", action = "SANCTION", to = "APPROVED", roles = ["COMMISSIONER"] },"""
COMMISSIONER = '[roles.COMMISSIONER]\npermissions = ["AMENDMENT_DECIDE"]\n'


async def test_a_tenant_can_add_a_second_approver_above_an_amount(city):
    await city.configure((APPROVAL, TWO_APPROVALS), append=COMMISSIONER)
    await city.billed(WS_CHARGE=200)
    first, second = await city.as_role("COMMISSIONER"), await city.as_role("COMMISSIONER")
    approver = await city.as_role("APPROVER")

    small = await city.amend(WS_CHARGE=-50)
    assert (await approver.do("amendmentApprove", id=small["id"]))["status"] == "CONSUMED"

    id = {"id": (await city.amend(WS_CHARGE="-50.01"))["id"]}
    assert (await first.do("amendmentApprove", **id))["workflowState"] == "SANCTION_PENDING"
    assert [await inbox(api) for api in (approver, first, second)] == [0, 0, 1]
    assert (
        error_code(await approver.send_mutation("amendmentAct", action="SANCTION", **id))
        == "FORBIDDEN"
    )
    assert await first.refused("amendmentAct", action="SANCTION", **id) == ("SELF_APPROVAL", "id")

    without = (await city.document()).replace(TWO_APPROVALS, APPROVAL)
    assert await city.refused("configurationApply", document=without) == (
        "CONFIGURATION_IN_USE",
        "document",
    )
    assert (await second.do("amendmentAct", action="SANCTION", **id))["status"] == "CONSUMED"
    assert (await city.account("balance"))["balance"] == "99.99"


async def test_a_role_that_a_step_names_cannot_be_handed_out_by_someone_without_it(city):
    keys = '[roles.KEYS]\npermissions = ["KEY_MANAGE", "AMENDMENT_DECIDE"]'
    await city.configure((APPROVAL, TWO_APPROVALS), append=COMMISSIONER + keys)
    maker = await city.as_role("KEYS")
    response = await maker.send_mutation("apiKeyCreate", name="x", roles=["COMMISSIONER"])
    assert error_code(response) == "FORBIDDEN"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (APPROVAL, "", "No steps lead from APPROVALPENDING to APPROVED"),
        ('to = "APPROVED" }', 'to = "APPROVED", up_to = 5 }', "for an amendment of 6"),
        (APPROVAL, APPROVAL + APPROVAL.replace('"APPROVED"', '"LIMBO"'), "leads to both"),
        (
            APPROVAL,
            APPROVAL + APPROVAL.replace("APPROVALPENDING", "ISLAND"),
            "No step leads to ISLAND",
        ),
        (APPROVAL, APPROVAL + APPROVAL.replace("APPROVALPENDING", "REJECTED"), "REJECTED is final"),
        (
            '"RESUBMIT", to = "APPROVALPENDING"',
            '"RESUBMIT", to = "APPROVED"',
            "RESUBMIT cannot approve",
        ),
        ('action = "OPEN"', 'action = "BEGIN"', "OPEN is the one action from START"),
        ('"REJECT", to = "REJECTED"', '"REJECT", to = "CANCELLED"', "REJECT must lead to REJECTED"),
        ('to = "APPROVED" }', 'to = "APPROVED", roles = ["KING"] }', "no role 'KING'"),
        (
            'to = "APPROVED" }',
            'to = "APPROVED", roles = ["CLERK"] }',
            "CLERK needs AMENDMENT_DECIDE",
        ),
    ],
)
async def test_an_invalid_workflow_is_refused(city, old, new, complaint):
    document = (await city.document()).replace(old, new)
    errors = (await city.attempt("configurationApply", document=document))["userErrors"]
    assert all(error["message"].startswith("amendments.workflow.steps") for error in errors)
    assert any(complaint in error["message"] for error in errors), errors


OPENING = '{ state = "START", action = "OPEN", to = "APPROVALPENDING" },'


async def sent_back(city, amount):
    await city.demand(WS_CHARGE=1000)
    clerk = await city.as_role("CLERK")
    id = {"id": (await clerk.amend(WS_CHARGE=amount))["id"]}
    await city.do("amendmentSendBack", **id)
    return clerk, id


async def test_a_small_amendment_resubmitted_larger_goes_the_way_of_a_large_one(city):
    by_size = """
      { state = "START", action = "OPEN", to = "APPROVALPENDING", up_to = 50 },
      { state = "START", action = "OPEN", to = "LARGE", above = 50 },
      { state = "LARGE", action = "APPROVE", to = "APPROVED", roles = ["COMMISSIONER"] },"""
    await city.configure((OPENING, by_size), append=COMMISSIONER)
    clerk, id = await sent_back(city, -10)
    edited = await clerk.do("amendmentResubmit", lines=lines(WS_CHARGE=-900), **id)
    assert edited["workflowState"] == "LARGE"
    approver = await city.as_role("APPROVER")
    assert error_code(await approver.send_mutation("amendmentApprove", **id)) == "FORBIDDEN"


async def test_nobody_resubmits_an_amount_that_they_could_not_raise(city):
    limited = """
      { state = "START", action = "OPEN", to = "APPROVALPENDING", up_to = 50 },
      { state = "START", action = "OPEN", to = "APPROVALPENDING", roles = ["WS_CEMP"] },"""
    await city.configure((OPENING, limited))
    clerk, id = await sent_back(city, -10)
    response = await clerk.send_mutation("amendmentResubmit", lines=lines(WS_CHARGE=-51), **id)
    assert error_code(response) == "FORBIDDEN"
    await clerk.do("amendmentResubmit", lines=lines(WS_CHARGE=-50), **id)


QUERIES = """
  { state = "SANCTION_PENDING", action = "SEND_BACK", to = "QUERIED" },
  { state = "QUERIED", action = "RESUBMIT", to = "SANCTION_PENDING" },"""


async def test_a_send_back_undoes_only_the_approvals_that_must_be_given_again(city):
    await city.configure((APPROVAL, TWO_APPROVALS + QUERIES), append=COMMISSIONER)
    await city.demand(WS_CHARGE=1000)
    first, second = await city.as_role("COMMISSIONER"), await city.as_role("COMMISSIONER")
    id = {"id": (await city.amend(WS_CHARGE=-60))["id"]}
    await first.do("amendmentApprove", **id)
    await second.do("amendmentSendBack", **id)
    await city.do("amendmentResubmit", **id)
    assert await first.refused("amendmentAct", action="SANCTION", **id) == ("SELF_APPROVAL", "id")

    await second.do("amendmentSendBack", **id)
    edited = await city.do("amendmentResubmit", lines=lines(WS_CHARGE=-900), **id)
    assert edited["workflowState"] == "APPROVALPENDING"
    await first.do("amendmentApprove", **id)
    assert (await second.do("amendmentAct", action="SANCTION", **id))["status"] == "CONSUMED"


async def test_a_later_edit_does_not_free_an_editor_to_approve_their_own_amount(city):
    clerk, id = await sent_back(city, -10)
    await city.do("amendmentResubmit", lines=lines(WS_CHARGE=-900), **id)
    await city.do("amendmentSendBack", **id)
    await clerk.do("amendmentResubmit", documents=evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER"), **id)
    assert await city.refused("amendmentApprove", **id) == ("SELF_APPROVAL", "id")
    approvable = '{ amendments(filter: {availableAction: "APPROVE"}) { totalCount } }'
    assert await city.query(approvable) == {"totalCount": 0}


async def test_new_limits_may_not_leave_a_waiting_amendment_without_a_way_on(city):
    await city.configure((APPROVAL, TWO_APPROVALS), append=COMMISSIONER)
    await city.demand(WS_CHARGE=1000)
    amendment = await city.amend(WS_CHARGE=-60)
    await (await city.as_role("APPROVER")).do("amendmentApprove", id=amendment["id"])
    higher = TWO_APPROVALS.replace("= 50", "= 100")
    await city.configure((TWO_APPROVALS, higher))
    stranding = (await city.document()).replace('["COMMISSIONER"]', '["COMMISSIONER"], above = 100')
    refusal = await city.refused("configurationApply", document=stranding)
    assert refusal == ("CONFIGURATION_IN_USE", "document")
