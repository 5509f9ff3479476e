"""`duebook serve`: from nothing to a listening server, and back."""

import ipaddress
import os
import socket

import typer
import uvicorn
from uvicorn.supervisors import Multiprocess

from duebook import demo
from duebook.app import SETTINGS_VARIABLE
from duebook.errors import CommandError
from duebook.settings import DemoKey, Settings
from duebook.storage import Storage, run_on

SHUTDOWN_SECONDS = 20


def serve(
    storage: Storage, host: str, port: int, workers: int, *, with_demo: bool, pool_size: int
) -> None:
    # The port is taken first, so that a clash costs no time and touches no data.
    with _bind(host, port) as listener, storage.ready() as url:
        address, port = listener.getsockname()[:2]
        keys = run_on(url, demo.load) if with_demo else {}
        settings = Settings(
            database_url=url,
            pool_size=pool_size,
            assets_dir=storage.assets_dir,
            demo=with_demo,
            graphiql_keys=keys if ipaddress.ip_address(address).is_loopback else {},
        )
        os.environ[SETTINGS_VARIABLE] = settings.model_dump_json()
        config = uvicorn.Config(
            "duebook.app:app_from_environment",
            factory=True,
            workers=workers,
            lifespan="on",
            log_level="warning",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        )
        # From here on a connection waits in the backlog until a process is ready for it.
        listener.listen(config.backlog)
        _announce(f"[{address}]" if ":" in address else address, port, keys)
        if workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            Multiprocess(config, sockets=[listener]).run()


def _bind(host: str, port: int) -> socket.socket:
    listener = None
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener is not None:
            listener.close()
        reason = getattr(error, "strerror", error)
        message = f"Cannot listen on {host}:{port}: {reason}. Choose another --host or --port."
        raise CommandError(message) from None
    return listener


def _announce(host: str, port: int, keys: dict[str, DemoKey]) -> None:
    typer.echo(f"Duebook is ready. GraphiQL: http://{host}:{port}/graphql")
    for name, key in keys.items():
        typer.echo(f"\nDemo key, {name}:")
        typer.echo(f"  export API_ID={key.api_id} API_KEY={key.api_key}")
    typer.echo("\nPress Ctrl-C to stop.")
