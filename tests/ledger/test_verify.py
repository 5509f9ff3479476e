"""Each clause of each check, on damaged books, and the check that runs on a schedule."""

from datetime import timedelta

import pytest

from billing.ledger import verify as verifying
from billing.ledger.verify import CHECKS, faults_in, verify_when_due
from duebook.jobs import lanes
from duebook.settings import WorkerOptions
from duebook.worker import working
from tests.conftest import serving
from tests.support.api import JUNE, MAY
from tests.support.metrics import scrape
from tests.support.waiting import until

SOUND = "(select id from account where number = 'SOUND')"
REFUND = {"amount": "10", "method": "CASH", "reason": "Overpaid"}
# By some words of a rule: ways to break it. `{own}` picks the rows of one account.
DAMAGE = {
    "postings must sum to zero": [
        "update posting set amount = amount + 0.01 where position = 1 and {own}",
        "update posting set amount = amount * 2 where {own}",
        "delete from posting where {own}",
    ],
    "ledger balance must equal": [
        "update ledger_entry set amount = amount + 0.01 where {own}",
        "update demand_line set amount = amount + 0.01 where {own}",
    ],
    "must follow from its lines": [
        "update demand set amount = amount + 0.01 where {own}",
        "update demand set collected_amount = 0 where {own}",
        "update demand set status = 'PAID' where status = 'OPEN' and {own}",
        "update demand set status = 'OPEN' where status = 'PAID' and {own}",
        "update demand set status = 'CANCELLED' where status = 'PAID' and {own}",
    ],
    "a payment must equal": [
        "update payment set credit = 0.01 where {own}",
        "update ledger_entry set payment_id = null where {own}",
        "update payment set status = 'CANCELLED' where {own}",
    ],
    "credit must be what": [
        "update account set credit = 0.01, surplus = 0.01 where number = 'C1'",
        "update account set credit = 0.01 where number = 'C1'",
    ],
    "never pass its amount": [
        "delete from allocation where {own}",
        "alter table demand_line drop constraint demand_line_not_over_collected;"
        " update demand_line set amount = 99.99 where amount = 100 and {own}",
    ],
    "exactly one frozen item": [
        "update bill_item set status = 'CANCELLED' where {own}",
        "update demand set status = 'UNBILLED' where status = 'OPEN' and {own}",
    ],
    "swept ledger entry": [
        "update bill set status = 'CANCELLED' where {own}",
        f"update ledger_entry set bill_id = (select min(id) from bill where account_id = {SOUND})"
        " where {own}",
    ],
    "must start from the ending balance": [
        "update bill set previous_balance = 0.01 where previous_balance = 0 and {own}",
        "update bill set previous_balance = 0 where {own}",
    ],
    "summary must add up": [
        f"update bill set {column} = {column} + 0.01 where {{own}}"
        for column in (
            "original_amount",
            "payments",
            "adjustments",
            "corrections",
            "current_charges",
        )
    ],
    "credit must not sit": [
        "update account set credit = 0.01 where number = 'C1'",
        "update demand_line set amount = -50, collected_amount = 0 where amount = 50 and {own}",
    ],
    "a refund must equal": ["update refund set amount = amount + 0.01 where {own}"],
    "must equal the charge": [
        "update bill_item set amount = amount + 0.01 where {own}",
        "update ledger_entry set bill_item_id = null where {own}",
    ],
    "amount due must be": [
        "update bill set amount_due = amount_due + 0.01 where {own}",
        "update bill set amount_due = 0 where {own}",
        "update bill set total_amount = 1, current_amount = 1 - previous_amount where {own}",
        "update demand_line set asked_by = array[]::bigint[] where {own}",
    ],
    "name the last bill": [
        "update account set latest_bill_id = null where number = 'C1'",
        "update bill set previous_bill_id = null where {own}",
    ],
    "ledger extracts must match": [
        "insert into extracted_entry (id, tenant_id, extract_id, entry_id)"
        " select id, tenant_id, 1, id from ledger_entry where {own}",
    ],
    "must move as the ledger does": [
        "update demand_line set booked_on = booked_on - 1 where {own}",
        "update demand_line set booked_on = null where {own}",
        "update payment set booked_on = booked_on - 1 where {own}",
        "insert into reversed_amount (id, tenant_id, account_id, demand_id, service, tax_head,"
        " line_kind, amount, collected_amount, by_payment, booked_on, reversed_on)"
        " select id, tenant_id, account_id, demand_id, service, tax_head, kind, 1, 0, false,"
        " '2026-01-01', '2026-01-02' from demand_line where {own}",
    ],
    "must not be dated before": [
        "update demand_line set booked_on = booked_on + 1 where {own}",
        "update payment set booked_on = booked_on + 1 where {own}",
    ],
}


