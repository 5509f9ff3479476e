"""`duebook extract`."""

import errno
import os
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextlib import aclosing, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer
from sqlmodel import select

from billing.core.perform import transact
from billing.core.session import COMMAND_LINE, CallerContext, system_session
from billing.core.transaction import Transaction
from billing.extracts.series import X
from billing.inputs import parse
from duebook.commands.options import DatabaseUrl, DataDir, TenantCode, group, storage
from duebook.errors import CommandError
from models.db.database import Database
from models.extracts import LedgerExtract, PrintExtract

app = typer.Typer()
extract = group(app, "extract", "Write bills for the print shop, or entries for the ledger.")

Folder = Annotated[Path, typer.Argument(help="Where to write. It is made if need be.")]
Number = Annotated[
    int | None,
    typer.Option(min=1, max=2**31, help="Write this earlier extract again, and make no new one."),
]
Templates = Annotated[
    Path | None,
    typer.Option(
        envvar="DUEBOOK_TEMPLATES", exists=True, file_okay=False, help="As for `duebook serve`."
    ),
]


@extract.command("print")
def print_extract(
    folder: Folder,
    tenant: TenantCode,
    number: Number = None,
    templates: Templates = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Extract all the postal and fax routings that wait, in as many ZIPs as they need."""
    from billing.extracts.printing import PrintExtractCreateInput
    from gateways.printing import extracts
    from gateways.printing.render_queue import RenderQueue

    async def work(database: Database) -> None:
        session = await system_session(database, tenant, COMMAND_LINE)
        input = PrintExtractCreateInput()
        with closing(RenderQueue(templates)) as render_queue:
            async for made in _each(
                session, PrintExtract, number, lambda tx: extracts.create(tx, input)
            ):
                path = folder / extracts.file_name(made)
                await _save(path, made.number, extracts.write(session, render_queue, made))

    _run(folder, data_dir, database_url, work)


@extract.command("ledger")
def ledger_extract(
    folder: Folder,
    tenant: TenantCode,
    through: Annotated[
        str | None, typer.Option(help="The last accounting date, as YYYY-MM-DD. Default: today.")
    ] = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="One row for each day and distribution code.")
    ] = False,
    number: Number = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Extract all the ledger entries that wait, in as many CSV files as they need."""
    from billing.errors import Refusal
    from billing.extracts import ledger
    from gateways.exports import ledger_csv

    if number is not None and through is not None:
        raise CommandError("An earlier extract keeps its dates. Give --number or --through.")

    async def work(database: Database) -> None:
        session = await system_session(database, tenant, COMMAND_LINE)
        try:
            input = parse(
                ledger.LedgerExtractCreateInput, {"through": through}, session.config.unit
            )
        except Refusal as refusal:
            raise CommandError(f"--through: {refusal}") from None
        async for made in _each(
            session, LedgerExtract, number, lambda tx: ledger.create(tx, input)
        ):
            path = folder / ledger_csv.file_name(made, summary=summary)
            await _save(path, made.number, ledger_csv.write(session, made, summary=summary))

    _run(folder, data_dir, database_url, work)


def _run(
    folder: Path,
    data_dir: Path | None,
    database_url: str | None,
    work: Callable[[Database], Awaitable[None]],
) -> None:
    # Found out before anything is marked as sent.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise CommandError(f"Cannot write to {folder}: {error.strerror}.") from None
    storage(data_dir, database_url).run(work)


async def _each(
    session: CallerContext,
    model: type[X],
    number: int | None,
    create: Callable[[Transaction], Awaitable[X | None]],
) -> AsyncIterator[X]:
    if number is not None:
        if not (found := await session.visible(select(model).where(model.number == number))):
            raise CommandError(f"There is no {model.table.replace('_', ' ')} {number}.")
        yield found[0]
        return
    while made := await transact(session, create):
        yield made
        if not made.more_waiting:
            return
    typer.echo("Nothing is waiting.", err=True)


async def _save(path: Path, number: int, chunks: AsyncGenerator[bytes, None]) -> None:
    from gateways.printing.renderer import TemplateError

    again = f"Extract {number} is kept: write it with --number {number}."
    try:
        with _whole_file(path) as write:
            async with aclosing(chunks):
                async for chunk in chunks:
                    write(chunk)
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}. {again}") from None
    except TemplateError as error:
        raise CommandError(f"{str(error).rstrip()}\n{again}") from None
    except BaseException:
        typer.echo(again, err=True)
        raise
    typer.echo(path)


@contextmanager
def _whole_file(path: Path) -> Iterator[Callable[[bytes], object]]:
    """Whatever watches the folder sees all of the file, or none."""
    if path.exists():  # It may be another tenant's, and not collected yet.
        raise FileExistsError(errno.EEXIST, "It exists already")
    part = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with part.open("xb") as file:
            yield file.write
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
