"""Installs PgQueuer's tables, and upgrades them when PgQueuer itself is upgraded.

The queue's table has a comment that names the PgQueuer which shaped it. So an ordinary start
reads one row of the catalogue: it takes no lock on the queue, and does not import PgQueuer, which
is slow. The caller holds the schema's lock, in a transaction.
"""

import logging
import re
from importlib.metadata import version
from typing import Any

log = logging.getLogger("duebook")


async def install(raw: Any) -> None:
    """Create the tables, unless they exist."""
    if await raw.fetchval("select to_regclass('pgqueuer') is null"):
        from pgqueuer import Queries

        await Queries.from_asyncpg_connection(raw).install()
        await _mark(raw)


async def upgrade(raw: Any) -> bool:
    """Apply PgQueuer's plan. If this returns false, commit and call it again.

    PgQueuer's own `upgrade` takes a session's lock, which a pooler would leave behind.
    """
    marked = await raw.fetchval("select obj_description('pgqueuer'::regclass, 'pg_class')")
    # An older process that starts during a rolling upgrade must not undo a newer one's work.
    if _release(marked or "") >= _release(version("pgqueuer")):
        return True
    from pgqueuer import Queries

    plan = await Queries.from_asyncpg_connection(raw).plan_upgrade()
    # PostgreSQL lets nothing use an enum's new label until it is committed.
    if labels := [sql for sql in plan.statements if " ADD VALUE " in sql]:
        await raw.execute("\n".join(labels))
        return False
    for note in plan.notes:
        log.warning("%s", note)
    if plan.statements:
        # Workers lock the queue before its log, so the same order avoids a deadlock with them.
        await raw.execute("lock table pgqueuer")
    for sql in plan.statements:
        await raw.execute(sql)
    await _mark(raw)
    return True


async def _mark(raw: Any) -> None:
    release = ".".join(map(str, _release(version("pgqueuer"))))
    await raw.execute(f"comment on table pgqueuer is 'PgQueuer {release}'")


def _release(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)[:3]]
