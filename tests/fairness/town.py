"""Short ways to tell a history in a town with late fees. Its bills are due after 15 days."""

from decimal import Decimal

from tests.support.api import Api

POLICY = """
[late_fees]
interest = [{ starts_on = 2020-01-01, percent = 12 }]
flat_fee = 15
penalty_percent = 6
penalty_month = 4
collections_month = 4
"""
MAY, JUNE = ("2025-05-01", "2025-05-31"), ("2025-06-01", "2025-06-30")
JULY, AUGUST = ("2025-07-01", "2025-07-31"), ("2025-08-01", "2025-08-31")


class Town(Api):
    async def water(self, amount=100, period=JULY, account="C1"):
        """Raise a demand and fetch its bill."""
        return await self.billed(account, period, WS_CHARGE=amount)

    async def go_to(self, day):
        """A day of 2025 as MM-DD, or a whole date."""
        await self.advance(f"{'2025-' * (len(day) == 5)}{day}T12:00:00+05:30")

    async def owed(self, account="C1"):
        return (await self.standing(account))[0]

    async def owed_on(self, *days):
        owed = []
        for day in days:
            await self.go_to(day)
            owed.append(await self.owed())
        return owed

    async def status(self, bill):
        return (await self.bill(bill, "status"))["status"]

    async def item_ids(self, bill):
        items = (await self.bill(bill, "billItems { nodes { id } }"))["billItems"]["nodes"]
        return [item["id"] for item in items]

    async def revise(self, bill, amount, part="CURRENT", **more):
        direction = "INCREASE" if amount > 0 else "DECREASE"
        change = {"adjustmentType": direction, "amountType": part, "amount": str(abs(amount))}
        return await self.do("billRevise", id=bill["id"], **change, **more)

    async def ages(self, account="C1"):
        """Not overdue, then up to 30, 60 and 90 days, then older."""
        query = "query ($n: String) { ageing(input: {accountNumber: $n}) { totals { amounts } } }"
        return [Decimal(n) for n in (await self.query(query, n=account))["totals"]["amounts"]]

    async def ledger(self, day=None):
        """The codes that have a balance."""
        query = "query ($d: Date) { trialBalance(asOf: $d) { lines { distributionCode balance } } }"
        lines = (await self.query(query, d=day))["lines"]
        return {x["distributionCode"]: n for x in lines if (n := Decimal(x["balance"]))}


def warned(payload):
    return [warning["code"] for warning in payload["warnings"]]
