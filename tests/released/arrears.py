"""A town with overdue debts, as 0.1.0 stored it in `0.1.0-arrears.zip`. The figures are by hand.

`tell` was run by that release, and must not be run again: it records what the file holds.
"""

from datetime import datetime
from pathlib import Path

from billing.tenants import actions as tenants
from duebook.presets import preset
from tests.released.story import admin

BACKUP = Path(__file__).with_name("0.1.0-arrears.zip")
POLICY = """
[late_fees]
interest = [{ starts_on = 2020-01-01, percent = 12 }]
flat_fee = 15
penalty_percent = 6
penalty_month = 4
collections_month = 4
"""
MONTHS = [(f"2025-{month:02}-01", f"2025-{month:02}-28") for month in (5, 6, 7)]
# On 1 October 2025. Every bill was issued on 10 August and was due on the 25th.
BALANCES = {
    "LATE": 132,
    "THREE": 396,
    "PENDING": 132,
    "PAID_LATE": 16,
    "GIVEN_UP": 0,
    "BOUNCED": 60,
}


async def tell(server):
    start = datetime.fromisoformat("2025-08-10T01:00:00+05:30")
    await tenants.create(server.database, "town", preset("municipal") + POLICY, sandbox_clock=start)
    town = await admin(server, "town")
    bills = {number: await town.billed(number, MONTHS[0], WS_CHARGE=100) for number in BALANCES}
    for period in MONTHS[1:]:
        await town.billed("THREE", period, WS_CHARGE=100)
    await town.pay(100, "PENDING", pending=True)
    cheque = await town.pay(60, "BOUNCED", "CHEQUE")
    for number in ("GIVEN_UP", "BOUNCED"):
        await town.do("billWriteOff", id=bills[number]["id"], reason="Gone away")
    await town.advance("2025-08-27T12:00:00+05:30")
    await town.pay(100, "PAID_LATE")
    await town.advance("2025-10-01T12:00:00+05:30")
    await town.do("paymentDishonour", id=cheque["id"], reason="No funds")
