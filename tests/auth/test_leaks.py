"""The side ways to what a caller may not see: the trail, filters, errors, caches and replays."""

import asyncio

import pytest

from models.db.database import Connection
from tests.conftest import serving
from tests.support.api import Api, error_code
from tests.support.facility import SITE

TRAIL = "{ auditEvents(first: 500) { totalCount nodes { id action changes } } }"
FEED = "{ events(first: 500) { nodes { type } } }"
OWN_TRAIL = """
[messages]
HELLO = { text = "Hello" }
[roles.TRAIL]
own_accounts_only = true
permissions = ["BILL_READ", "AUDIT_READ"]
"""
STAFF_ONLY = {"bill.generated", "bill.reopened", "routing.added", "standing_message.added"}


@pytest.fixture
async def audited(city):
    """A customer who may read the trail of an account on which staff have been at work."""
    await city.configure(append=OWN_TRAIL)
    await city.demand(WS_CHARGE=100)
    account = await city.account("id")
    mandate = {"method": "ACH", "reference": "MANDATE-7"}
    await city.do("accountUpdate", **account, intercept="Fraud desk", automaticPayment=mandate)
    await city.do("standingMessageAdd", accountNumber="C1", code="HELLO")
    bill = await city.do("billGenerate", "id", accountNumber="C1")
    await city.do("billComplete", **bill)
    await city.do("billReprint", **bill, address="The bailiff")
    await city.do("billReopen", **bill)
    return await city.as_role("TRAIL", accounts=["C1"])


async def test_the_trail_and_the_feed_keep_staffs_work_from_a_customer(city, audited):
    internal = [e for e in (await city.query(TRAIL))["nodes"] if e["action"] in STAFF_ONLY]
    assert {event["action"] for event in internal} == STAFF_ONLY
    trail = await audited.query(TRAIL)
    actions = [event["action"] for event in trail["nodes"]]
    assert ("bill.completed" in actions, STAFF_ONLY & set(actions)) == (True, set())
    assert trail["totalCount"] == len(actions)
    assert [event["type"] for event in (await audited.query(FEED))["nodes"]] == actions[::-1]
    for event in internal:
        assert await audited.node(event["id"], "AuditEvent", "action") is None


async def test_the_trail_shows_a_customer_no_value_that_is_for_staff(city, audited):
    staffs, customers = str(await city.query(TRAIL)), str(await audited.query(TRAIL))
    assert "account.updated" in customers
    for value in ("Fraud desk", "MANDATE-7"):
        assert (value in staffs, value in customers) == (True, False)


async def test_a_key_for_no_account_is_hidden_from_an_admin_of_some(city):
    await city.demand(WS_CHARGE=1)
    idle = await city.as_role("CUSTOMER", name="Somebody else")
    limited = await city.as_role("ADMIN", accounts=["C1"], name="Own")
    assert await limited.query("{ apiKeys { nodes { name } } }") == {"nodes": [{"name": "Own"}]}
    assert await limited.refused("apiKeyRevoke", apiId=idle.key[0]) == ("NOT_FOUND", "apiId")


async def test_a_filter_does_not_confirm_another_services_consumer_code(city):
    await city.demand(WS_CHARGE=100)
    await city.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="DRAIN")
    search = """query ($code: String) {
        accounts(filter: {consumerCode: $code}) { totalCount warnings { code } } }"""
    assert (await city.query(search, code="DRAIN"))["totalCount"] == 1
    water = await city.as_role("WS_CEMP")
    assert (await water.query(search, code="C1"))["totalCount"] == 1
    assert await water.query(search, code="DRAIN") == await water.query(search, code="NONE")


@pytest.mark.parametrize(("role", "accounts"), [("CITIZEN", ["C1"]), ("WS_CEMP", None)])
async def test_epas_lookups_confirm_no_account_in_a_tenant_without_manifests(city, role, accounts):
    await city.demand(WS_CHARGE=100)
    await city.billed("C2", SW_CHARGE=7)
    stranger = await city.as_role(role, accounts=accounts)
    for lookup in (
        'billLookup(billingAccount: $n, monthYear: "07/2026") { report }',
        "billHistory(billingAccount: $n) { totalCount }",
    ):
        query = f"query ($n: String!) {{ {lookup} }}"
        hidden, absent = [error_code(await stranger.send(query, n=n)) for n in ("C2", "C9")]
        assert hidden == absent


