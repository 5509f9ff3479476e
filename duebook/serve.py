"""`duebook serve`: from nothing to a listening server, and back."""

import ipaddress
import os
import socket
from dataclasses import dataclass

import typer
import uvicorn
from sqlmodel import select

from billing.config.warnings import warnings_about
from billing.core.session import config_of
from duebook import demo, uvicorn_adapter
from duebook.app import SETTINGS_VARIABLE
from duebook.errors import CommandError
from duebook.http.websocket import MAX_MESSAGE_BYTES
from duebook.logs import LOGGING
from duebook.settings import DemoKey, Options, Settings
from duebook.storage import Storage, run_on
from models.db.database import Database
from models.tenants import Tenant


@dataclass(frozen=True)
class Listening:
    """How the processes take connections, and how they stop."""

    host: str
    port: int
    workers: int
    trusted_proxies: list[str]
    drain_seconds: int
    shutdown_seconds: int


def serve(storage: Storage, listening: Listening, options: Options) -> None:
    # The port is taken first, so that a clash costs no time and touches no data.
    with _bind(listening.host, listening.port) as listener, storage.ready() as url:
        address, port = listener.getsockname()[:2]
        keys = run_on(url, demo.load) if options.demo else {}
        run_on(url, _warn_about_configurations)
        settings = Settings(
            **dict(options),
            database_url=url,
            assets_dir=storage.assets_dir,
            graphiql_keys=keys if ipaddress.ip_address(address).is_loopback else {},
        )
        os.environ[SETTINGS_VARIABLE] = settings.model_dump_json()
        config = uvicorn.Config(
            "duebook.app:app_from_environment",
            factory=True,
            workers=listening.workers,
            lifespan="on",
            log_config=LOGGING,
            log_level="warning",
            access_log=False,
            server_header=False,
            ws_max_size=MAX_MESSAGE_BYTES,
            forwarded_allow_ips=listening.trusted_proxies,
            timeout_lame_duck=listening.drain_seconds,
            timeout_graceful_shutdown=listening.shutdown_seconds,
        )
        # From here on a connection waits in the backlog until a process is ready for it.
        listener.listen(config.backlog)
        _announce(f"[{address}]" if ":" in address else address, port, keys)
        uvicorn_adapter.run(config, listener)


async def _warn_about_configurations(database: Database) -> None:
    for tenant in await database.rows(select(Tenant).order_by(Tenant.code)):
        for warning in warnings_about(await config_of(database, tenant)):
            typer.echo(f"Warning: tenant {tenant.code}: {warning.message}", err=True)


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
