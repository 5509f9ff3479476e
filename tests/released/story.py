"""What each released backup holds, and what it must still answer. The figures are by hand."""

from datetime import datetime
from pathlib import Path

from billing.core.perform import transact
from billing.core.session import system_session
from billing.inputs import parse
from billing.tenants import actions as tenants
from billing.tenants import api_keys
from duebook.presets import preset
from tests.support.api import JUNE, MAY, Api, summary

FOLDER = Path(__file__).parent
NAME = 'Ñandú\t"&" \\N Sons'


async def admin(server, tenant):
    session = await system_session(server.database, tenant, "test")
    input = parse(
        api_keys.ApiKeyCreateInput, {"name": "test", "roles": ["ADMIN"]}, session.config.unit
    )
    new = await transact(session, lambda tx: api_keys.create(tx, input))
    return await Api.sign_in(server.http, new.key.api_id, new.secret, tenant)


async def tell(server):
    start = datetime.fromisoformat("2026-07-01T10:00:00+05:30")
    for name in ("municipal", "county", "emanifest"):
        await tenants.create(server.database, name, preset(name), sandbox_clock=start)
    city = await admin(server, "municipal")
    await city.billed(WS_CHARGE=100, WS_WATER_CESS="5.25")
    await city.pay(40, metadata={"name": NAME})
    await city.billed(period=MAY, WS_CHARGE=50)
    await city.amend(WS_CHARGE=-10)
    await city.billed("C2", WS_CHARGE=20)
    await city.pay(30, "C2")


async def check(server):
    city = await admin(server, "municipal")
    assert [await city.standing(number) for number in ("C1", "C2")] == [(115.25, 0), (-10, 10)]
    assert summary(await city.fetch()) == [105.25, -40, 0, 0, 50, 115.25]
    payments = await city.query("{ payments { nodes { amount metadata } } }")
    assert payments["nodes"] == [
        {"amount": "30.00", "metadata": None},
        {"amount": "40.00", "metadata": {"name": NAME}},
    ]
    assert await city.query("{ amendments { nodes { amount } } }") == {
        "nodes": [{"amount": "-10.00"}]
    }
    # It also goes on: ids and numbers continue, and the stored configurations still load.
    await city.pay("15.25")
    assert summary(await city.billed(period=JUNE, WS_CHARGE=7)) == [115.25, -15.25, 0, 0, 7, 107]
    for name in ("county", "emanifest"):
        await (await admin(server, name)).do(
            "accountCreate", number="VAD000000001", name="A", mailingAddress="1 Main St"
        )
