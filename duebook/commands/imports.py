"""Uploading files of demands, accounts and payments.

The commands load the operations late, so that other commands need not wait for them.
"""

import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from auth.permissions import Permission
from billing.core.perform import transact
from billing.core.session import COMMAND_LINE, system_session
from billing.imports.options import DateFormat, DecimalMark, Options
from billing.inputs import parse
from duebook.commands.options import (
    AsJson,
    DatabaseUrl,
    DataDir,
    TenantCode,
    group,
    storage,
)
from duebook.errors import CommandError
from models.db.database import Database
from models.imports import ImportKind, ImportStatus

app = typer.Typer()
import_app = group(app, "import", "Upload files.")


def _choice(help: str) -> Any:
    return typer.Option(help=help, case_sensitive=False)


def _add_upload_command(name: ImportKind) -> None:
    noun = name.lower()

    @import_app.command(
        noun,
        help=f"Upload {noun} from CSV, XLSX or JSON Lines. Exits with 1 if any row fails."
        f"\n\n`duebook import template {noun}` prints the columns.",
    )
    def upload(
        file: Path,
        tenant: TenantCode,
        dry_run: Annotated[
            bool, typer.Option("--dry-run", help="Check it, and store nothing.")
        ] = False,
        date_format: Annotated[DateFormat | None, _choice("Settles 01/02/2026.")] = None,
        decimal_mark: Annotated[DecimalMark | None, _choice("Settles 1.234 and 1,234.")] = None,
        encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1252.")] = None,
        sheet: Annotated[str | None, typer.Option(help="The workbook's sheet to read.")] = None,
        allow_similar: Annotated[
            bool, typer.Option("--allow-similar", help="Apply rows that resemble earlier ones.")
        ] = False,
        errors: Annotated[Path | None, typer.Option(help="Write every error to this CSV.")] = None,
        as_json: AsJson = False,
        data_dir: DataDir = None,
        database_url: DatabaseUrl = None,
    ) -> None:
        from billing.imports import uploading
        from billing.imports.chunks import KINDS
        from gateways.imports import reports as import_reports
        from gateways.imports.readers.source import open_source

        kind = KINDS[name]
        options = Options(
            date_format=date_format, decimal_mark=decimal_mark, allow_similar=allow_similar
        )

        async def work(database: Database) -> dict[str, Any]:
            session = await system_session(database, tenant, COMMAND_LINE)
            with _progress() as progress:
                async with uploading.upload(
                    session, kind, source, options, dry_run=dry_run, progress=progress
                ) as outcome:
                    if report is not None:
                        await import_reports.write_errors(outcome, report)
                    return await import_reports.summary(outcome)

        with ExitStack() as files:
            source = open_source(_readable(files, file), kind, file.name, encoding, sheet)
            report = _writable(files, errors, file) if errors else None
            summary = storage(data_dir, database_url).run(work)
        if as_json:
            typer.echo(json.dumps(summary))
        else:
            _print(summary)
        if summary["status"] is not ImportStatus.COMPLETE:
            raise typer.Exit(1)


for _kind in ImportKind:
    _add_upload_command(_kind)


@import_app.command("template")
def import_template(kind: Annotated[ImportKind, typer.Argument(case_sensitive=False)]) -> None:
    """Print a CSV file with the columns of a kind, to fill in."""
    from billing.imports.chunks import KINDS
    from gateways.imports import reports as import_reports

    typer.echo(import_reports.template(KINDS[kind]), nl=False)


@import_app.command("purge")
def import_purge(
    tenant: TenantCode,
    older_than_days: Annotated[
        int, typer.Option(min=0, max=36_500, help="Days since they finished.")
    ],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Delete old staged rows that are finished. Their files still add nothing if sent again."""
    from billing.imports import actions

    async def work(database: Database) -> int:
        session = await system_session(database, tenant, COMMAND_LINE)
        values = {"older_than_days": older_than_days}
        input = parse(actions.ImportPurgeInput, values, session.config.unit)
        total = 0
        while purged := await transact(
            session, lambda tx: actions.purge(tx, input), permission=Permission.IMPORT_MANAGE
        ):
            total += purged
        return total

    typer.echo(f"Rows purged: {storage(data_dir, database_url).run(work)}.")


def _readable(files: ExitStack, path: Path) -> IO[bytes]:
    try:
        file = files.enter_context(path.open("rb"))
        if file.seekable():
            return file
        copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, copy)  # A pipe can be read only once.
        return copy
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None


def _writable(files: ExitStack, path: Path, source: Path) -> IO[bytes]:
    try:
        if path.exists() and path.samefile(source):
            raise CommandError("--errors would overwrite the file that is being uploaded.")
        return files.enter_context(path.open("wb"))
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def _progress() -> Iterator[Callable[[int, int | None], None]]:
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description="Applying" if total else "Reading"
        )


def _print(summary: dict[str, Any]) -> None:
    notes = [f"Warning: {warning}" for warning in summary["warnings"]]
    for error in summary["errors"]:
        column = f", column {error['column']}" if error["column"] else ""
        notes.append(f"Row {error['row']}{column}: {error['message']}")
    if summary["moreErrors"]:
        notes.append("There are more errors. --errors FILE writes them all.")
    for note in notes:
        # A message may quote a cell, whose control codes must not reach the terminal.
        typer.echo("".join(c if c.isprintable() else ascii(c)[1:-1] for c in note), err=True)
    applied = "would be applied" if summary["dryRun"] else "applied"
    typer.echo(
        f"Rows: {summary['rows']}. {summary['applied']} {applied}, {summary['skipped']} uploaded"
        f" before, {summary['failed']} failed, {summary['held']} held back."
        + (" Dry run: nothing was stored." if summary["dryRun"] else "")
    )
