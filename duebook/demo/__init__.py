"""Demo tenants, each with a year of history made by the real operations."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from sqlmodel import col, select

from auth.credentials import real_time
from billing.core.perform import transact
from billing.core.session import system_session
from billing.core.transaction import Transaction
from billing.tenants import actions as tenants
from billing.tenants import api_keys as keys
from billing.tenants import sandbox_clock
from duebook.demo import county, emanifest, municipal
from duebook.demo.script import Script, months_ago
from duebook.errors import CommandError
from duebook.presets import preset
from duebook.settings import DemoKey
from models.accounts import Account
from models.db.database import Database
from models.tenants import ApiKey, Tenant


@dataclass(frozen=True)
class Demo:
    preset: str
    history: Callable[[Script], Awaitable[None]]
    # The role of each key, by the name that GraphiQL's tabs use.
    keys: dict[str, str]


DEMOS = (
    Demo("municipal", municipal.history, {"municipal": "ADMIN", "water-approver": "WS_APPROVER"}),
    Demo("county", county.history, {"county": "ADMIN"}),
    Demo("emanifest", emanifest.history, {"emanifest": "ADMIN"}),
)


async def load(database: Database) -> dict[str, DemoKey]:
    """Create the demo tenants that are missing, and new keys for all of them."""
    made: dict[str, DemoKey] = {}
    for demo in DEMOS:
        made |= await _load(database, demo)
    return made


async def _load(database: Database, demo: Demo) -> dict[str, DemoKey]:
    code = f"demo-{demo.preset}"
    # A tenant's first key tells whether the demo made it.
    ours = await database.value(
        select(ApiKey.demo)
        .join(Tenant)
        .where(Tenant.code == code)
        .order_by(col(ApiKey.id))
        .limit(1)
    )
    if ours is None:
        start = months_ago(real_time(), 13)
        await tenants.create(database, code, preset(demo.preset), sandbox_clock=start, demo=True)
    elif not ours:
        raise CommandError(f"The tenant '{code}' is not the demo's, so --demo will not touch it.")
    session = await system_session(database, code, "demo")
    session = replace(session, caller=replace(session.caller, demo=True))

    # One transaction, so that an interrupted start leaves no half-told story.
    async def fill(tx: Transaction) -> dict[str, DemoKey]:
        script = Script(tx, real_time())
        accounts = select(Account.id).where(Account.tenant_id == tx.tenant.id)
        if not await tx.db.value(select(accounts.exists())):
            await demo.history(script)
        if tx.now < script.end:
            await script.do(sandbox_clock.advance, to=script.end)
        made = {}
        for name, role in demo.keys.items():
            new = await script.do(keys.create, name=f"demo {name}", roles=[role])
            made[name] = DemoKey(api_id=new.key.api_id, api_key=new.secret)
        return made

    return await transact(session, fill, exclusive=True)
