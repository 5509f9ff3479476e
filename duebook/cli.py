"""The `duebook` command."""

import logging
import signal
import sys

import typer

from auth.errors import RequestError
from billing.errors import Refusal
from duebook.commands import database, digit, extracts, imports, printing, runs, server, tenants
from duebook.errors import CommandError
from models.db.database import DatabaseUnavailable

app = typer.Typer(
    help="A GraphQL billing server.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for subject in (server, tenants, imports, runs, extracts, database, printing):
    app.add_typer(subject.app)
imports.import_app.command("digit-mdms")(digit.digit_mdms)


def main() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    # Unwind as Ctrl-C does, so that the embedded PostgreSQL is stopped.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # As it is under `nohup`.
            signal.signal(number, signal.default_int_handler)
    try:
        app()
    except Refusal as refusal:
        sys.exit("\n".join(f"duebook: {error.message}" for error in refusal.errors))
    except (CommandError, RequestError) as error:
        sys.exit(f"duebook: {error}")
    except DatabaseUnavailable:
        sys.exit("duebook: The connection to the database was lost.")
