"""Walks the schema: nobody gets anything of an account that is not theirs to see."""

import asyncio

import pytest
import strawberry

from auth.permissions import Permission
from billing.core.transaction import Transaction
from billing.events import feed
from billing.events.catalogue import EVENT_TYPES
from gql.root import Root
from resolvers.schema import SUBJECTS, build_schema
from tests.support.access import NODE_TYPES, QUERIES, SUBSCRIPTIONS, make_cast, required
from tests.support.api import MUTATIONS, Api, demand_input, error_code
from tests.support.sockets import connected, listening

# These answer with the caller's own tenant, or make something new in it.
OWN_TENANT = {
    "viewer",
    "configuration",
    "configurationApply",
    "clockAdvance",
    "accountingPeriodClose",
    "accountCreate",
    "importPurge",
    "webhookEndpointCreate",
}

TURNED_AWAY = {"FORBIDDEN", "NOT_FOUND", "E_NoBillingAccount", "E_BillingAccountPermissions"}


def holds_data(value):
    if isinstance(value, dict):
        return any(holds_data(v) for k, v in value.items() if k not in ("userErrors", "warnings"))
    return any(map(holds_data, value)) if isinstance(value, list) else value is not None


@pytest.fixture(scope="module")
async def cast(server):
    return await make_cast(server)


async def call(api, world, name, **options):
    if name in QUERIES:
        return await api.send(f"{{ {name}{world.queries[name]} }}")
    return await api.send_mutation(name, **options, **world.mutations[name])


@pytest.mark.parametrize("name", [*QUERIES, *MUTATIONS])
async def test_a_root_field_answers_its_owner_and_nobody_else(cast, server, name):
    owner, world, strangers, lacking = cast
    answer = await call(owner, world, name, **({"dry_run": True} if name in MUTATIONS else {}))
    assert holds_data(answer["data"]), answer
    trail = "{ auditEvents { totalCount } }"
    before = await owner.query(trail)

    response = await call(Api(server.http), world, name)
    assert (response["data"], error_code(response)) == ({name: None}, "UNAUTHENTICATED")

    permission = required((QUERIES | MUTATIONS)[name])
    if permission is not Permission.SIGNED_IN:
        response = await call(lacking[permission], world, name)
        assert (response["data"], error_code(response)) == ({name: None}, "FORBIDDEN")

    for who, stranger in strangers.items():
        if name == "viewer" or (name in OWN_TENANT and who == "another tenant"):
            continue
        response = await call(stranger, world, name)
        assert "errors" not in response or error_code(response) in TURNED_AWAY, who
        assert not holds_data(response["data"]), who
    assert await owner.query(trail) == before


@pytest.mark.parametrize("name", MUTATIONS)
async def test_a_mutation_writes_an_event_of_a_known_type(cast, name, monkeypatch):
    owner, world, _, _ = cast
    actions, audit = set(), Transaction.audit

    def noting(tx, action, subject, **details):
        actions.add(action)
        audit(tx, action, subject, **details)

    monkeypatch.setattr(Transaction, "audit", noting)
    await call(owner, world, name, dry_run=True)
    assert actions
    assert actions <= EVENT_TYPES


@pytest.mark.parametrize("name", SUBSCRIPTIONS)
async def test_a_subscription_answers_its_owner_and_nobody_else(cast, server, name, monkeypatch):
    owner, _, strangers, lacking = cast
    query = f'subscription {{ {name}(after: "start") {{ id }} }}'
    reads, read = asyncio.Queue(), feed.read

    async def noting(*arguments, **options):
        reads.put_nowait(stretch := await read(*arguments, **options))
        return stretch

    async with listening(server) as url:
        async with connected(url, owner) as socket:
            await socket.subscribe(query)
            assert holds_data(await socket.event())
        async with connected(url) as socket:
            await socket.send(type="connection_init")
            assert await socket.closed() == (4403, "UNAUTHENTICATED")
        async with connected(url, lacking[required(SUBSCRIPTIONS[name])]) as socket:
            await socket.subscribe(query)
            assert (await socket.error())["extensions"]["code"] == "FORBIDDEN"

    # Silence cannot be waited for, so this looks at what each stranger's subscription read.
    monkeypatch.setattr(feed, "read", noting)
    for who, stranger in strangers.items():
        reads = asyncio.Queue()
        async with listening(server) as url, connected(url, stranger) as socket:
            await socket.subscribe(query)
            if socket.early:
                assert (await socket.error())["extensions"]["code"] == "FORBIDDEN", who
            else:
                stretch = await reads.get()
                assert (stretch.events, stretch.has_more) == ([], False), who


