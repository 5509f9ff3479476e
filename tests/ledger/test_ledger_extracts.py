"""General-ledger extracts: balanced, each entry once, and the same file ever after."""

import asyncio

import asyncpg
import pytest

from billing.core.perform import transact
from billing.core.session import system_session
from billing.inputs import parse
from billing.ledger.verify import CHECKS, verify
from billing.payments import actions as payments
from gateways.exports import ledger_csv
from tests.support.api import MAY
from tests.support.downloads import columns, download, get

EXTRACT = """id number entryCount debits credits moreWaiting completeThrough csvUrl
    lines { distributionCode balance }"""
POSTING = ("accounting_date", "distribution_code", "debit", "credit")


async def extract(api, **input):
    return await api.do("ledgerExtractCreate", EXTRACT, **input)


async def entries_in(api, made):
    return list(dict.fromkeys(columns(await download(api, made["csvUrl"]), "entry")))


async def all_entries(api):
    found = await api.query("{ ledgerEntries(orderBy: OLDEST_FIRST) { nodes { id } } }")
    return [(entry["id"],) for entry in found["nodes"]]


async def test_an_extract_lists_each_posting_and_balances(city):
    await city.billed("=C1", WS_CHARGE=100, WS_WATER_CESS=5, WS_TIME_ADHOC_REBATE=-10)
    await city.pay("40.25", "=C1")
    made = await extract(city)
    # Debits: 95 receivable, 10 rebate and 40.25 cash.
    assert (made["entryCount"], made["debits"], made["credits"]) == (2, "145.25", "145.25")
    assert {line["distributionCode"]: line["balance"] for line in made["lines"]} == {
        "CASH": "40.25",
        "CESS": "-5.00",
        "REBATES": "10.00",
        "RECEIVABLE": "54.75",
        "WATER_REVENUE": "-100.00",
    }
    content = await download(city, made["csvUrl"])
    assert sorted(columns(content, "kind", *POSTING[1:])) == [
        ("CHARGE", "CESS", "0.00", "5.00"),
        ("CHARGE", "REBATES", "10.00", "0.00"),
        ("CHARGE", "RECEIVABLE", "95.00", "0.00"),
        ("CHARGE", "WATER_REVENUE", "0.00", "100.00"),
        ("PAYMENT", "CASH", "40.25", "0.00"),
        ("PAYMENT", "RECEIVABLE", "0.00", "40.25"),
    ]
    assert set(columns(content, "extract", "account_number", "currency", "posted_at")) == {
        ("1", "'=C1", "INR", "2026-07-01T04:30:00+00:00")
    }
    assert columns(await download(city, made["csvUrl"], format="summary"), *POSTING) == [
        ("2026-07-01", "CASH", "40.25", "0.00"),
        ("2026-07-01", "CESS", "0.00", "5.00"),
        ("2026-07-01", "REBATES", "10.00", "0.00"),
        ("2026-07-01", "RECEIVABLE", "95.00", "40.25"),
        ("2026-07-01", "WATER_REVENUE", "0.00", "100.00"),
    ]
    assert (await get(city, made["csvUrl"], format="short")).status_code == 400


async def test_a_reversal_goes_in_the_next_extract_and_leaves_the_first_as_it_was(city):
    await city.billed(WS_CHARGE=100)
    payment = await city.pay(40)
    first = await extract(city)
    before = await download(city, first["csvUrl"])
    assert await extract(city) is None

    await city.advance("2026-07-05T10:00:00+05:30")
    await city.do("paymentDishonour", id=payment["id"], reason="Bounced")
    await city.configure(("Asia/Kolkata", "Asia/Dhaka"))
    second = await extract(city)
    assert second["number"] == 2
    assert columns(await download(city, second["csvUrl"]), *POSTING) == [
        ("2026-07-05", "RECEIVABLE", "40.00", "0.00"),
        ("2026-07-05", "CASH", "0.00", "40.00"),
    ]
    assert await download(city, first["csvUrl"]) == before


async def test_an_entry_that_commits_after_one_with_a_greater_id_is_not_lost(city, server):
    await city.billed(WS_CHARGE=100)
    await city.billed("C2", WS_CHARGE=100)
    await extract(city)
    session = await system_session(server.database, city.tenant, "slow")
    values = {"account_number": "C1", "amount": "1", "method": "CASH"}

    async def pay_slowly(tx):
        await payments.create(tx, parse(payments.PaymentCreateInput, values, tx.config.unit))
        await tx.flush()
        await city.pay(2, "C2")
        return await extract(city)

    meanwhile = await transact(session, pay_slowly)
    afterwards = await extract(city)
    assert (meanwhile["debits"], afterwards["debits"]) == ("2.00", "1.00")
    *_, lesser, greater = await all_entries(city)
    assert [await entries_in(city, x) for x in (meanwhile, afterwards)] == [[greater], [lesser]]


async def test_extracts_made_at_once_hold_each_entry_once(city, monkeypatch):
    monkeypatch.setattr(ledger_csv, "_ENTRIES_AT_ONCE", 2)
    await city.billed(WS_CHARGE=100)
    for amount in range(1, 7):
        await city.pay(amount)
    await extract(city, dry_run=True)
    made = await asyncio.gather(*(extract(city, limit=3) for _ in range(4)))
    made = sorted(filter(None, made), key=lambda x: x["number"])
    assert [(x["number"], x["debits"], x["moreWaiting"]) for x in made] == [
        (1, "103.00", True),
        (2, "12.00", True),
        (3, "6.00", False),
    ]
    assert [e for x in made for e in await entries_in(city, x)] == await all_entries(city)
    holding = "query ($e: ID) { ledgerExtracts(filter: {entry: $e}) { nodes { number } } }"
    assert await city.query(holding, e=(await all_entries(city))[3][0]) == {
        "nodes": [{"number": 2}]
    }


async def close_july(api):
    await api.billed(WS_CHARGE=100)
    await api.pay(30)
    await api.advance("2026-08-02T10:00:00+05:30")
    await api.billed(period=MAY, WS_CHARGE=7)
    await api.do("accountingPeriodClose", through="2026-07-31")


async def test_a_closed_period_is_complete_once_all_its_entries_are_extracted(city):
    await close_july(city)
    made = [
        await extract(city, through="2026-07-31", limit=1),
        await extract(city, through="2026-07-15"),
        await extract(city),
    ]
    assert [(x["debits"], x["completeThrough"]) for x in made] == [
        ("100.00", None),
        ("30.00", "2026-07-15"),
        ("7.00", "2026-07-31"),
    ]
    await city.pay(1)
    assert await extract(city, through="2026-07-31") is None


async def test_extracts_cannot_be_altered_and_verify_finds_one_that_was(own_server):
    api, database = await own_server.tenant(), own_server.database
    await close_july(api)
    await extract(api, through="2026-07-31")
    assert await verify(database) == []
    for damage, repair in (
        (
            "update ledger_extract set debits = 131, credits = 131",
            "update ledger_extract set debits = 130, credits = 130",
        ),
        ("delete from extracted_entry", "select"),
    ):
        with pytest.raises(asyncpg.IntegrityConstraintViolationError):
            await database.execute(damage)
        switch = "alter table ledger_extract {0} trigger user;"
        switch += " alter table extracted_entry {0} trigger user;"
        await database.execute(f"{switch.format('disable')} {damage}")
        [rule] = [check.rule for check in CHECKS if "ledger extracts" in check.rule]
        assert [(fault.rule, fault.account) for fault in await verify(database)] == [(rule, "C1")]
        await database.execute(f"{repair}; {switch.format('enable')}")
