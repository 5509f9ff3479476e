"""What a refusal or a warning says where there is nothing yet: no debt, no credit, no bill."""

from tests.support.api import amendment_input


async def said(api, name, /, **input):
    payload = await api.attempt(name, **input)
    [problem] = payload["userErrors"] + payload["warnings"]
    return problem["message"]


async def test_paying_a_demand_that_is_not_billed_says_why_nothing_is_owed(city):
    await city.demand(PT_TAX=100)
    message = await said(city, "paymentCreate", accountNumber="C1", amount="100", method="CASH")
    assert message.startswith("0.00 is owed")
    assert "only once it is billed" in message


async def test_an_amount_of_nothing_has_the_currencys_decimals(city):
    await city.billed(WS_CHARGE=100)
    await city.pay(100)
    refund = {"accountNumber": "C1", "amount": "1", "method": "CASH", "reason": "Overpaid"}
    assert "has 0.00 of credit" in await said(city, "refundCreate", **refund)
    assert "the 0.00 owed" in await said(city, "amendmentCreate", **amendment_input(WS_CHARGE=-1))


async def test_a_fetch_speaks_of_the_bill_before_only_if_there_is_one(city):
    await city.demand(WS_CHARGE=100)
    first = await city.do("billGenerate", accountNumber="C1")
    assert "none is issued yet" in await said(city, "billFetch", accountNumber="C1")

    await city.do("billComplete", id=first["id"])
    await city.do("billGenerate", accountNumber="C1")
    assert "the one before it" in await said(city, "billFetch", accountNumber="C1")
