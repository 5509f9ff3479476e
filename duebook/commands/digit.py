"""`duebook import digit-mdms`."""

from pathlib import Path
from typing import Annotated

import typer

from billing.core.perform import transact
from billing.core.session import COMMAND_LINE, document_of, system_session
from billing.core.transaction import Transaction
from billing.inputs import parse
from billing.tenants import actions as tenants
from duebook.commands.options import DatabaseUrl, DataDir, storage
from duebook.errors import CommandError
from duebook.presets import preset
from models.db.database import Database

_HEADING = "# Imported from DIGIT's master data. docs/configuration.md lists every key.\n\n"


def digit_mdms(
    directory: Annotated[Path, typer.Argument(help="Holds BusinessService.json and the others.")],
    tenant: Annotated[str | None, typer.Option(help="Add it to this tenant's, and apply.")] = None,
    output: Annotated[Path | None, typer.Option(help="Write it to this file.")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Turn DIGIT's master data into a configuration, and print it unless told otherwise."""
    # Other commands need not wait for these imports.
    from gateways.digit.master_import import import_masters
    from gateways.digit.masters import Report

    if tenant is not None and output is not None:
        raise CommandError("Give --tenant or --output, not both.")
    report = Report()

    async def apply(tx: Transaction) -> int:
        base = await document_of(tx.db, tx.tenant)
        values = {"document": import_masters(directory, base, report, keep_services=True)}
        input = parse(tenants.ConfigurationApplyInput, values, tx.config.unit)
        return await tenants.apply_configuration(tx, input)

    async def work(database: Database) -> int:
        session = await system_session(database, tenant or "", COMMAND_LINE)
        return await transact(session, apply, exclusive=True)

    if tenant is not None:
        typer.echo(f"Version {storage(data_dir, database_url).run(work)} is in force.")
    else:
        base = _HEADING + preset("municipal").partition("\n\n")[2]
        _write(import_masters(directory, base, report, keep_services=False), output)
    for line in report.lines():
        typer.echo(line, err=True)


def _write(document: str, output: Path | None) -> None:
    if output is None:
        typer.echo(document.encode(), nl=False)
        return
    try:
        output.write_bytes(document.encode())
    except OSError as error:
        raise CommandError(f"Cannot write {output}: {error.strerror}.") from None
