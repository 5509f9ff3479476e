"""Looking after the database."""

import asyncio
import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated

import asyncpg
import typer
from sqlmodel import select

from billing.core.session import COMMAND_LINE, system_session
from billing.ledger.verify import verify
from duebook.commands.options import DatabaseUrl, DataDir, storage
from duebook.errors import CommandError
from duebook.storage import reaching_database, run_on
from models.db import backup as backups
from models.db.database import Database
from models.tenants import Tenant

app = typer.Typer()


@app.command()
def migrate(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Bring the database up to date, as every other command does first."""
    with storage(data_dir, database_url).ready():
        typer.echo("The database is up to date.")


@app.command("verify")
def verify_books(
    tenant: Annotated[str | None, typer.Option(help="Check this tenant only.")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Check the books. Exits with 1 if an invariant is broken."""

    async def work(database: Database) -> None:
        if tenant is not None:
            await system_session(database, tenant, COMMAND_LINE)
        elif not await database.value(select(select(Tenant.id).exists())):
            raise CommandError("The database has no tenant, so there are no books to check.")
        await _report_faults(database, tenant)

    storage(data_dir, database_url).run(work)


async def _report_faults(database: Database, tenant: str | None = None) -> None:
    faults = await verify(database, tenant)
    typer.echo("\n".join(map(str, faults)) or "The books are in order.")
    if faults:
        raise typer.Exit(1)


@app.command()
def backup(file: Path, data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Copy the whole database to a new file. Servers can go on working."""
    # It is not migrated first, so that this can be the step before an upgrade.
    with (
        _new_file(file) as draft,
        storage(data_dir, database_url).running(create=False) as url,
        _explained(),
    ):
        manifest = run_on(url, lambda database: backups.write(database, draft))
    typer.echo(f"Wrote {manifest.rows} rows to {file}.")


@app.command()
def restore(
    file: Path,
    skip_numbers: Annotated[
        int,
        typer.Option(min=0, max=10**8, help="Leave out this many bill, receipt and other numbers."),
    ] = 0,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Fill an empty database from a backup, then check its books."""
    try:
        source = file.open("rb")
    except OSError as error:
        raise CommandError(f"Cannot read {file}: {error.strerror}.") from None
    with source:
        with _explained():
            manifest = backups.manifest_of(source)
        with storage(data_dir, database_url).running() as url:
            with _explained():
                left_out = asyncio.run(backups.restore(url, source, skip_numbers))
            typer.echo(f"Restored the database as of {manifest.taken_at:%Y-%m-%d %H:%M:%S} UTC.")
            if left_out:
                typer.echo(
                    f"These tables are not Duebook's, and were left out: {', '.join(left_out)}"
                )
            run_on(url, _report_faults)


@contextmanager
def _explained() -> Iterator[None]:
    with reaching_database():
        try:
            yield
        except backups.UnusableBackup as error:
            raise CommandError(str(error)) from None
        except (asyncpg.DataError, asyncpg.IntegrityConstraintViolationError) as error:
            raise CommandError(f"The backup is damaged: {error.args[0]}.") from None
        except asyncpg.InsufficientPrivilegeError as error:
            raise CommandError(f"Cannot use the database: {error.args[0]}.") from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                raise
            raise CommandError(f"Cannot use the file: {error.strerror}.") from None


@contextmanager
def _new_file(file: Path) -> Iterator[IO[bytes]]:
    """Only its owner can read it, and it gets its name only once all of it is on the disk."""
    _require_absent(file)
    try:
        with tempfile.TemporaryDirectory(prefix=".duebook-backup-", dir=file.parent) as folder:
            draft = Path(folder, "draft")
            draft.touch(0o600)
            with draft.open("wb") as opened:
                yield opened
                opened.flush()
                os.fsync(opened.fileno())
            _name(draft, file)
    except OSError as error:
        raise CommandError(f"Cannot write {file}: {error.strerror}.") from None


def _require_absent(file: Path) -> None:
    if os.path.lexists(file):
        raise CommandError(f"{file} exists already. Give the backup a new name.")


def _name(draft: Path, file: Path) -> None:
    try:
        file.hardlink_to(draft)  # Unlike a rename, it replaces nothing.
    except OSError:  # The name was taken meanwhile, or the file system has no links.
        _require_absent(file)
        draft.rename(file)
    # The name, too, must outlast a power cut. Not every system can sync a folder.
    with suppress(OSError):
        folder = os.open(file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
