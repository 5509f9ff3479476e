"""Looking after the database."""

from typing import Annotated

import typer

from billing.session import system_session
from billing.verify import verify
from duebook.commands.options import COMMAND_LINE, DatabaseUrl, DataDir, storage
from models.database import Database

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
        faults = await verify(database, tenant)
        typer.echo("\n".join(map(str, faults)) or "The books are in order.")
        if faults:
            raise typer.Exit(1)

    storage(data_dir, database_url).run(work)
