"""Bill runs."""

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from billing.runs import actions as runs
from billing.runs.reports import BillRunFilter
from gql.root import Root
from gql.types.runs import BillRun, BillRunPayload

root = Root()
RUN = Permission.BILL_RUN

root.search(
    "bill_runs", Permission.BILL_RUN_READ, BillRun, BillRunFilter, CreationOrder, "Finds runs."
)

root.mutation(
    "bill_run_start",
    RUN,
    runs.start,
    BillRunPayload,
    "Bills the accounts of a cycle that have no bill in its current window. It also prices again"
    " the bills that a trial or an error left ACTIVE.",
)
root.mutation(
    "bill_run_complete",
    RUN,
    runs.complete,
    BillRunPayload,
    "Completes a run's ACTIVE bills as they are.",
)
root.mutation(
    "bill_run_discard", RUN, runs.discard, BillRunPayload, "Deletes a run's ACTIVE bills."
)
root.mutation(
    "bill_run_cancel",
    RUN,
    runs.cancel,
    BillRunPayload,
    "Cancels a run's complete bills, so that the window can be billed again.",
)
root.mutation(
    "bill_run_reopen", RUN, runs.reopen, BillRunPayload, "Reopens a run's complete bills."
)
