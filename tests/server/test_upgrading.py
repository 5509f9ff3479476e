"""A database of 0.1.0 with overdue debts: the upgrade changes nothing, and the debts go on."""

from decimal import Decimal

import pytest

from billing.ledger.verify import verify
from models.db import backup
from tests.conftest import serving
from tests.fairness.town import Town
from tests.released import arrears
from tests.released.story import admin
from tests.support.downloads import printed, says


@pytest.fixture
async def upgraded(new_database):
    url = await new_database()
    with arrears.BACKUP.open("rb") as file:
        entries = backup.manifest_of(file).tables["ledger_entry"].rows
        await backup.restore(url, file)
    async with serving(url) as server:
        assert await server.database.value("select count(*) from ledger_entry") == entries
        api = await admin(server, "town")
        yield Town(api.http, api.token, api.tenant, api.key)
        assert await verify(server.database) == []


async def balances(town):
    return {number: await town.owed(number) for number in arrears.BALANCES}


async def test_old_fees_stay_and_later_months_follow_the_new_rules(upgraded):
    await upgraded.go_to("10-25")
    assert await balances(upgraded) == arrears.BALANCES
    await upgraded.go_to("10-26")
    # Three bills of one due date now share a flat fee.
    assert await balances(upgraded) == arrears.BALANCES | {
        "LATE": 148,
        "THREE": 414,
        "PENDING": 148,
    }
    await upgraded.go_to("11-27")
    # The pending payment has not lapsed, and it covers its debt.
    assert (await upgraded.owed("LATE"), await upgraded.owed("PENDING")) == (0, Decimal("164.50"))


async def test_old_payments_debts_and_bills_take_part_in_what_is_new(upgraded):
    town = upgraded
    found = await town.query("{ payments(orderBy: OLDEST_FIRST) { nodes { id receivedOn } } }")
    pending, _, late = found["nodes"]
    # It was made at 01:00 in the town, which is the day before in UTC.
    assert (pending["receivedOn"], late["receivedOn"]) == ("2025-08-10", "2025-08-27")
    await town.do("paymentSettle", id=pending["id"])
    await town.pay(100, "GIVEN_UP")
    assert [await town.standing(number) for number in ("PENDING", "GIVEN_UP")] == [(0, 0)] * 2

    account = await town.account("id latestBill { id }", "LATE")
    await town.do("accountUpdate", id=account["id"], name="New holder")
    says(await printed(town, account["latestBill"]), "LATE", but_not=["New holder"])

    assert (await town.fetch("BOUNCED"))["dueDate"] == "2025-10-16"
    await town.go_to("10-17")
    assert await town.owed("BOUNCED") == Decimal("75.60")
