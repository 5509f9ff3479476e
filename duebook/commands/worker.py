"""`duebook worker`."""

import asyncio
import contextlib
import logging.config
import signal

import typer
from pydantic import ValidationError

from duebook.commands.options import DatabaseUrl, DataDir, storage
from duebook.commands.serve import (
    AllowTargets,
    SmtpSender,
    SmtpUrl,
    Templates,
    mistake,
    networks,
    smtp,
)
from duebook.gc_tuning import BULK, collect_every
from duebook.logs import LOGGING


def worker(
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    allow_targets: AllowTargets = "",
    templates: Templates = None,
    smtp_url: SmtpUrl = None,
    smtp_sender: SmtpSender = None,
) -> None:
    """Run scheduled work and queued jobs. Any number of workers can share a database."""
    from duebook.jobs import lanes
    from duebook.settings import WorkerOptions
    from duebook.worker import working

    try:
        options = WorkerOptions.model_validate(
            {
                "allow_targets": networks("allow-targets", allow_targets),
                "templates": templates,
                "smtp": smtp(smtp_url, smtp_sender),
            }
        )
    except ValidationError as error:
        raise mistake(error) from None

    async def work(url: str) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows has only Ctrl-C.
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with working(url, lanes(options)):
            collect_every(BULK)
            typer.echo("The worker is ready. Press Ctrl-C to stop.")
            await stop.wait()

    logging.config.dictConfig(LOGGING)
    with contextlib.suppress(KeyboardInterrupt), storage(data_dir, database_url).ready() as url:
        asyncio.run(work(url))
