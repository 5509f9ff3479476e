"""The ledger, the audit trail, and the database's own guards."""

import asyncpg
import pytest

from tests.support.api import lines

ENTRIES = "{ ledgerEntries(orderBy: OLDEST_FIRST) { nodes { kind postings { distributionCode amount } } } }"


async def entries(api):
    return [
        (entry["kind"], {p["distributionCode"]: p["amount"] for p in entry["postings"]})
        for entry in (await api.query(ENTRIES))["nodes"]
    ]


async def test_charges_and_payments_post_to_their_distribution_codes(city):
    await city.billed(WS_CHARGE=100, WS_WATER_CESS=5, WS_TIME_ADHOC_REBATE=-10)
    await city.pay(40)
    charge = {
        "RECEIVABLE": "95.00",
        "WATER_REVENUE": "-100.00",
        "CESS": "-5.00",
        "REBATES": "10.00",
    }
    assert await entries(city) == [
        ("CHARGE", charge),
        ("PAYMENT", {"RECEIVABLE": "-40.00", "CASH": "40.00"}),
    ]
    trial = await city.query(
        "{ trialBalance { debits credits lines { distributionCode balance } } }"
    )
    assert (trial["debits"], trial["credits"]) == ("145.00", "145.00")
    assert {line["distributionCode"]: line["balance"] for line in trial["lines"]} == charge | {
        "RECEIVABLE": "55.00",
        "CASH": "40.00",
    }


async def test_a_reversal_uses_the_codes_of_the_entry_that_it_reverses(city):
    bill = await city.billed(WS_CHARGE=100)
    await city.configure(("WATER_REVENUE", "NEW_CODE"))
    await city.do("billCancel", id=bill["id"], reason="x")
    assert (await entries(city))[1] == (
        "REVERSAL",
        {"RECEIVABLE": "-100.00", "WATER_REVENUE": "100.00"},
    )


async def test_balances_can_be_read_as_of_a_past_time(city):
    await city.billed(WS_CHARGE=100)
    await city.advance("2026-07-10T00:00:00Z")
    await city.pay(30)
    assert await city.account(
        """before: balance(asOf: "2026-06-30T00:00:00Z") billed: balance(asOf: "2026-07-09T23:59:59Z")
        paid: balance(asOf: "2026-07-10T00:00:00Z")"""
    ) == {"before": "0.00", "billed": "100.00", "paid": "70.00"}
    assert await city.query(
        '{ a: trialBalance(asOf: "2026-07-09") { debits } b: trialBalance(since: "2026-07-02") { debits } }'
    ) == {"a": {"debits": "100.00"}, "b": {"debits": "30.00"}}


async def test_the_audit_trail_says_who_changed_what_and_when(city):
    demand = await city.demand(WS_CHARGE=100)
    clerk = await city.as_role("CLERK", name="Counter 3")
    await city.advance("2026-07-10T00:00:00Z")
    await clerk.do("demandUpdate", id=demand["id"], lines=lines(WS_CHARGE=80), description="April")
    trail = await city.query(
        """query ($id: ID) { auditEvents(filter: {subject: $id}, first: 1) {
            totalCount nodes { action actorId actorName occurredDate subjectId changes }
        } }""",
        id=demand["id"],
    )
    assert trail["totalCount"] == 2
    assert trail["nodes"] == [
        {
            "action": "demand.updated",
            "actorId": clerk.key[0],
            "actorName": "Counter 3",
            "occurredDate": "2026-07-10T00:00:00+00:00",
            "subjectId": demand["id"],
            "changes": {
                "description": {"from": None, "to": "April"},
                "lines": {"WS_CHARGE": {"from": "100.00", "to": "80.00"}},
            },
        }
    ]


COPY_ENTRY = """insert into ledger_entry
    (id, tenant_id, account_id, kind, amount, description, accounting_date, posted_at, hidden)
    select 1, tenant_id, account_id, kind, 5, description, accounting_date, posted_at, false
    from ledger_entry limit 1 returning *"""
POSTINGS = """insert into posting
    (id, tenant_id, account_id, entry_id, position, distribution_code, amount)
    select n + 2, tenant_id, account_id, e.id, n, 'X', v.amount from e, (values {}) v (n, amount)"""


@pytest.mark.parametrize(
    "statement",
    [
        COPY_ENTRY,
        f"with e as ({COPY_ENTRY}) " + POSTINGS.format("(0, 5), (1, -4.99)"),
        f"with e as ({COPY_ENTRY}) " + POSTINGS.format("(0, 6), (1, -6)"),
        "with e as (select * from ledger_entry limit 1) " + POSTINGS.format("(8, 1), (9, -1)"),
        "update ledger_entry set amount = 0",
        "delete from ledger_entry",
        "update posting set distribution_code = 'X'",
        "delete from posting",
        "truncate posting",
        "update audit_event set actor_name = 'X'",
        "delete from audit_event",
        "update demand_line set collected_amount = amount + 1",
    ],
)
async def test_the_database_refuses_to_unbalance_or_rewrite_the_books(city, server, statement):
    await city.billed(WS_CHARGE=100)
    with pytest.raises(asyncpg.IntegrityConstraintViolationError):
        async with server.database.transaction() as db:
            await db.execute(statement)


async def test_the_database_accepts_a_balanced_entry(city, server):
    await city.billed(WS_CHARGE=100)
    async with server.database.transaction() as db:
        await db.execute(f"with e as ({COPY_ENTRY}) " + POSTINGS.format("(0, 5), (1, -5)"))
        assert await db.value("select sum(amount) from posting where entry_id = 1") == 0
