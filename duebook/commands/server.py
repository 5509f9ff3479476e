"""Serving, and what a server needs."""

import contextlib
from importlib.metadata import version
from typing import Annotated

import typer

from duebook.commands.options import (
    DatabaseUrl,
    DataDir,
    group,
    storage,
)
from duebook.graphiql import assets

app = typer.Typer()
graphiql_app = group(app, "graphiql", "Manage the GraphiQL page.")


@app.command()
def serve(
    demo: Annotated[bool, typer.Option("--demo", help="Load demo tenants, and make keys.")] = False,
    host: Annotated[str, typer.Option(envvar="DUEBOOK_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="DUEBOOK_PORT", min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="API processes.")] = 1,
    pool_size: Annotated[int, typer.Option(min=1, help="Connections for each process.")] = 10,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Migrate the database and serve the API."""
    from duebook.serve import serve  # Other commands need not wait for the schema to be built.

    with contextlib.suppress(KeyboardInterrupt):
        where = storage(data_dir, database_url)
        serve(where, host, port, workers, with_demo=demo, pool_size=pool_size)


@app.command()
def schema() -> None:
    """Print the GraphQL schema."""
    from resolvers.schema import schema

    typer.echo(schema.as_str())


@app.command("version")
def print_version() -> None:
    """Print the version."""
    typer.echo(version("duebook"))


@graphiql_app.command("install")
def graphiql_install(data_dir: DataDir = None) -> None:
    """Fetch GraphiQL's scripts with npm, so that the page works on a closed network."""
    if not assets.install(storage(data_dir, None).assets_dir):
        typer.echo("npm is missing or failed, so GraphiQL will load its scripts from a CDN.")
