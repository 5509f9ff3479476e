"""Short ways to pass a consumer code between a county's accounts, and to see what each owes."""

from decimal import Decimal

from tests.support.county import quantities

PARCEL = quantities(ASSESSED_VALUE=240_000)
CAR = quantities(WEIGHT_LB=1000)
YEARLY = '{ ends = "ANNIVERSARY", months = 12, in_advance = true }'
PRORATED_CARS = ('short_periods = "FULL"', 'short_periods = "PRORATE"')


async def accounts(county, *numbers):
    for number in numbers:
        await county.do("accountCreate", number=number, name=number, mailingAddress="1 Main St")


async def parcel(county, number="C1", starts="2026-04-01"):
    """A whole quarter is 480.00 of tax and 120.00 of levy, with 0.10 a day of stormwater."""
    await accounts(county, number)
    return await county.obligation("PROPERTY", number, starts, quantities=PARCEL)


async def transfer(county, obligation, number, day):
    input = {"id": obligation["id"], "accountNumber": number, "startsOn": day}
    return await county.do("obligationTransfer", **input)


async def owed(county, *numbers):
    """Each account's balance, once all that can be billed is."""
    for number in numbers:
        await county.fetch(number)
    return [Decimal((await county.account("balance", number))["balance"]) for number in numbers]


def amounts(*texts):
    return [Decimal(text) for text in texts]


async def warnings(api, mutation, /, **input):
    """The codes of the warnings of a mutation that must succeed."""
    payload = await api.attempt(mutation, **input)
    assert payload["userErrors"] == []
    return [warning["code"] for warning in payload["warnings"]]
