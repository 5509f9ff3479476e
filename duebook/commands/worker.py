"""`duebook worker`."""

import asyncio
import contextlib
import logging.config
import signal

import typer

from duebook.commands.options import DatabaseUrl, DataDir, storage
from duebook.commands.serve import AllowTargets, networks
from duebook.logs import LOGGING


def worker(
    data_dir: DataDir = None, database_url: DatabaseUrl = None, allow_targets: AllowTargets = ""
) -> None:
    """Run scheduled work and queued jobs. Any number of workers can share a database."""
    from duebook.jobs import lanes
    from duebook.settings import WorkerOptions
    from duebook.worker import working

    options = WorkerOptions.model_validate(
        {"allow_targets": networks("allow-targets", allow_targets)}
    )

    async def work(url: str) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows has only Ctrl-C.
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with working(url, lanes(options)):
            typer.echo("The worker is ready. Press Ctrl-C to stop.")
            await stop.wait()

    logging.config.dictConfig(LOGGING)
    with contextlib.suppress(KeyboardInterrupt), storage(data_dir, database_url).ready() as url:
        asyncio.run(work(url))
