"""`duebook bill-run`."""

import asyncio
import sys
from contextlib import nullcontext
from typing import Annotated

import typer
from sqlmodel import col, select

from billing.core.perform import transact
from billing.core.session import COMMAND_LINE, CallerContext, system_session
from billing.inputs import parse
from billing.runs import actions as runs
from billing.runs import reports
from duebook.commands.options import DatabaseUrl, DataDir, TenantCode, storage
from duebook.storage import run_on
from models.accounts import Account
from models.db.database import Database
from models.db.statements import constant
from models.runs import BillRun, BillRunException

app = typer.Typer()
_SHOWN_EXCEPTIONS = 20


@app.command("bill-run")
def bill_run(
    cycle: str,
    tenant: TenantCode,
    trial: Annotated[bool, typer.Option("--trial", help="Leave the bills ACTIVE.")] = False,
    jobs: Annotated[bool, typer.Option(help="Work on it here too, beside any workers.")] = True,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Bill a cycle's current window. Exits with 1 if an account has an exception."""
    from duebook.jobs import RUN_JOBS
    from duebook.worker import Lane, working

    async def work(database: Database) -> None:
        session = await system_session(database, tenant, COMMAND_LINE)
        values = {"cycle": cycle, "complete": not trial}
        input = parse(runs.BillRunStartInput, values, session.config.unit)
        run = await transact(session, lambda tx: runs.start(tx, input))
        async with working(url, [Lane(2, RUN_JOBS)]) if jobs else nullcontext():
            done = await _watch(session, run.id)
        typer.echo(
            f"{done.account_count} accounts: {done.billed_count} billed, {done.error_count} failed."
        )
        causes = (
            select(Account.number, col(BillRunException.error).op("->>")(constant("cause")))
            .join_from(BillRunException, Account)
            .where(BillRunException.run_id == run.id)
            .order_by(col(BillRunException.id))
            .limit(_SHOWN_EXCEPTIONS)
        )
        for number, cause in await database.records(causes):
            typer.echo(f"{number}: {cause}")
        if done.error_count:
            raise typer.Exit(1)

    with storage(data_dir, database_url).ready(create=False) as url:
        run_on(url, work)


async def _watch(session: CallerContext, run_id: int) -> reports.Progress:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Billing", total=None)
        while True:
            [run] = await session.visible(select(BillRun).where(BillRun.id == run_id))
            [progress] = await reports.progress(session, [run_id])
            bar.update(task, total=progress.account_count or None, completed=progress.done_count)
            if run.finished_at is not None:
                return progress
            await asyncio.sleep(0.2)