async def test_a_customer_finds_late_fees_and_revisions_only_on_bills_that_it_may_see(city):
    await city.configure(append="[late_fees]\nflat_fee = 10")
    for number in ("C1", "C2"):
        await city.billed(number, WS_CHARGE=100)
    await city.advance("2026-07-17T10:00:00+05:30")
    own, neighbours = await city.fetch("C1"), await city.fetch("C2")
    increase = {"adjustmentType": "INCREASE", "amountType": "TOTAL", "internalComments": "Fraud"}
    for bill in (own, neighbours):
        await city.do("billRevise", id=bill["id"], amount="5", **increase)
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    search = """query ($bill: ID) {
        lateFees(filter: {bill: $bill}) { totalCount nodes { bill { id } } warnings { code } }
        revisions(filter: {bill: $bill}) { totalCount nodes { internalComments } warnings { code } } }"""
    nothing = {"totalCount": 0, "nodes": [], "warnings": []}

    assert await customer.query(search) == {
        "lateFees": nothing | {"totalCount": 1, "nodes": [{"bill": {"id": own["id"]}}]},
        "revisions": nothing | {"totalCount": 1, "nodes": [{"internalComments": None}]},
    }
    hidden = {"lateFees": nothing, "revisions": nothing}
    assert await customer.query(search, bill=neighbours["id"]) == hidden

    [revision] = (await city.bill(own, "revisions { id }"))["revisions"]
    await city.do("billReopen", id=own["id"])
    assert await customer.query(search) == hidden
    assert await customer.node(revision["id"], "Revision", "amount") is None


async def test_a_customer_finds_no_late_fee_that_went_to_a_collector(epa):
    await epa.fifty_four()
    await epa.go_to("2021-11-02")
    search = "{ lateFees(filter: {status: INACTIVE}) { nodes { id } } }"
    [fee, *_] = (await epa.query(search))["nodes"]
    customer = await epa.as_role("CUSTOMER", accounts=[SITE])
    assert await customer.query("{ lateFees { totalCount } }") == {"totalCount": 0}
    assert await customer.node(fee["id"], "LateFee", "status") is None


async def test_a_late_fee_names_no_overdue_bill_that_its_customer_may_not_see(city):
    await city.configure(append="[late_fees]\nflat_fee = 10")
    overdue = await city.billed(WS_CHARGE=100)
    await city.advance("2026-07-17T10:00:00+05:30")
    await city.do("billCancel", id=(await city.fetch())["id"], reason="x")
    await city.do("billReopen", id=overdue["id"])
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    search = "{ lateFees { nodes { overdueBill { status } } } }"
    assert await city.query(search) == {"nodes": [{"overdueBill": {"status": "ACTIVE"}}]}
    assert await customer.query(search) == {"nodes": []}


async def test_a_replay_is_read_with_the_rights_that_its_caller_has_now(city):
    await city.configure(append='[roles.TILL]\npermissions = ["BILL_FETCH"]\nservices = ["WS"] #')
    await city.demand(WS_CHARGE=100)
    till = await city.as_role("TILL")
    assert (await till.do("billFetch", key="k", accountNumber="C1"))["amountDue"] == "100.00"
    await city.configure(('["WS"] #', '["SW"] #'))
    assert await till.do("billFetch", key="k", accountNumber="C1") is None
    await city.configure(('["BILL_FETCH"]', '["BILL_READ"]'))
    replay = await till.send_mutation("billFetch", key="k", accountNumber="C1")
    assert error_code(replay) == "FORBIDDEN"


async def test_one_compiled_document_gives_each_caller_its_own_rows(city, tenant):
    other = await tenant()
    await other.billed(WS_CHARGE=3)
    await city.billed(WS_CHARGE=1)
    await city.billed("C2", SW_CHARGE=2)
    await city.demand("C3", WS_CHARGE=4)
    await city.do("billGenerate", accountNumber="C3")
    query = "{ accounts { nodes { bills { nodes { totalAmount } } } } }"
    for api, totals in (
        (city, [4, 2, 1]),
        (other, [3]),
        (await city.as_role("CUSTOMER", accounts=["C1", "C3"]), [1]),
        (await city.as_role("CUSTOMER", accounts=["C2"]), [2]),
        (await city.as_role("WS_CEMP"), [1]),
        (await city.as_role("SW_CEMP"), [2]),
    ):
        accounts = (await api.query(query))["nodes"]
        found = [bill["totalAmount"] for each in accounts for bill in each["bills"]["nodes"]]
        assert found == [f"{total}.00" for total in totals]


async def test_a_dry_run_that_fails_half_read_leaves_nothing_running_on_its_connection(
    city, server, monkeypatch
):
    await city.billed(WS_CHARGE=100)
    # The last field fails at once, so the others are abandoned before their rows are read.
    abandoning = """mutation {
        paymentCreate(dryRun: true, input: {accountNumber: "C1", amount: "1", method: CASH}) {
            payment { account {
                demands { nodes { metadata } } obligations(first: 501) { totalCount } } } } }"""
    others, execute = [], Connection.execute

    async def with_another_waiting(connection, sql, **params):
        if sql == "rollback":
            others.append(asyncio.create_task(alone.database.value("select 1")))
        await execute(connection, sql, **params)

    monkeypatch.setattr(Connection, "execute", with_another_waiting)
    async with serving(server.url, pool_size=1) as alone:
        assert error_code(await Api(alone.http, city.token).send(abandoning)) == "INVALID_INPUT"
        assert await asyncio.gather(*others) == [1]
