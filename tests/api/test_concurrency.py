"""Requests at the same time. The `city` fixture checks the invariants afterwards."""

import asyncio

from tests.support.api import demand_input


async def at_once(make, times=20):
    return await asyncio.gather(*(make(n) for n in range(times)))


def codes(payloads):
    return sorted(error["code"] for payload in payloads for error in payload["userErrors"])


async def test_twenty_payments_never_collect_more_than_is_owed(city):
    await city.billed(PT_TAX=100)
    payment = {"accountNumber": "C1", "amount": "10", "method": "CASH"}
    payloads = await at_once(lambda _: city.attempt("paymentCreate", **payment))
    assert codes(payloads) == ["ADVANCE_NOT_ALLOWED"] * 10
    assert len({p["payment"]["receiptNumber"] for p in payloads if p["payment"]}) == 10
    assert await city.standing() == (0, 0)


async def test_twenty_fetches_give_one_bill(city):
    await city.demand(WS_CHARGE=100)
    assert len({bill["id"] for bill in await at_once(lambda _: city.fetch())}) == 1
    assert await city.standing() == (100, 0)


async def test_fetches_and_payments_mixed_keep_the_balance(city):
    await city.billed(WS_CHARGE=1000)
    await at_once(lambda n: city.pay(7) if n % 2 else city.fetch(), 40)
    assert (await city.fetch())["amountDue"] == "860.00"


async def test_twenty_sends_of_one_idempotency_key_pay_once(city):
    await city.billed(WS_CHARGE=100)
    payments = await at_once(lambda _: city.pay(10, key="once"))
    assert len({payment["id"] for payment in payments}) == 1
    assert await city.standing() == (90, 0)


async def test_first_demands_for_one_consumer_open_one_account(city):
    await at_once(lambda n: city.demand(period=(f"2026-04-{n + 1:02}",) * 2, WS_CHARGE=1))
    assert await city.query("{ accounts { totalCount } }") == {"totalCount": 1}
    assert (await city.fetch())["totalAmount"] == "20.00"


async def test_one_demand_sent_twenty_times_is_raised_once(city):
    payloads = await at_once(lambda _: city.attempt("demandCreate", **demand_input(WS_CHARGE=1)))
    assert codes(payloads) == ["DUPLICATE"] * 19


async def test_one_account_number_is_taken_once(city):
    payloads = await at_once(lambda _: city.attempt("accountCreate", number="A", name="A"))
    assert codes(payloads) == ["DUPLICATE"] * 19


async def test_batches_that_name_accounts_in_opposite_orders_both_succeed(city):
    batch = [demand_input(f"C{n}", COUNTER_FEE=1) for n in range(10)]
    await at_once(lambda n: city.do("demandCreateMany", demands=batch[:: (-1) ** n]), 6)
    assert await city.query("{ demands { totalCount } }") == {"totalCount": 60}


async def test_a_payment_is_reversed_once(city):
    await city.billed(WS_CHARGE=100)
    payment = await city.pay(100)
    payloads = await at_once(lambda _: city.attempt("paymentCancel", id=payment["id"], reason="x"))
    assert codes(payloads) == ["INVALID_STATE"] * 19
    assert await city.standing() == (100, 0)


async def test_a_head_cannot_be_removed_under_a_demand_that_uses_it(city):
    without = (await city.document()).replace("WS_WATER_CESS =", "# WS_WATER_CESS =")
    payloads = await asyncio.gather(
        city.attempt("demandCreate", **demand_input(WS_WATER_CESS=1)),
        city.attempt("configurationApply", document=without),
    )
    assert codes(payloads) in (["CONFIGURATION_IN_USE"], ["UNKNOWN_TAX_HEAD"])