@pytest.mark.parametrize("kind", NODE_TYPES)
async def test_a_node_is_found_by_its_owner_and_nobody_else(cast, server, kind):
    owner, world, strangers, _ = cast
    query = f'{{ node(id: "{world.nodes[kind]}") {{ __typename }} }}'
    assert await owner.query(query) == {"__typename": kind}
    assert error_code(await Api(server.http).send(query)) == "UNAUTHENTICATED"
    for who, stranger in strangers.items():
        assert await stranger.query(query) is None, who


def test_the_server_refuses_a_root_field_without_requires():
    def unguarded() -> int:
        return 1

    careless = Root()
    careless.queries.append(strawberry.field(unguarded))
    with pytest.raises(TypeError, match=r"Query\.unguarded has no @requires"):
        build_schema(*SUBJECTS, careless)


async def test_a_customer_reads_and_pays_its_own_account_but_not_the_ledger(city):
    bill = await city.billed(WS_CHARGE=100)
    await city.billed("C2", WS_CHARGE=7)
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    payment = await customer.pay(40, bill=bill["id"], method="CARD")
    await city.do("paymentSettle", id=payment["id"])
    assert await customer.query("{ bills { totalCount nodes { amountDue } } }") == {
        "totalCount": 1,
        "nodes": [{"amountDue": "60.00"}],
    }
    assert await customer.account("ledgerEntries { totalCount nodes { id } }") == {
        "ledgerEntries": {"totalCount": 0, "nodes": []}
    }
    out_of_band = {"accountNumber": "C1", "amount": "60", "method": "OUT_OF_BAND"}
    assert error_code(await customer.send_mutation("paymentCreate", **out_of_band)) == "FORBIDDEN"


async def test_an_account_out_of_scope_looks_the_same_as_one_that_does_not_exist(city):
    await city.billed(WS_CHARGE=100)
    await city.billed("C2", WS_CHARGE=7)
    customer = await city.as_role("CUSTOMER", accounts=["C1"])
    search = "query ($n: String) { bills(filter: {accountNumber: $n}) { warnings { message } } }"
    assert await customer.query(search, n="C2") == await customer.query(search, n="C9")
    fetches = [await customer.attempt("billFetch", accountNumber=n) for n in ("C2", "C9")]
    assert fetches[0] == fetches[1]


async def test_a_role_for_one_service_acts_only_on_that_service(city):
    clerk = await city.as_role("WS_CEMP")
    await clerk.billed(WS_CHARGE=100)
    await clerk.pay(100)
    response = await clerk.send_mutation("demandCreate", **demand_input("C2", SW_CHARGE=1))
    assert error_code(response) == "FORBIDDEN"


async def test_reading_one_service_and_writing_another_do_not_mix(city):
    sewerage = await city.demand(SW_CHARGE=100)
    mixed = await city.as_role("WS_CEMP", "SW_APPROVER")
    assert (await mixed.node(sewerage["id"], "Demand"))["amount"] == "100.00"
    for name, input in (
        ("demandCancel", {"id": sewerage["id"], "reason": "x"}),
        ("billFetch", {"service": "SW", "consumerCode": "C1"}),
        ("paymentCreate", {"accountNumber": "C1", "amount": "1", "method": "CASH"}),
    ):
        assert error_code(await mixed.send_mutation(name, **input)) == "FORBIDDEN"


async def test_a_shared_accounts_totals_need_every_one_of_its_services(city):
    await city.demand(WS_CHARGE=100)
    await city.do("obligationCreate", accountNumber="C1", service="SW", consumerCode="C1")
    await city.billed(SW_CHARGE=7)
    water = await city.as_role("WS_CEMP")
    assert await water.account("demands { nodes { amount bill { id } } } bills { totalCount }") == {
        "demands": {"nodes": [{"amount": "100.00", "bill": None}]},
        "bills": {"totalCount": 0},
    }
    assert error_code(await water.send('{ account(number: "C1") { balance } }')) == "FORBIDDEN"
    both = await city.as_role("WS_CEMP", "SW_CEMP")
    assert await both.standing() == (107, 0)
