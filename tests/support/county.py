"""Short ways to say what a county's staff do."""

from duebook.presets import preset
from tests.support.api import ITEM, Api

BY_HAND = preset("county").replace("automatic = true", "automatic = false")
AT_WILL = ('freeze = "AT_COMPLETION"', 'freeze = "AT_WILL"')


def quantities(**values):
    return [{"code": code, "value": str(value)} for code, value in values.items()]


def ids(*items):
    return [item["id"] for item in items]


class County(Api):
    @classmethod
    def of(cls, api):
        return cls(api.http, api.token, api.tenant, api.key)

    async def open(self, number="C1", **details):
        """An account with an address, and an obligation for fees."""
        input = {"number": number, "name": "Taxpayer", "mailingAddress": "1 Main St"} | details
        account = await self.do("accountCreate", **input)
        await self.obligation("FEES", number)
        return account

    async def obligation(self, service, number="C1", starts="2026-04-01", **terms):
        input = {"accountNumber": number, "service": service, "consumerCode": number}
        return await self.do("obligationCreate", startsOn=starts, **input, **terms)

    async def house(self, value=100_000, number="C1", **terms):
        """At 100,000 its second quarter is 200 of tax, 50 of levy and 9.10 of stormwater."""
        known = quantities(ASSESSED_VALUE=value) if value else None
        return await self.obligation("PROPERTY", number, quantities=known, **terms)

    async def revalue(self, obligation, value, since="2026-04-01"):
        terms = {"effectiveFrom": since, "quantities": quantities(ASSESSED_VALUE=value)}
        await self.do("obligationSetTerms", id=obligation["id"], **terms)

    async def generate(self, number="C1", **input):
        return await self.do("billGenerate", accountNumber=number, **input)

    async def complete(self, bill, **input):
        return await self.do("billComplete", id=bill["id"], **input)

    async def issue(self, *fees, number="C1"):
        """Raise fees, then generate and complete the bill."""
        for fee in fees:
            await self.demand(number, FEE=fee)
        return await self.complete(await self.generate(number))

    async def items(self, bill, select=ITEM):
        return (await self.bill(bill, f"billItems {{ nodes {{ {select} }} }}"))["billItems"][
            "nodes"
        ]

    async def statuses(self, bill):
        return [item["status"] for item in await self.items(bill)]
