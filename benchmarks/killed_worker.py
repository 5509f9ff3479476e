"""Bills a cycle with two workers, and kills one of them in the middle of a chunk.

python -m benchmarks.killed_worker [ACCOUNTS]
"""

import asyncio
import sys
import time

from benchmarks.stage import county_with_fees, peak_megabytes, process, scratch_postgresql
from billing.core.perform import transact
from billing.ledger.verify import verify
from billing.runs import actions as runs
from billing.runs import reports
from models.db.database import Database
from models.db.migrate import migrate

PATIENCE_SECONDS = 1800


async def drill(url, size):
    await migrate(url)
    async with Database.open(url, timeout=None) as database:
        session, _ = await county_with_fees(database, "drill", size)
        with process("worker", "--database-url", url) as victim:
            # Holding back its last write keeps the victim inside a chunk until it is killed.
            async with database.transaction() as blocker:
                input = runs.BillRunStartInput(cycle="MONTHLY")
                run = await transact(session, lambda tx: runs.start(tx, input))
                began = time.monotonic()
                await blocker.execute("select from account where number = 'A0' for update")
                await _until(database, "exists (select from pg_locks where not granted)")
                with process("worker", "--database-url", url) as survivor:
                    await _until(database, f"(select count(*) from bill) >= {size // 3}")
                    victim.kill()
                    victim.wait()
                    await blocker.commit()
                    await _until(database, "(select status from bill_run) = 'FINISHED'")
                    seconds, memory = time.monotonic() - began, peak_megabytes(survivor)

        [progress] = await reports.progress(session, [run.id])
        [counts] = await database.records(
            "select count(*) as bills, count(distinct account_id) as accounts, sum(amount_due) as due"
            " from bill where status = 'READY_FOR_PAYMENT'"
        )
        faults = await verify(database)
    return {**counts, "billed": progress.billed_count, "faults": faults}, seconds, memory


async def _until(database, condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not await database.value(f"select {condition}"):  # noqa: ASYNC110
            await asyncio.sleep(0.25)


def expected(size):
    due = sum(10 + n % 90 for n in range(size))
    return {"bills": size, "accounts": size, "due": due, "billed": size, "faults": []}


if __name__ == "__main__":
    accounts = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    with scratch_postgresql() as scratch:
        found, took, peak = asyncio.run(drill(scratch, accounts))
    print(f"{found}\n{took:.0f} s, and the surviving worker's peak memory was {peak:.0f} MB")
    sys.exit(found != expected(accounts))
