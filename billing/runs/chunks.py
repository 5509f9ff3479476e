"""Splits a run into chunks of accounts, and does them. Each step can be repeated."""

from billing.core.transaction import Transaction
from billing.locking import OpenBooks, locked_books
from billing.runs import per_account
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.runs import BillRun, BillRunAction, BillRunChunk, BillRunException, BillRunStatus

PLAN_JOB, CHUNK_JOB = "bill_run", "bill_run_chunk"
CHUNK_SIZE = 250

_UNEXPECTED = {
    "code": "INTERNAL_ERROR",
    "cause": "Something went wrong with this account, and it was left as it was.",
    "remedy": "The operator's log has the details. Run the window again once it is put right.",
}
_OF_CYCLE = """
    select a.id from account a where a.tenant_id = :tenant and a.next_bill_on is null
    and (a.cycle = :cycle or a.cycle is null and a.account_type = any(:types))
    and not exists (select from bill b where b.account_id = a.id and b.window_start = :window
                    and b.status not in ('ACTIVE', 'CANCELLED'))"""
# Those that failed the last time: in the first run, or in its latest retry.
_TO_RETRY = f"""{_OF_CYCLE}
    and a.id in (select account_id from bill_run_exception where run_id = (
        select max(id) from bill_run
        where :of_run in (id, of_run_id) and action = 'BILL' and id <> :run))"""
_OF_RUN = f"select t.account_id as id from bill t where {per_account.BILLS_OF_RUN}"


async def run_here(tx: Transaction, run: BillRun) -> None:
    for chunk_id in await plan_chunks(tx, run.id):
        await do_chunk(tx, chunk_id, locked_books)
    await finish_if_done(tx, run.id)


async def plan_chunks(tx: Transaction, run_id: int) -> list[int]:
    [run] = await tx.load(BillRun, "t.id = :id", lock=True, id=run_id)
    if run.status is not BillRunStatus.QUEUED:
        return []
    if run.action is BillRunAction.BILL and run.cycle not in tx.config.cycles:
        run.status, run.finished_at = BillRunStatus.FAILED, tx.now
        tx.audit("bill_run.failed", run)
        return []
    run.status = BillRunStatus.RUNNING
    tx.audit("bill_run.started", run)
    accounts = _OF_RUN
    if run.action is BillRunAction.BILL:
        accounts = _TO_RETRY if run.of_run_id else _OF_CYCLE
    return await tx.db.column(
        f"""
        insert into bill_run_chunk
            (id, tenant_id, run_id, account_ids, size, done, billed_count, error_count)
        select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, :run, array_agg(id), count(*), false, 0, 0
        from (select id, (row_number() over (order by id) - 1) / :size as chunk
              from ({accounts}) accounts) numbered
        group by chunk order by chunk returning id
        """,
        tenant=tx.tenant.id,
        run=run.id,
        of_run=run.of_run_id,
        cycle=run.cycle,
        types=[code for code, kind in tx.config.account_types.items() if kind.cycle == run.cycle],
        window=run.window_start,
        size=CHUNK_SIZE,
    )


async def do_chunk(tx: Transaction, chunk_id: int, open_books: OpenBooks) -> None:
    [chunk] = await tx.load(BillRunChunk, "t.id = :id", lock=True, id=chunk_id)
    if chunk.done:
        return
    [run] = await tx.db.rows(BillRun, "id = :id", id=chunk.run_id)
    outcomes: per_account.Outcomes = {}
    if tx.config.numbers.gapless:
        # Were the chunk halved, its first half would hold the counter while its second waited for
        # an account, whose holder may be waiting for the counter.
        await tx.lock(chunk.account_ids)

    async def work(account_ids: list[int]) -> None:
        found = await per_account.apply(tx, run, account_ids, open_books)
        await tx.flush()  # An outcome counts only once the database has accepted it.
        outcomes.update(found)

    outcomes.update(
        dict.fromkeys(await tx.run_skipping_failures(list(chunk.account_ids), work), _UNEXPECTED)
    )
    errors = {account_id: error for account_id, error in outcomes.items() if error}
    for account_id, error in errors.items():
        tx.add(BillRunException(account_id=account_id, run_id=run.id, error=error))
    [chunk] = await tx.load(BillRunChunk, "t.id = :id", id=chunk_id)
    chunk.done, chunk.billed_count, chunk.error_count = (
        True,
        len(outcomes) - len(errors),
        len(errors),
    )


async def finish_if_done(tx: Transaction, run_id: int) -> None:
    where = (
        "t.id = :id and t.status = 'RUNNING'"
        " and not exists (select from bill_run_chunk where run_id = :id and not done)"
    )
    for run in await tx.load(BillRun, where, lock=True, id=run_id):
        run.status, run.finished_at = BillRunStatus.FINISHED, tx.now
        tx.audit("bill_run.finished", run)
