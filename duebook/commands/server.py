"""Serving, and what a server needs."""

from importlib.metadata import version

import typer

from duebook.commands.options import DataDir, group, storage
from duebook.commands.serve import serve
from duebook.commands.worker import worker
from duebook.graphiql import assets

app = typer.Typer()
graphiql_app = group(app, "graphiql", "Manage the GraphiQL page.")
app.command()(serve)
app.command()(worker)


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
