"""Short ways to say what happens to an e-Manifest facility."""

from itertools import count

from tests.support.api import Api

SITE, OTHER_SITE = "AK8570028649", "VATESTTSDF001"
_NUMBERS = count(1)

AMOUNTS = """id billId monthYear status totalAmount currentAmount previousAmount amountDue
    previousInterestAmount previousPenaltyAmount previousFlatFeeAmount previousLateFeeAmount
    totalAmountChanged dueDate updatedDate recalculations { recalculationReason amount }
    lateFees { overdueBill { monthYear } interestAmount penaltyAmount flatFeeAmount lateFeeAmount status }"""


def manifest(site=SITE, number=None, kind="IMAGE", origin="WEB", signed=None):
    return {
        "billingAccount": site,
        "manifestTrackingNumber": number or f"{next(_NUMBERS):09}ELC",
        "submissionType": kind,
        "originType": origin,
        "generatorSiteId": "MD00000003",
        "generatorSignedOn": signed,
    }


class Facility(Api):
    @classmethod
    async def of(cls, api):
        await api.do("accountCreate", number=SITE, name="Facility")
        return cls(api.http, api.token, api.tenant, api.key)

    async def fifty_four(self, site=SITE):
        """In June 2021, two scans at 20 and a data file at 14."""
        kinds = ("IMAGE", "IMAGE", "DATA_IMAGE_5_COPY")
        await self.do("manifestRecordMany", manifests=[manifest(site, kind=kind) for kind in kinds])

    async def go_to(self, day):
        await self.advance(f"{day}T12:00:00-05:00")

    async def month(self, month_year, select=AMOUNTS, site=SITE):
        found = await self.query(
            f"""query ($site: String!, $month: String) {{
                billLookup(billingAccount: $site, monthYear: $month) {{ bill {{ {select} }} }} }}""",
            site=site,
            month=month_year,
        )
        return found["bill"]

    async def revise(self, month_year, adjustment, part, amount=None, **more):
        bill = {"id": (await self.month(month_year))["id"], "amount": amount}
        input = bill | {"adjustmentType": adjustment, "amountType": part} | more
        return await self.do("billRevise", AMOUNTS, **input)
