"""A bill run beside `INSERT ... SELECT` of the rows that it wrote."""

import asyncio
import time
from contextlib import ExitStack

from benchmarks.stage import county_with_fees, peak_megabytes, process
from billing.core.perform import transact
from billing.core.session import system_session
from billing.ledger.verify import verify
from billing.runs import actions as runs
from models.db.database import Database
from models.db.migrate import migrate
from models.db.unit_of_work import IDS_PER_BLOCK

# An entry and its postings must arrive in one statement.
STATEMENTS = (
    ["bill"], ["bill_item"], ["bill_due"], ["routing"], ["ledger_entry", "posting"], ["audit_event"]
)  # fmt: skip


async def measure(bench):
    unbilled = await bench.new_database("unbilled")
    await migrate(unbilled)
    async with Database.open(unbilled, timeout=None) as database:
        await county_with_fees(database, "runs", bench.accounts)
        await database.execute("vacuum")

    figures = {}
    for name, workers in (("Duebook", 1), ("Duebook, two workers", 2)):
        url = await bench.new_database("billed", template="unbilled")
        async with Database.open(url, timeout=None) as database:
            first_id = await database.value("select nextval('id_block')") * IDS_PER_BLOCK
            seconds, memory = await _run(database, url, workers)
            figures[name] = {"rate": bench.accounts / seconds, "MB": memory}
            assert await database.value("select count(*) from bill") == bench.accounts
            if workers == 1:
                assert await verify(database) == []
                figures["INSERT ... SELECT"] = {
                    "rate": bench.accounts / await _insert(database, first_id)
                }
    bench.report(f"A run of {bench.accounts:,} accounts", figures, beside="INSERT ... SELECT")


async def _run(database, url, workers):
    session = await system_session(database, "runs", "benchmark")
    await database.execute("checkpoint")
    with ExitStack() as stack:
        started = [
            stack.enter_context(process("worker", "--database-url", url)) for _ in range(workers)
        ]
        began = time.perf_counter()
        await transact(session, lambda tx: runs.start(tx, runs.BillRunStartInput(cycle="MONTHLY")))
        while await database.value("select status from bill_run") != "FINISHED":  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return time.perf_counter() - began, max(map(peak_megabytes, started))


async def _insert(database, first_id):
    """Take the run's new rows out, and time putting them back with every constraint on."""
    async with database.transaction("set local session_replication_role = replica") as db:
        for table in (table for tables in STATEMENTS for table in tables):
            await db.execute(
                f"create table kept_{table} as select * from {table} where id >= {first_id}"
            )
            await db.execute(f"delete from {table} where id >= {first_id}")
        await db.commit()
    await database.execute("vacuum full analyze")
    await database.execute("checkpoint")
    began = time.perf_counter()
    async with database.transaction() as db:
        for tables in STATEMENTS:
            steps = (f"new_{t} as (insert into {t} select * from kept_{t})" for t in tables)
            await db.execute(f"with {', '.join(steps)} select")
        await db.commit()
    return time.perf_counter() - began
