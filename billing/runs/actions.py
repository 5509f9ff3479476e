"""Starting runs: on request, or when a cycle's window opens."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

from sqlmodel import func, select

from auth.permissions import Permission
from billing.core.transaction import Transaction, not_found
from billing.errors import Code, Refusal
from billing.inputs import Day, IdOf, Input, Key, Text
from billing.rules.periods import DAY
from billing.runs import chunks
from models.db.jobs import enqueue
from models.runs import BillRun, BillRunAction, BillRunException, BillRunStatus, CycleTurn


class BillRunStartInput(Input):
    """A run of a cycle's current window."""

    cycle: Key
    """A cycle from the tenant's configuration."""
    complete: bool = True
    """With false it is a trial: its bills stay ACTIVE for review."""
    cutoff_date: Day | None = None
    """Bill periods that end, and demands that start, by this day. The default is today."""


class BillRunInput(Input):
    """A finished run whose bills to act on."""

    id: Annotated[int, IdOf(BillRun)]
    """The run that generated the bills."""


class BillRunCancelInput(BillRunInput):
    """A finished run whose bills to cancel."""

    reason: Text
    """The reason, which is kept on each bill."""


async def start(tx: Transaction, input: BillRunStartInput) -> BillRun:
    cycle = tx.config.cycles.get(input.cycle)
    if cycle is None:
        message = f"There is no cycle '{input.cycle}'. Use one of: {', '.join(tx.config.cycles) or 'none'}."
        raise Refusal(Code.INVALID_INPUT, message, "cycle")
    window = cycle.window_on(tx.today)
    if window is None:
        message = (
            f"No window is open today. The next opens on: {cycle.next_window(tx.today) or 'none'}."
        )
        raise Refusal(Code.INVALID_STATE, message, "cycle")
    run = _new(tx, input.cycle, window, input.cutoff_date or tx.today)
    run.trial = not input.complete
    return await _queue(tx, run)


async def complete(tx: Transaction, input: BillRunInput) -> BillRun:
    return await _follow(tx, input, BillRunAction.COMPLETE)


async def discard(tx: Transaction, input: BillRunInput) -> BillRun:
    return await _follow(tx, input, BillRunAction.DISCARD)


async def reopen(tx: Transaction, input: BillRunInput) -> BillRun:
    return await _follow(tx, input, BillRunAction.REOPEN)


async def cancel(tx: Transaction, input: BillRunCancelInput) -> BillRun:
    return await _follow(tx, input, BillRunAction.CANCEL, input.reason)


async def _follow(
    tx: Transaction, input: BillRunInput, action: BillRunAction, reason: str | None = None
) -> BillRun:
    found = await tx.session.visible(select(BillRun).where(BillRun.id == input.id))
    if not found:
        raise not_found(BillRun, "id")
    [earlier] = found
    if earlier.action is not BillRunAction.BILL or earlier.status is not BillRunStatus.FINISHED:
        raise Refusal(Code.INVALID_STATE, "Give a FINISHED run that generated bills.", "id")
    run = _new(tx, earlier.cycle, earlier.window_start, earlier.cutoff_date)
    run.action, run.of_run_id, run.reason = action, earlier.id, reason
    run.may_revise = tx.caller.may(Permission.BILL_REVISE, ())
    return await _queue(tx, run)


def _new(tx: Transaction, cycle: str, window: date, cutoff: date) -> BillRun:
    run = BillRun(
        cycle=cycle,
        window_start=window,
        cutoff_date=cutoff,
        started_by=tx.caller.name,
        created_at=tx.now,
    )
    return tx.add(run)


async def _queue(tx: Transaction, run: BillRun) -> BillRun:
    tx.audit("bill_run.queued", run, cycle=run.cycle, runAction=run.action, trial=run.trial)
    await enqueue(tx.db, chunks.PLAN_JOB, [{"tenant": tx.tenant.code, "id": run.id}])
    return run


async def start_due(tx: Transaction, turn_ids: Sequence[int]) -> None:
    for turn_id in turn_ids:
        [turn] = await tx.load(select(CycleTurn).where(CycleTurn.id == turn_id), lock=True)
        cycle = tx.config.cycles[turn.cycle]
        if turn.next_run_on is None or turn.next_run_on > tx.today:
            continue
        window, tomorrow = cycle.window_on(tx.today), tx.today + DAY
        retrying = window and (tomorrow - window).days <= cycle.retry_days
        turn.next_run_on = tomorrow if retrying else cycle.next_window(tx.today)
        # After long downtime, only the window that is open now is worth a bill.
        if window is None or window != cycle.window_on(tx.session.today):
            continue
        if tx.today == window:
            run = _new(tx, turn.cycle, window, tx.today)
            run.trial = not cycle.complete
        elif failed := await _run_to_retry(tx, turn.cycle, window):
            run = _new(tx, turn.cycle, window, tx.today)
            run.trial, run.of_run_id = failed.trial, failed.of_run_id or failed.id
        else:
            continue
        # The test clock returns when the work is done, so it cannot wait for a worker.
        await (chunks.run_here if tx.tenant.sandbox_clock else _queue)(tx, run)


async def _run_to_retry(tx: Transaction, cycle: str, window: date) -> BillRun | None:
    """The window's last run, if accounts failed in it. A follow-up by staff is the last word."""
    last = select(func.max(BillRun.id)).where(
        BillRun.tenant_id == tx.tenant.id, BillRun.cycle == cycle, BillRun.window_start == window
    )
    found = await tx.db.rows(
        select(BillRun).where(
            BillRun.id == last.correlate(None).scalar_subquery(),
            BillRun.action == BillRunAction.BILL,
            select(BillRunException.id).where(BillRunException.run_id == BillRun.id).exists(),
        )
    )
    return next(iter(found), None)


async def follow_configuration(tx: Transaction) -> None:
    """An automatic cycle first runs when its next window opens."""
    stored = await tx.load(select(CycleTurn).where(CycleTurn.tenant_id == tx.tenant.id))
    turns = {turn.cycle: turn for turn in stored}
    for code, cycle in tx.config.cycles.items():
        if cycle.automatic:
            turn = turns.pop(code, None) or tx.add(CycleTurn(cycle=code))
            if turn.next_run_on is None or turn.next_run_on > tx.today + DAY:
                turn.next_run_on = cycle.next_window(tx.today)
    for turn in turns.values():
        tx.delete(turn)
