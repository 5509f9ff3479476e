"""Splits a run into chunks of accounts, and does them. Each step can be repeated."""

from sqlmodel import and_, col, func, not_, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from auth.scope import TENANT
from billing.core.transaction import Transaction
from billing.locking import OpenBooks, locked_books
from billing.runs import per_account
from models.accounts import Account
from models.bills import Bill
from models.db.statements import compiled, is_in, param
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.runs import BillRun, BillRunAction, BillRunChunk, BillRunException, BillRunStatus

PLAN_JOB, CHUNK_JOB = "bill_run", "bill_run_chunk"
CHUNK_SIZE = 250

_UNEXPECTED = {
    "code": "INTERNAL_ERROR",
    "cause": "Something went wrong with this account, and it was left as it was.",
    "remedy": "The operator's log has the details. Run the window again once it is put right.",
}
_OF_CYCLE = select(Account.id).where(
    Account.tenant_id == TENANT,
    col(Account.next_bill_on).is_(None),
    or_(
        Account.cycle == param("cycle"),
        and_(col(Account.cycle).is_(None), is_in(Account.account_type, param("types"))),
    ),
    ~per_account.BILLED_IN_WINDOW.where(Bill.account_id == Account.id).exists(),
)
# Those that failed the last time: in the first run, or in its latest retry.
_last_try = select(func.max(BillRun.id)).where(
    or_(BillRun.id == param("of_run"), BillRun.of_run_id == param("of_run")),
    BillRun.action == BillRunAction.BILL,
    BillRun.id != param("run"),
)
_failed = select(BillRunException.account_id).where(
    BillRunException.run_id == _last_try.scalar_subquery()
)
_TO_RETRY = _OF_CYCLE.where(col(Account.id).in_(_failed))
_OF_RUN: SelectOfScalar[int] = select(col(Bill.account_id).label("id")).where(
    per_account.is_of_run(Bill)
)

_RUN = select(BillRun).where(BillRun.id == param("id"))
_CHUNK = select(BillRunChunk).where(BillRunChunk.id == param("id"))
_chunks_left = select(BillRunChunk.id).where(
    BillRunChunk.run_id == param("id"), not_(BillRunChunk.done)
)
_RUN_IF_DONE = _RUN.where(BillRun.status == BillRunStatus.RUNNING, ~_chunks_left.exists())


async def run_here(tx: Transaction, run: BillRun) -> None:
    for chunk_id in await plan_chunks(tx, run.id):
        await do_chunk(tx, chunk_id, locked_books)
    await finish_if_done(tx, run.id)


async def plan_chunks(tx: Transaction, run_id: int) -> list[int]:
    [run] = await tx.load(_RUN, lock=True, id=run_id)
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
        select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant_id, :run, array_agg(id), count(*),
            false, 0, 0
        from (select id, (row_number() over (order by id) - 1) / :size as chunk
              from ({compiled(accounts).sql}) accounts) numbered
        group by chunk order by chunk returning id
        """,
        tenant_id=tx.tenant.id,
        run=run.id,
        of_run=run.of_run_id,
        cycle=run.cycle,
        types=[code for code, kind in tx.config.account_types.items() if kind.cycle == run.cycle],
        window=run.window_start,
        size=CHUNK_SIZE,
    )


async def do_chunk(tx: Transaction, chunk_id: int, open_books: OpenBooks) -> None:
    [chunk] = await tx.load(_CHUNK, lock=True, id=chunk_id)
    if chunk.done:
        return
    [run] = await tx.db.rows(_RUN, id=chunk.run_id)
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
    [chunk] = await tx.load(_CHUNK, id=chunk_id)
    chunk.done, chunk.billed_count, chunk.error_count = (
        True,
        len(outcomes) - len(errors),
        len(errors),
    )


async def finish_if_done(tx: Transaction, run_id: int) -> None:
    for run in await tx.load(_RUN_IF_DONE, lock=True, id=run_id):
        run.status, run.finished_at = BillRunStatus.FINISHED, tx.now
        tx.audit("bill_run.finished", run)
