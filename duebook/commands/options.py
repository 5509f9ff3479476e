"""The options that commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from duebook.errors import CommandError
from duebook.storage import Storage

DataDir = Annotated[
    Path | None,
    typer.Option(help="Use the embedded PostgreSQL here. Also DUEBOOK_DATA_DIR. Default: .duebook"),
]
DatabaseUrl = Annotated[
    str | None, typer.Option(help="Use this PostgreSQL 15 or later. Also DUEBOOK_DATABASE_URL.")
]
TenantCode = Annotated[str, typer.Option("--tenant", help="The tenant's code.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def storage(data_dir: Path | None, database_url: str | None) -> Storage:
    """Either flag overrides both variables."""
    if database_url == "":  # As from an unset shell variable: the default would be other books.
        raise CommandError("--database-url is empty.")
    if data_dir is None and database_url is None:
        folder = os.environ.get("DUEBOOK_DATA_DIR")
        data_dir = Path(folder) if folder else None
        database_url = os.environ.get("DUEBOOK_DATABASE_URL") or None
    if data_dir is not None and database_url is not None:
        raise CommandError("Give a data directory or a database URL, not both.")
    return Storage(data_dir, database_url)


def group(parent: typer.Typer, name: str, help: str) -> typer.Typer:
    commands = typer.Typer(help=help, no_args_is_help=True)
    parent.add_typer(commands, name=name)
    return commands
