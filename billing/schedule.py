"""The work that falls due with time. A worker and the test clock both run it from here.

What is due is read from the rows themselves, and each task checks again under the account's
lock. So work that runs twice, late, or on two workers at once is still done once.
"""

from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sqlmodel import col, select
from typing_extensions import deprecated

from auth.caller import Caller
from billing.bills import calendar_bills
from billing.core.perform import transact
from billing.core.session import CallerContext, system_session
from billing.core.transaction import Transaction
from billing.late_fees import assessment, collections
from billing.payments import automatic as automatic_payments
from billing.payments import lapses as payment_lapses
from billing.runs import actions as runs
from models.db.database import Database
from models.db.jobs import enqueue
from models.tenants import Tenant

ACTOR = "schedule"
FIND_JOB, TENANT_JOB = "schedule", "schedule_tenant"
CHUNK = 200


@dataclass(frozen=True)
class Task:
    run: Callable[[Transaction, Sequence[int]], Awaitable[None]]
    table: str
    # The column that holds the day on which a row falls due, and which rows have work waiting.
    day: str
    waiting: str = "true"
    # The column whose values `run` is given: accounts, but for a task of the whole tenant.
    key: str = "account_id"


# In the order in which they run on one day: a month's bill shows that day's late fees.
TASKS = (
    Task(payment_lapses.fail_due, "payment", "lapses_on", "status = 'PENDING'"),
    Task(assessment.assess_due, "account", "next_late_fee_on", key="id"),
    Task(collections.send_due, "account", "collections_on", key="id"),
    Task(calendar_bills.issue_due, "account", "next_bill_on", key="id"),
    Task(runs.start_due, "cycle_turn", "next_run_on", key="id"),
    Task(
        automatic_payments.create_due,
        "bill",
        "automatic_payment_date",
        "automatic_payment_status = 'SCHEDULED'",
    ),
)


@dataclass(frozen=True)
class Work:
    task: Task
    day: date
    # Values of the task's `key`.
    ids: list[int]

    async def run(self, tx: Transaction) -> None:
        with as_of(tx, self.day):
            await self.task.run(tx, self.ids)

    async def attempt(self, tx: Transaction, *, keep_rows: bool = False) -> Collection[int]:
        """Like `run`, but it leaves out the ids for which it fails, and returns them."""
        return await tx.run_skipping_failures(
            self.ids, lambda ids: replace(self, ids=ids).run(tx), keep_rows=keep_rows
        )


@contextmanager
def as_of(tx: Transaction, day: date) -> Iterator[None]:
    """Late work is dated as it would have been on time, and is nobody's but the schedule's."""
    before, warnings = tx.session, tx.warnings
    tx.continue_as(replace(before, caller=Caller.system(tx.tenant.id, ACTOR)))
    tx.today, tx.warnings = day, []
    try:
        yield
    finally:
        tx.continue_as(before)
        tx.warnings = warnings


@deprecated("Scheduled work now opens books with billing.locking.locked_books.")
def is_running(tx: Transaction) -> bool:
    return tx.caller == Caller.system(tx.tenant.id, ACTOR)


async def next_work(
    session: CallerContext,
    until: date,
    *,
    only: Sequence[int] | None = None,
    skip: Collection[int] = (),
) -> Work | None:
    """The earliest work that is due by `until`, for up to `CHUNK` accounts."""
    earliest = None
    for task in TASKS:
        among = f"{task.key} <> all(:ids)" if only is None else f"{task.key} = any(:ids)"
        records = await session.db.records(
            f"select {task.day}, {task.key} from {task.table} where tenant_id = :tenant"
            f" and {task.waiting} and {task.day} <= :until and {among}"
            f" order by {task.day} limit {CHUNK}",
            tenant=session.tenant.id,
            until=until,
            ids=list(skip if only is None else only),
        )
        if records and (earliest is None or records[0][0] < earliest.day):
            day = records[0][0]
            earliest = Work(task, day, sorted({owner for due, owner in records if due == day}))
    return earliest


async def catch_up_accounts(tx: Transaction, account_ids: Sequence[int]) -> None:
    """For an operation that must not overtake work which the worker has yet to reach."""
    while work := await next_work(tx.session, tx.today, only=account_ids):
        await work.run(tx)
        await tx.flush()


async def try_to_catch_up(tx: Transaction, account_ids: Sequence[int]) -> None:
    """An account whose work fails stays behind, so that it can still be paid and put right."""
    left = set(account_ids)
    while work := await next_work(tx.session, tx.today, only=list(left)):
        left.difference_update(await work.attempt(tx, keep_rows=True))


async def find_tenants(database: Database, payload: Any) -> None:
    """A sandbox's work waits for its clock, so only the other tenants are looked at."""
    due = []
    live = select(Tenant.code).where(col(Tenant.sandbox_clock).is_(None))
    for code in await database.column(live):
        session = await system_session(database, code, ACTOR)
        if await next_work(session, session.today):
            due.append({"tenant": code})
    await enqueue(database, TENANT_JOB, due, once=True)


async def catch_up_tenant(database: Database, payload: Any) -> None:
    session = await system_session(database, payload["tenant"], ACTOR)
    failed: set[int] = set()
    while work := await next_work(session, session.today, skip=failed):
        failed.update(await transact(session, work.attempt))
