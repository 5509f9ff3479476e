"""Bill runs. Progress is added up from the chunks, so workers share no counter."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Optional

from sqlalchemy import UniqueConstraint

from models.base import (
    AccountRow,
    Choice,
    TenantRow,
    array_column,
    index,
    json_column,
    optional_ref,
    ref,
    related,
)

if TYPE_CHECKING:
    from models.accounts import Account


class BillRunStatus(Choice):
    """Where a run stands."""

    QUEUED = "QUEUED", "It waits for a worker."
    RUNNING = "RUNNING", "Its accounts are known, and some are still to do."
    FINISHED = "FINISHED", "Every account was tried. Some may have exceptions."
    FAILED = "FAILED", "It could not begin, because its cycle was removed."


class BillRunAction(Choice):
    """What a run does to each account."""

    BILL = "BILL", "Generates a bill, and completes it unless the run is a trial."
    COMPLETE = "COMPLETE", "Completes an earlier run's ACTIVE bills as they are."
    DISCARD = "DISCARD", "Deletes an earlier run's ACTIVE bills."
    CANCEL = "CANCEL", "Cancels an earlier run's complete bills."
    REOPEN = "REOPEN", "Reopens an earlier run's complete bills."


class BillRun(TenantRow, table=True):
    cycle: str
    window_start: date
    cutoff_date: date
    action: BillRunAction = BillRunAction.BILL
    trial: bool = False
    of_run_id: int | None = optional_ref("bill_run")
    reason: str | None = None
    status: BillRunStatus = BillRunStatus.QUEUED
    started_by: str
    # Whether its starter had BILL_REVISE, without which a bill taken back keeps its dates.
    may_revise: bool = False
    created_at: datetime
    finished_at: datetime | None = None

    of_run: Optional["BillRun"] = related("BillRun.of_run_id", same_table=True)
    chunks: list["BillRunChunk"] = related("BillRunChunk.run_id")
    exceptions: list["BillRunException"] = related("BillRunException.run_id")

    constraints = (index("tenant_id", "id"),)


class BillRunChunk(TenantRow, table=True):
    run_id: int = ref("bill_run")
    account_ids: Sequence[int] = array_column(int)
    size: int
    done: bool = False
    billed_count: int = 0
    error_count: int = 0

    run: "BillRun" = related("BillRunChunk.run_id")

    constraints = (index("run_id", "done"),)


class BillRunException(AccountRow, table=True):
    run_id: int = ref("bill_run")
    error: Any = json_column()

    account: "Account" = related("BillRunException.account_id")
    run: "BillRun" = related("BillRunException.run_id")

    constraints = (index("run_id", "id"),)


class CycleTurn(TenantRow, table=True):
    """The next day on which a cycle runs by itself."""

    cycle: str
    next_run_on: date | None = None

    constraints = (UniqueConstraint("tenant_id", "cycle"),)
