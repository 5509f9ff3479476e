"""The flags of `duebook serve`."""

import contextlib
import ipaddress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from duebook.commands.options import DatabaseUrl, DataDir, storage
from duebook.errors import CommandError


def _flag(panel: str | None, variable: str, help: str, **checks: Any) -> Any:
    return typer.Option(envvar=f"DUEBOOK_{variable}", help=help, rich_help_panel=panel, **checks)


_basic = partial(_flag, None)
_frontends = partial(_flag, "Frontends")
_oidc = partial(_flag, "OpenID Connect")
_operations = partial(_flag, "Operations")

AllowTargets = Annotated[
    str,
    _operations(
        "ALLOW_TARGETS",
        "Private addresses or networks that tenants' URLs may lead to, with commas.",
    ),
]
Templates = Annotated[Path | None, _basic("TEMPLATES", "A folder of templates and fonts for PDFs.")]
SmtpUrl = Annotated[str | None, _flag("Email", "SMTP_URL", "Send email routings by this server.")]
SmtpSender = Annotated[str | None, _flag("Email", "SMTP_SENDER", "The address they come from.")]


def serve(
    demo: Annotated[bool, typer.Option("--demo", help="Load demo tenants, and make keys.")] = False,
    host: Annotated[str, _basic("HOST", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _basic("PORT", "0 takes any free port.", min=0, max=65535)] = 8000,
    workers: Annotated[int, _basic("WORKERS", "API processes.", min=1)] = 1,
    pool_size: Annotated[int, _basic("POOL_SIZE", "Connections for each process.", min=1)] = 10,
    statement_cache: Annotated[
        bool | None, _basic("STATEMENT_CACHE", "Keep prepared statements. Default: unless pooled.")
    ] = None,
    jobs: Annotated[bool, _basic("JOBS", "Also do a worker's work, in each process.")] = True,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    templates: Templates = None,
    smtp_url: SmtpUrl = None,
    smtp_sender: SmtpSender = None,
    cors_origins: Annotated[
        str, _frontends("CORS_ORIGINS", "Sites that may call the API, with commas.")
    ] = "",
    compression: Annotated[
        bool, _frontends("COMPRESSION", "Compress large answers with gzip.")
    ] = True,
    rate_limit: Annotated[
        float, _frontends("RATE_LIMIT", "Requests a second for a key. 0 is no limit.")
    ] = 6000,
    rate_burst: Annotated[
        int | None, _frontends("RATE_BURST", "Requests at once. Default: a second's.")
    ] = None,
    oidc_issuer: Annotated[
        str | None, _oidc("OIDC_ISSUER", "Accept this provider's tokens.")
    ] = None,
    oidc_audience: Annotated[
        str | None, _oidc("OIDC_AUDIENCE", "The `aud` that they must have.")
    ] = None,
    oidc_jwks_url: Annotated[
        str | None, _oidc("OIDC_JWKS_URL", "Its keys. Default: found by discovery.")
    ] = None,
    oidc_tenant: Annotated[
        str | None, _oidc("OIDC_TENANT", "The only tenant that it speaks for.")
    ] = None,
    oidc_tenant_claim: Annotated[str | None, _oidc("OIDC_TENANT_CLAIM", "Default: tenant.")] = None,
    oidc_roles_claim: Annotated[str | None, _oidc("OIDC_ROLES_CLAIM", "Default: roles.")] = None,
    oidc_accounts_claim: Annotated[
        str | None, _oidc("OIDC_ACCOUNTS_CLAIM", "Default: accounts.")
    ] = None,
    access_log: Annotated[bool, _operations("ACCESS_LOG", "Log a line for each request.")] = False,
    metrics_token: Annotated[
        str | None, _operations("METRICS_TOKEN", "Require this bearer token at /metrics.")
    ] = None,
    traces_endpoint: Annotated[
        str | None, _operations("TRACES_ENDPOINT", "Send spans to this OTLP/HTTP URL.")
    ] = None,
    trusted_proxies: Annotated[
        str,
        _operations(
            "TRUSTED_PROXIES",
            "Addresses or networks whose X-Forwarded-For is believed, with commas.",
        ),
    ] = "127.0.0.1,::1",
    allow_targets: AllowTargets = "",
    drain_seconds: Annotated[
        int, _operations("DRAIN_SECONDS", "Go on serving after a signal to stop.", min=0)
    ] = 0,
    shutdown_seconds: Annotated[
        int, _operations("SHUTDOWN_SECONDS", "Then wait for requests to end.", min=1)
    ] = 20,
) -> None:
    """Migrate the database and serve the API."""
    oidc = {
        "issuer": oidc_issuer,
        "audience": oidc_audience,
        "jwks_url": oidc_jwks_url,
        "tenant": oidc_tenant,
        "tenant_claim": oidc_tenant_claim,
        "roles_claim": oidc_roles_claim,
        "accounts_claim": oidc_accounts_claim,
    }
    # Other commands need not wait for these imports, nor a mistaken flag for the schema's.
    from duebook.settings import Options

    try:
        options = Options.model_validate(
            {
                "demo": demo,
                "jobs": jobs,
                "pool_size": pool_size,
                "statement_cache": statement_cache,
                "oidc": {name: value for name, value in oidc.items() if value is not None} or None,
                "cors_origins": _listed(cors_origins),
                "compression": compression,
                "rate_limit": rate_limit,
                "rate_burst": rate_burst,
                "allow_targets": networks("allow-targets", allow_targets),
                "templates": templates,
                "smtp": smtp(smtp_url, smtp_sender),
                "access_log": access_log,
                "metrics_token": metrics_token,
                "traces_endpoint": traces_endpoint,
            }
        )
    except ValidationError as error:
        raise mistake(error) from None
    if traces_endpoint:
        _require_traces()
    proxies = networks("trusted-proxies", trusted_proxies)

    from duebook.serve import Listening, serve

    listening = Listening(host, port, workers, proxies, drain_seconds, shutdown_seconds)
    with contextlib.suppress(KeyboardInterrupt):
        serve(storage(data_dir, database_url), listening, options)


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


def smtp(url: str | None, sender: str | None) -> dict[str, str] | None:
    return {name: value for name, value in (("url", url), ("sender", sender)) if value} or None


def mistake(error: ValidationError) -> CommandError:
    first = error.errors()[0]
    flag = "-".join(step for step in first["loc"] if isinstance(step, str)).replace("_", "-")
    if first["type"] == "missing":
        return CommandError(f"--{flag} is needed as well.")
    return CommandError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}.")


def networks(flag: str, text: str) -> list[str]:
    found = []
    for word in _listed(text):
        try:
            found.append(str(ipaddress.ip_network(word)))
        except ValueError:
            raise CommandError(f"--{flag}: '{word}' is not an address or network.") from None
    return found


def _require_traces() -> None:
    with contextlib.suppress(ModuleNotFoundError):
        if find_spec("opentelemetry.exporter.otlp.proto.http") and find_spec("opentelemetry.sdk"):
            return
    raise CommandError("--traces-endpoint needs the extra 'traces': install 'duebook[traces]'.")
