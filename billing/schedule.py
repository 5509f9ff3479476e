"""The work that falls due with time. A worker and the test clock both run it from here.

What is due is read from the rows themselves, and each task checks again under the account's
lock. So work that runs twice, late, or on two workers at once is still done once.
"""

from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date

from billing.bills import automatic_payments
from billing.session import Session
from billing.transaction import Transaction

CHUNK = 200


@dataclass(frozen=True)
class Task:
    name: str
    table: str
    # The column that holds the day on which a row falls due, and which rows have work waiting.
    day: str
    waiting: str
    run: Callable[[Transaction, Sequence[int]], Awaitable[None]]


# In the order in which they run on one day.
TASKS = (
    Task(
        "automatic payments",
        "bill",
        "automatic_payment_date",
        "automatic_payment_status = 'SCHEDULED'",
        automatic_payments.create_due,
    ),
)


@dataclass(frozen=True)
class Work:
    task: Task
    day: date
    account_ids: list[int]


async def next_work(session: Session, until: date, skip: Collection[int] = ()) -> Work | None:
    """The earliest work that is due by `until`, for up to `CHUNK` accounts."""
    earliest = None
    for task in TASKS:
        account = "id" if task.table == "account" else "account_id"
        records = await session.db.records(
            f"select {task.day}, {account} from {task.table} where tenant_id = :tenant"
            f" and {task.waiting} and {task.day} <= :until and {account} <> all(:skip)"
            f" order by {task.day} limit {CHUNK}",
            tenant=session.tenant.id,
            until=until,
            skip=list(skip),
        )
        if records and (earliest is None or records[0][0] < earliest.day):
            day = records[0][0]
            earliest = Work(task, day, sorted({owner for due, owner in records if due == day}))
    return earliest
