"""The templates of printed documents."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from duebook.commands.options import group
from duebook.errors import CommandError
from gateways.printing.renderer import BUILT_IN

app = typer.Typer()
templates = group(app, "templates", "The templates of bills, receipts and notes.")


@templates.command()
def export(
    folder: Annotated[Path, typer.Argument(help="The folder to give to `serve --templates`.")],
) -> None:
    """Write the built-in templates out, for editing. No file is overwritten."""
    sources = sorted(BUILT_IN.iterdir())
    try:
        if present := [source.name for source in sources if (folder / source.name).exists()]:
            raise CommandError(f"{folder} already has {', '.join(present)}. Nothing was written.")
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            typer.echo(shutil.copyfile(source, folder / source.name))
    except OSError as error:
        raise CommandError(f"Cannot write to {folder}: {error.strerror}.") from None