@pytest.fixture(scope="module")
async def books(new_database):
    """Two accounts with the same story: one demand overpaid and refunded, one part paid, and one unbilled."""
    async with serving(await new_database(migrated=True)) as server:
        api = await server.tenant()
        for number in ("C1", "SOUND"):
            await api.billed(number, WS_CHARGE=100)
            await api.pay(110, number)
            await api.do("refundCreate", accountNumber=number, **REFUND)
            await api.billed(number, MAY, WS_CHARGE=50)
            await api.pay(20, number)
            await api.demand(number, JUNE, WS_CHARGE=7)
        assert await faults_in(server.database) == []
        yield server.database


def test_every_check_has_its_damage():
    assert [sum(words in check.rule for words in DAMAGE) for check in CHECKS] == [1] * len(CHECKS)


@pytest.mark.parametrize(("words", "damage"), [(w, d) for w, ways in DAMAGE.items() for d in ways])
async def test_a_check_names_the_damaged_account_and_no_other(books, words, damage):
    unguarded = [f"alter table {t} disable trigger user" for t in ("posting", "ledger_entry")]
    async with books.transaction(*unguarded) as db:
        await db.execute(damage.format(own=f"account_id <> {SOUND}"))
        assert [fault.account for fault in await faults_in(db) if words in fault.rule] == ["C1"]
        assert await faults_in(db, "another") == []


async def test_an_extract_that_lost_all_its_entries_is_found_in_an_open_period(own_server):
    api = await own_server.tenant()
    await api.billed(WS_CHARGE=100)
    await api.do("ledgerExtractCreate")
    await own_server.database.execute(
        "alter table extracted_entry disable trigger user; delete from extracted_entry"
    )
    [fault] = await verifying.verify(own_server.database)
    assert (fault.invariant, fault.account) == (7, "C1")


async def test_a_worker_checks_the_books_and_the_alarm_lasts_until_they_are_repaired(
    own_server, caplog, monkeypatch
):
    async def faults():
        return (await scrape(own_server.http)).get(("duebook_verify_faults",))

    api, database = await own_server.tenant(), own_server.database
    await api.billed(WS_CHARGE=100)
    assert await faults() is None
    await database.execute("update account set balance = 99")
    async with working(own_server.url, lanes(WorkerOptions())):
        await until(faults, 1)
    assert f"Invariant 2 is broken on tenant {api.tenant}, account C1" in caplog.text
    await database.execute("update account set balance = 100")
    await verify_when_due(database, {})
    assert await faults() == 0

    # Sound books are left alone for a day.
    await database.execute("update account set balance = 99")
    start = verifying.real_time()
    for hours, expected in ((23, 0), (25, 1)):
        now = start + timedelta(hours=hours)
        monkeypatch.setattr(verifying, "real_time", lambda now=now: now)
        await verify_when_due(database, {})
        assert await faults() == expected
    checked = (await scrape(own_server.http))[("duebook_verify_timestamp_seconds",)]
    assert checked == pytest.approx(now.timestamp(), abs=1)
